"""Constraints as they are typed: "rent + 2 loan <= 2", "x1..x4 = 1", "0 <= x1 - x2 <= 1"."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.runtime.arrays import Floats

# The limits on (left side − right side) that each comparison sets.
_LIMITS = {"<=": (-np.inf, 0.0), ">=": (0.0, np.inf), "=": (0.0, 0.0), "==": (0.0, 0.0)}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# A name is a word, or any text in square brackets.
_NAME = r"[^\W\d]\w*(?:\.\w+)*|\[[^\]]*\]"
_TERM = re.compile(
    rf"\s*(?P<sign>[+-])?\s*(?:(?P<factor>{_NUMBER})\s*(?:\*\s*(?={_NAME}))?)?"
    rf"(?:(?P<first>{_NAME})(?:\s*\.\.\s*(?P<last>{_NAME}))?)?\s*"
)


def parse_relations(text: str, names: list[str] | None, n: int) -> Any:
    """The LinearConstraint for relations with semicolons between them."""
    from scipy.optimize import LinearConstraint

    # None marks a name that several unknowns have.
    own: dict[str, int | None] = {}
    for i, name in enumerate(names or ()):
        own[name] = None if name in own else i
    index = {f"x{i + 1}": i for i in range(n)} | own
    relations = text.replace("≤", "<=").replace("≥", ">=").replace("−", "-").strip("; ").split(";")
    try:
        rows = [row for relation in relations for row in _rows(relation, index, n)]
    except InputError as error:
        raise InputError(f"--constraints {text!r}: {error}") from None
    matrix, lower, upper = map(np.array, zip(*rows, strict=True))
    return LinearConstraint(matrix, lower, upper)


def _rows(
    relation: str, index: dict[str, int | None], n: int
) -> Iterator[tuple[Floats, float, float]]:
    parts = re.split(r"([<>=!]+)(?![^\[]*\])", relation)
    if len(parts) == 1 or not set(parts[1::2]) <= _LIMITS.keys():
        raise InputError("compare two sums with <=, >= or =, as in 'x1 + x2 <= 1'")
    sides = [_side(part, index, n) for part in parts[::2]]
    for (left, right), comparison in zip(pairwise(sides), parts[1::2], strict=True):
        difference, (least, most) = left - right, _LIMITS[comparison]
        yield difference[:n], least - difference[n], most - difference[n]


def _side(text: str, index: dict[str, int | None], n: int) -> Floats:
    """A sum's n coefficients, then its constant."""
    total, position = np.zeros(n + 1), 0
    while position == 0 or position < len(text):
        term = _TERM.match(text, position)
        if not term or not (term["factor"] or term["first"]) or (position and not term["sign"]):
            rest = text[position:].strip()
            raise InputError(f"cannot read {rest!r} as a sum" if rest else "one side is empty")
        first = _position(term["first"], index) if term["first"] else n
        last = _position(term["last"], index) if term["last"] else first
        if last < first:
            raise InputError(f"{term['last']} comes before {term['first']}")
        total[first : last + 1] += float((term["sign"] or "") + (term["factor"] or "1"))
        position = term.end()
    if not np.isfinite(total).all():
        raise InputError("a number is too large")
    return total


def _position(name: str, index: dict[str, int | None]) -> int:
    name = name.removeprefix("[").removesuffix("]")
    if name not in index:
        raise InputError(
            f"no unknown is called {name!r}; use x1, x2, ... or a column's name, "
            "in [brackets] unless it is one word"
        )
    if (position := index[name]) is None:
        raise InputError(f"several unknowns are called {name!r}; use x1, x2, ...")
    return position
