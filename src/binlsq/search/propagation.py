"""Prunes a path as soon as a constraint is out of reach of the unknowns below it.

Each coefficient of a free unknown gets a fence. It holds its row's sum along the path, which is
its predecessor's sum plus its own term, so backtracking has nothing to undo.
"""

import functools
from typing import NamedTuple

import numpy as np

from binlsq.model.problem import Rows
from binlsq.runtime.arrays import Floats, Ints, Records, record
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.lanes import index

# Fence 0 stands before every row, with a sum of 0.
FENCE = record(previous=int, coefficient=float, sum=float, lower=float, upper=float)
_ROW = record(lower=float, upper=float, least=float, most=float, last=int)


class Columns(NamedTuple):
    """The constraints, column by column as in a CSC array, with room to work on each row."""

    starts: Ints
    row: Ints
    coefficient: Floats
    rows: Records


def by_column(rows: Rows | None, n: int) -> Columns:
    if rows is None:
        return _no_columns(n)
    matrix = rows.matrix.tocsc()
    limits = np.zeros(len(rows.lower), _ROW)
    limits["lower"], limits["upper"] = rows.lower, rows.upper
    return Columns(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data, limits
    )


@functools.lru_cache(maxsize=8)
def _no_columns(n: int) -> Columns:
    return Columns(np.zeros(n + 1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, _ROW))


@inner
def admits(fences: Records, first: int, last: int, x: float) -> bool:
    """Add one unknown's terms to their rows, and say whether each row can still be met."""
    for i in range(index(first), last):
        fence = fences[i]
        fence.sum = fences[index(fence.previous)].sum + fence.coefficient * x
        if not fence.lower <= fence.sum <= fence.upper:
            return False
    return True


@kernel
def propagate_rows(
    columns: Columns, levels: Floats, steps: Records, depth: int, fences: Records
) -> bool:
    """Fence the first `depth` steps. Return False if some row is out of reach already."""
    count = 1
    for row in columns.rows:
        row.least, row.most, row.last = 0.0, 0.0, 0
    for d in range(depth):
        steps[d].fence, unknown = count, steps[d].unknown
        for i in range(columns.starts[unknown], columns.starts[unknown + 1]):
            fence, row = fences[count], columns.rows[columns.row[i]]
            fence.coefficient = columns.coefficient[i]
            fence.previous, row.last = row.last, count
            count += 1
    steps[depth].fence = count
    # From the bottom up, `least` and `most` are what the unknowns below add to each row.
    for d in range(len(levels) - 1, -1, -1):
        step = steps[d]
        start = columns.starts[step.unknown]
        for i in range(start, columns.starts[step.unknown + 1]):
            row = columns.rows[columns.row[i]]
            if d < depth:
                fence = fences[step.fence + i - start]
                fence.lower, fence.upper = row.lower - row.most, row.upper - row.least
            low = columns.coefficient[i] * levels[step.unknown, step.low]
            high = columns.coefficient[i] * levels[step.unknown, step.high]
            row.least += min(low, high)
            row.most += max(low, high)
    reachable = True
    for row in columns.rows:
        reachable &= max(row.least, row.lower) <= min(row.most, row.upper)
    return reachable
