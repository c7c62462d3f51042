"""Writes a problem in the LP format, so that another solver can check an answer.

The file has a free variable for each residual, defined by a row of A x − r = b, and minimises
Σ r² + xᵀPx + cost·x. That keeps A's sparsity and digits, where AᵀA would lose both, and its optimal
value is binlsq's `objective` with no constant to add.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from binlsq.errors import InputError
from binlsq.files.paths import FilePath, atomic_write
from binlsq.model.checks import Model, check_model
from binlsq.model.domains import Integer, Real, is_listed
from binlsq.runtime.arrays import Floats, Matrix

# Readers of the format limit a line to 510 characters.
TERMS_PER_LINE = 5
LONGEST_NAME = 60
# The format's own words, and beginnings that its readers take for a number.
_RESERVED = re.compile(
    r"(min|max)(imi[sz]e|imum)?$|(st|subject|such|to|that|free|end|sos[12]?|lazy|user)$|pwl|scenario|gencons"
    r"|(bound|general|gen|integer|int|binary|binarie|bin|semi)s?$|inf|nan|e($|[e\d])|[\d_]|$",
    re.IGNORECASE,
)


def write_lp(
    path_or_stream: FilePath | IO[str],
    A: Any,
    b: Any,
    *,
    names: Sequence[str] | None = None,
    values: Any = (0, 1),
    **options: Any,
) -> None:
    """Write the problem that these arguments of `solve` describe, to a path or a text stream."""
    model = check_model(A, b, values, **options).whitened()
    n, domains = model.A.shape[1], [model.domains.distinct[k] for k in model.domains.which]
    if names is not None and len(names) != n:
        raise InputError(f"names has {len(names)} entries, but A has {n} columns")
    if not all(isinstance(own, Integer | Real) or is_listed(own) for own in model.domains.distinct):
        raise InputError("an LP file cannot hold complex levels, or a long range with gaps")
    lines = _lines(model, safe_names(names or [f"x{i + 1}" for i in range(n)]), domains)
    if hasattr(path_or_stream, "write"):
        path_or_stream.writelines(line + "\n" for line in lines)  # type: ignore[union-attr]
    else:
        with atomic_write(path_or_stream, "w") as stream:
            stream.writelines(line + "\n" for line in lines)


def safe_names(names: Iterable[str]) -> list[str]:
    """Distinct names that every reader takes. None has a dot, which marks the file's own names."""
    taken: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        safe = re.sub(r"[^A-Za-z0-9_]+", "_", str(name))[:LONGEST_NAME]
        if _RESERVED.match(safe):
            safe = "x_" + safe
        while safe in taken:
            safe += f"_{position}"
        taken[safe] = None
    return list(taken)


def _lines(model: Model, names: list[str], domains: list[Any]) -> Iterator[str]:
    A, b, rows = model.A, model.b, model.rows
    prices = np.zeros(len(names)) if model.cost is None else model.cost
    residuals = [f"r.{i + 1}" for i in range(len(b))]
    yield "\\ Binary least squares. The objective is the sum of the squared residuals r, plus cost."
    yield "Minimize"
    # Every unknown appears here, so that a solver lists them first and in order.
    yield f" objective: {_sum(prices.tolist(), names)}"
    squares = [*(f"+ 2 {r} ^2" for r in residuals), *_products(model.penalty, names)]
    yield f"   + [ {_wrapped(squares).removeprefix('+ ')} ] / 2"
    yield "Subject To"
    for i, (terms, target) in enumerate(zip(_row_sums(A, names), b.tolist(), strict=True)):
        yield f" fit.{i + 1}: {terms} - {residuals[i]} = {target!r}"
    if rows is not None:
        yield from _constraint_lines(*rows[:3], names)
    binaries, integers, bounds = [], [], []
    for name, domain in zip(names, domains, strict=True):
        own = [*map(float, domain.ends if isinstance(domain, Integer | Real) else domain)]
        if type(domain) is tuple and own == [0, 1]:
            binaries.append(name)
            continue
        bounds.append(f" {own[0]!r} <= {name} <= {own[-1]!r}".replace("<= inf", "<= +inf"))
        if isinstance(domain, Integer) or (type(domain) is tuple and _is_integer_range(own)):
            integers.append(name)
        elif type(domain) is tuple and len(own) > 1:
            yield from _choice_lines(name, own, binaries)
    yield "Bounds"
    yield from bounds
    yield from (f" {r} free" for r in residuals)
    for section, members in (("Binaries", binaries), ("Generals", integers)):
        if members:
            yield f"{section}\n {_wrapped(members)}"
    yield "End"


def _products(P: Matrix | None, names: list[str]) -> Iterator[str]:
    """The terms of 2·xᵀPx."""
    import scipy.sparse

    upper = scipy.sparse.triu(scipy.sparse.coo_array((1, 1) if P is None else P.real))
    for i, j, entry in zip(upper.row, upper.col, upper.data.tolist(), strict=True):
        product = f"{names[i]} ^2" if i == j else f"{names[i]} * {names[j]}"
        yield f"{'-' if entry < 0 else '+'} {abs(entry) * (2 if i == j else 4)!r} {product}"


def _is_integer_range(levels: list[float]) -> bool:
    return all(map(float.is_integer, levels)) and levels[-1] - levels[0] == len(levels) - 1


def _choice_lines(name: str, levels: list[float], binaries: list[str]) -> Iterator[str]:
    """Tie an unknown to new binaries, one for each level above the lowest; at most one is set."""
    picks = [f"{name}.{k}" for k in range(1, len(levels))]
    binaries += picks
    steps = [levels[0] - level for level in levels[1:]]
    yield f" level.{name}: {name} {_sum(steps, picks)} = {levels[0]!r}"
    if len(picks) > 1:
        yield f" pick.{name}: {_sum([1.0] * len(picks), picks)} <= 1"


def _constraint_lines(
    matrix: Matrix, lower: Floats, upper: Floats, names: list[str]
) -> Iterator[str]:
    limits = zip(_row_sums(matrix, names), lower.tolist(), upper.tolist(), strict=True)
    for i, (terms, least, most) in enumerate(limits, 1):
        if least == np.inf or most == -np.inf:
            yield f" never.{i}: 0 {names[0]} >= 1"
        elif least == most:
            yield f" equal.{i}: {terms} = {least!r}"
        else:
            if least > -np.inf:
                yield f" least.{i}: {terms} >= {least!r}"
            if most < np.inf:
                yield f" most.{i}: {terms} <= {most!r}"


def _row_sums(matrix: Matrix, names: list[str]) -> Iterator[str]:
    """Each row's nonzero terms."""
    import scipy.sparse

    rows = scipy.sparse.csr_array(matrix)
    for start, stop in zip(rows.indptr[:-1], rows.indptr[1:], strict=True):
        own = [names[j] for j in rows.indices[start:stop].tolist()]
        yield _sum(rows.data[start:stop].tolist(), own) or f"0 {names[0]}"


def _sum(coefficients: list[float], names: list[str]) -> str:
    pairs = zip(coefficients, names, strict=True)
    return _wrapped(f"{'-' if value < 0 else '+'} {abs(value)!r} {name}" for value, name in pairs)


def _wrapped(terms: Iterable[str]) -> str:
    parts = list(terms)
    starts = range(0, len(parts), TERMS_PER_LINE)
    return "\n   ".join(" ".join(parts[start : start + TERMS_PER_LINE]) for start in starts)
