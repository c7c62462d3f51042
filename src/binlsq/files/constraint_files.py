"""Reads linear constraints on x."""

from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.files.choosing import find_name, inventory, matching_order
from binlsq.files.contents import Container, Options, Table, checked, dense
from binlsq.files.formats import read_source
from binlsq.files.limits import shape_text
from binlsq.files.paths import FilePath
from binlsq.files.source import open_source
from binlsq.model.cells import Cell, as_text
from binlsq.runtime.arrays import Floats, Matrix

# Whether each sense sets the lower limit, and the upper.
_SENSES = (
    dict.fromkeys(("<=", "=<", "≤"), (False, True))
    | dict.fromkeys((">=", "=>", "≥"), (True, False))
    | dict.fromkeys(("=", "=="), (True, True))
)
# The names of a matrix, its lower limits and its upper limits, in SciPy and in MATLAB.
_GROUPS = (
    (("C", "A"), ("lb", "lower"), ("ub", "upper")),
    (("A_ub", "Aineq"), (), ("b_ub", "bineq")),
    (("A_eq", "Aeq"), ("b_eq", "beq"), ("b_eq", "beq")),
)
Limited = tuple[Matrix, Floats, Floats]


def read_constraints(path: FilePath, n: int, names: list[str] | None = None, **options: Any) -> Any:
    """A `scipy.optimize.LinearConstraint` on n unknowns.

    Each row of a table has n coefficients, then either a lower and an upper limit, or a sense
    (<=, =, >=) and a limit. Columns headed by the unknowns' `names` may come in any order. A
    container has C (or A) with lb and ub, A_ub with b_ub, or A_eq with b_eq.
    """
    import scipy.sparse
    from scipy.optimize import LinearConstraint

    with open_source(path) as source:
        found = read_source(source, Options(guess=False, infinite=True, rewrite=_limits, **options))
        parts = [_of_table(found, n, names)] if isinstance(found, Table) else _of_groups(found, n)
        if not isinstance(found, Table) and not parts:
            raise InputError(
                f"{source.name} holds {inventory(found)}; constraints need C with lb or ub, "
                "A_ub with b_ub, or A_eq with b_eq"
            )
    matrices, lowers, uppers = zip(*parts, strict=True)
    matrix = matrices[0]
    if len(matrices) > 1:
        matrix = scipy.sparse.vstack([scipy.sparse.csr_array(one) for one in matrices])
    return LinearConstraint(matrix, np.concatenate(lowers), np.concatenate(uppers))


def _limits(cells: list[Cell]) -> list[Cell]:
    """The row with a sense and its limit turned into two limits."""
    for j, cell in enumerate(cells[:-1]):
        if sense := _SENSES.get(as_text(cell)):
            lower, upper = cells[j + 1] if sense[0] else "-inf", cells[j + 1] if sense[1] else "inf"
            return [*cells[:j], lower, upper, *cells[j + 2 :]]
    return cells


def _of_table(table: Table, n: int, names: list[str] | None) -> Limited:
    numbers = np.atleast_2d(dense(_real(table, infinite=True)))
    if numbers.shape[1:] != (n + 2,):
        raise InputError(
            f"{table.where} is {shape_text(numbers.shape)}, but each constraint needs {n} "
            "coefficients, then two limits (lower, upper) or a sense (<=, =, >=) and a limit"
        )
    matrix = numbers[:, matching_order(table.names and table.names[:n], names) or slice(n)]
    return _real(Table(table.where, matrix)).numbers, numbers[:, n], numbers[:, n + 1]


def _of_groups(variables: Container, n: int) -> list[Limited]:
    parts = []
    for group in _GROUPS:
        matrix_name, *limit_names = (find_name(variables, *names) for names in group)
        if matrix_name is None or not any(limit_names):
            continue
        table = _real(variables[matrix_name].load())
        matrix = table.numbers.reshape(1, -1) if table.numbers.ndim < 2 else table.numbers
        if matrix.shape[1:] != (n,):
            raise InputError(f"{table.where} is {shape_text(matrix.shape)}, but needs {n} columns")
        limits = np.tile([[-np.inf], [np.inf]], matrix.shape[0])
        for side, name in zip(limits, limit_names, strict=True):
            if name is not None:
                limit = _real(variables[name].load(), infinite=True)
                if (values := dense(limit).ravel()).size not in (1, len(side)):
                    raise InputError(f"{limit.where} has {values.size} limits for {len(side)} rows")
                side[:] = values
        parts.append((matrix, limits[0], limits[1]))
    return parts


def _real(table: Table, infinite: bool = False) -> Table:
    if table.numbers.dtype.kind == "c":
        raise InputError(f"{table.where} is complex, but constraints must be real")
    return checked(table, infinite)
