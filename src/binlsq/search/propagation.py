"""Prunes a path as soon as a constraint is out of reach of the unknowns below it.

Each coefficient of a free unknown is a term. It holds its row's sum along the path, which is its
predecessor's sum plus its own part, so backtracking has nothing to undo.
"""

import functools
from typing import NamedTuple

import numpy as np

from binlsq.model.rows import Rows
from binlsq.runtime.arrays import Floats, Ints, Records, record
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.lanes import index

# A row's last term carries its doubt. Term 0 stands before every row, with a sum of 0.
TERM = record(previous=int, coefficient=float, sum=float, lower=float, upper=float, doubt=float)
_ROW = record(lower=float, upper=float, doubt=float, least=float, most=float, last=int)


class Columns(NamedTuple):
    """The constraints, column by column as in a CSC array, with room to work on each row."""

    starts: Ints
    row: Ints
    coefficient: Floats
    rows: Records


def by_column(rows: Rows | None, n: int) -> Columns:
    if rows is None:
        return _no_columns(n)
    matrix, limits = rows.matrix, np.zeros(len(rows.lower), _ROW)
    limits["lower"], limits["upper"], limits["doubt"] = rows.lower, rows.upper, rows.doubt
    # SciPy's conversion takes as long as a small search.
    order = matrix.indices.argsort(kind="stable")
    row = matrix.indptr.searchsorted(order, "right") - 1
    starts = matrix.indices[order].searchsorted(np.arange(n + 1))
    return Columns(starts, row, matrix.data[order], limits)


@functools.lru_cache(maxsize=8)
def _no_columns(n: int) -> Columns:
    return Columns(np.zeros(n + 1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, _ROW))


@inner
def admits(terms: Records, first: int, last: int, x: float) -> bool:
    """Add one unknown's terms to their rows, and say whether each row can still be met."""
    for i in range(index(first), last):
        term = terms[i]
        term.sum = terms[index(term.previous)].sum + term.coefficient * x
        if not term.lower <= term.sum <= term.upper:
            return False
    return True


@inner
def in_doubt(terms: Records, count: int) -> bool:
    """Whether a leaf that `admits` let through is so near a limit that the row test must judge."""
    doubtful = False
    for i in range(count):
        term = terms[i]
        doubtful |= min(term.sum - term.lower, term.upper - term.sum) < term.doubt
    return doubtful


@kernel
def propagate_rows(
    columns: Columns, levels: Floats, steps: Records, depth: int, terms: Records
) -> bool:
    """Set the terms of the first `depth` steps. False if some row is out of reach already."""
    count = 1
    for row in columns.rows:
        row.least, row.most, row.last = 0.0, 0.0, 0
    for d in range(depth):
        steps[d].term, unknown = count, steps[d].unknown
        for i in range(columns.starts[unknown], columns.starts[unknown + 1]):
            term, row = terms[count], columns.rows[columns.row[i]]
            term.coefficient, term.doubt = columns.coefficient[i], 0.0
            term.previous, row.last = row.last, count
            count += 1
    steps[depth].term = count
    # From the bottom up, `least` and `most` are what the unknowns below add to each row.
    for d in range(len(levels) - 1, -1, -1):
        step = steps[d]
        start = columns.starts[step.unknown]
        for i in range(start, columns.starts[step.unknown + 1]):
            row = columns.rows[columns.row[i]]
            if d < depth:
                term = terms[step.term + i - start]
                term.lower, term.upper = row.lower - row.most, row.upper - row.least
            low = columns.coefficient[i] * levels[step.unknown, step.low]
            high = columns.coefficient[i] * levels[step.unknown, step.high]
            row.least += min(low, high)
            row.most += max(low, high)
    reachable, terms[0].doubt = True, 0.0
    for row in columns.rows:
        if row.last or not row.lower + row.doubt <= row.least <= row.upper - row.doubt:
            terms[row.last].doubt = row.doubt
        reachable &= max(row.least, row.lower) <= min(row.most, row.upper)
    return reachable
