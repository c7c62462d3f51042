"""Narrows the unknowns' ranges to what each row's activity bounds leave possible."""

import math
from typing import NamedTuple

import numpy as np

from binlsq.linalg.sparse import Lines, empty_lines, lines_of
from binlsq.model.program import Program
from binlsq.model.rows import Rows
from binlsq.runtime.arrays import EPS, Bools, Floats, Ints
from binlsq.runtime.jit import inner, kernel, subroutine

# A real range is narrowed only if it shrinks to this part, or each change would cause another.
WORTHWHILE = 0.9
# Rows are read at most this many times over. Wide ranges could otherwise shrink one step at a time.
ROUNDS = 20
# The entries of `Ranges.tally`.
QUEUED, CHANGES, WORK = range(3)


class Ranges(NamedTuple):
    """Rows, the ranges that they narrow, and the rows still to be read.

    Attributes:
        trail: (unknown, low, high) before each change, for a search that undoes them; or empty.
    """

    rows: Lines
    columns: Lines
    lower: Floats
    upper: Floats
    real: Bools
    low: Floats
    high: Floats
    queue: Ints
    queued: Bools
    trail: Floats
    tally: Ints


def ranges_of(program: Program, rows: Rows | None, changes: int = 0) -> Ranges:
    """The program's ranges under `rows`, with room to undo so many `changes`."""
    lines = empty_lines(0), empty_lines(program.n), np.zeros(0), np.zeros(0)
    if rows is not None:
        lines = lines_of(rows.matrix), lines_of(rows.matrix.tocsc()), rows.lower, rows.upper
    count = len(lines[2])
    return Ranges(
        *lines,
        real=program.real,
        low=program.low.copy(),
        high=program.high.copy(),
        queue=np.zeros(count, np.int64),
        queued=np.zeros(count, bool),
        trail=np.empty((changes, 3)),
        tally=np.zeros(3, np.int64),
    )


@kernel
def propagate(ranges: Ranges) -> bool:
    """Read every row, and those that changes affect. False if no point is allowed."""
    for row in range(len(ranges.queue)):
        ranges.queue[row], ranges.queued[row] = row, True
    ranges.tally[QUEUED] = len(ranges.queue)
    return read_queue(ranges)


@subroutine
def read_queue(ranges: Ranges) -> bool:
    tally, possible = ranges.tally, True
    stop = tally[WORK] + ROUNDS * (len(ranges.rows.places) + 100)
    while tally[QUEUED]:
        tally[QUEUED] -= 1
        row = ranges.queue[tally[QUEUED]]
        ranges.queued[row] = False
        if possible and tally[WORK] < stop:
            possible = _read_row(ranges, row)
    return possible


@inner
def activity_bounds(ranges: Ranges, row: int) -> tuple[float, float, int, int, float]:
    """The least and the most that the finite terms add up to, how many are infinite for each,
    and the rounding of those sums."""
    rows, least, most, size, below, above = ranges.rows, 0.0, 0.0, 0.0, 0, 0
    for k in range(rows.starts[row], rows.starts[row + 1]):
        first = rows.entries[k] * ranges.low[rows.places[k]]
        second = rows.entries[k] * ranges.high[rows.places[k]]
        down, up = min(first, second), max(first, second)
        below, above = below + (down == -math.inf), above + (up == math.inf)
        down, up = down if down > -math.inf else 0.0, up if up < math.inf else 0.0
        least, most, size = least + down, most + up, size + max(abs(down), abs(up))
    length = rows.starts[row + 1] - rows.starts[row]
    ranges.tally[WORK] += length + 1
    return least, most, below, above, (length + 16) * EPS * size


@inner
def _read_row(ranges: Ranges, row: int) -> bool:
    rows, (least, most, below, above, error) = ranges.rows, activity_bounds(ranges, row)
    rise, fall = ranges.upper[row] + error - least, most + error - ranges.lower[row]
    if (
        (rise < 0 and not below)
        or (fall < 0 and not above)
        or ranges.lower[row] > ranges.upper[row]
    ):
        return False
    for k in range(rows.starts[row], rows.starts[row + 1]):
        j, entry = rows.places[k], rows.entries[k]
        low, high = ranges.low[j], ranges.high[j]
        if not (below or above) and abs(entry) * (high - low) <= min(rise, fall):
            continue
        down, up = min(entry * low, entry * high), max(entry * low, entry * high)
        top = rise + down if not below else rise if below == 1 and down == -math.inf else math.inf
        bottom = up - fall if not above else -fall if above == 1 and up == math.inf else -math.inf
        first, last = (bottom / entry, top / entry) if entry > 0 else (top / entry, bottom / entry)
        first, last = max(first - 8 * EPS * abs(first), low), min(last + 8 * EPS * abs(last), high)
        if not ranges.real[j]:
            first, last = np.ceil(first), np.floor(last)
        if first > last:
            return False
        shrunk = last - first < WORTHWHILE * (high - low) or high - low == math.inf
        if (first > low or last < high) and (shrunk or not ranges.real[j]):
            narrow(ranges, j, first, last)
    return True


@subroutine
def narrow(ranges: Ranges, j: int, low: float, high: float) -> None:
    """Set a range, and queue its rows."""
    tally, columns = ranges.tally, ranges.columns
    if len(ranges.trail):
        entry = ranges.trail[tally[CHANGES]]
        entry[0], entry[1], entry[2] = j, ranges.low[j], ranges.high[j]
        tally[CHANGES] += 1
    ranges.low[j], ranges.high[j] = low, high
    for k in range(columns.starts[j], columns.starts[j + 1]):
        row = columns.places[k]
        if not ranges.queued[row]:
            ranges.queue[tally[QUEUED]], ranges.queued[row] = row, True
            tally[QUEUED] += 1
