"""Depth-first search with propagation: for a first allowed point, or for an exact fit."""

import math

import numpy as np

from binlsq.linalg.steps import PRECISION
from binlsq.model.program import Program, program_of
from binlsq.model.rows import Rows
from binlsq.model.run import Run, Solve, Steps
from binlsq.presolve.propagation import (
    CHANGES,
    WORK,
    Ranges,
    activity_bounds,
    narrow,
    propagate,
    ranges_of,
    read_queue,
)
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import inner, kernel

# Entries read in one call of the kernel, the work of reading one, and the calls of a search.
SLICE, ENTRY_WORK, MOST_SLICES = 100_000, 12, 6
# The trail has room for every value of every unknown, if they are no more than this.
MOST_VALUES = 2_000_000
FOUND, EXHAUSTED, PAUSED = range(3)


def dive_for_point(run: Run, solve: Solve) -> Steps:
    """Find an allowed point, or show that there is none, if that takes little work."""
    program = program_of(run.problem)
    if program is not None and program.rows is not None:
        yield from _search(run, program, program.rows, math.inf)
    return None


def dive_for_fit(run: Run, solve: Solve) -> Steps:
    """Look for a point at which every equation, moving in whole steps, is nearest its target."""
    import scipy.sparse as sp

    program = program_of(run.problem)
    if program is None or not program.steps.all():
        return None
    A, steps = program.equations, program.steps
    target = program.b / steps
    noise = 4 * PRECISION * (abs(A) @ program.high + abs(program.b)) / steps
    miss = np.maximum(abs(target - np.rint(target)) - noise, 0.0) * steps
    least = max(float(np.linalg.norm(miss)) - program.error, 0.0) ** 2
    run.raise_bound(run.floor + least * (1 - len(miss) * PRECISION))
    sums = np.rint(A.data / steps.repeat(np.diff(A.indptr)))
    matrix = sp.csr_array((sums, A.indices, A.indptr), A.shape)
    lower, upper = np.ceil(target - 0.5 - noise), np.floor(target + 0.5 + noise)
    if (rows := program.rows) is not None:
        matrix = sp.vstack([matrix, rows.matrix], format="csr")
        lower, upper = np.append(lower, rows.lower), np.append(upper, rows.upper)
    yield from _search(run, program, Rows(matrix, lower, upper, 0 * lower), -math.inf)
    return None


def _search(run: Run, program: Program, rows: Rows, bound: float) -> Steps:
    """Offer a point that meets `rows`. If there is none, `bound` holds."""
    values = (program.high - program.low).sum()
    if values > MOST_VALUES or program.real.any():
        return None
    ranges = ranges_of(program, rows, int(values) + 1)
    decisions, depth = np.empty((int(values) + 1, 4)), np.zeros(1, np.int64)
    outcome = PAUSED if propagate(ranges) else EXHAUSTED
    for _ in range(MOST_SLICES):
        if outcome != PAUSED:
            break
        before = int(ranges.tally[WORK])
        outcome = _dive(ranges, decisions, depth, before + SLICE)
        run.budget.work += ENTRY_WORK * (int(ranges.tally[WORK]) - before)
        if outcome == PAUSED:
            run.tick(1)
            yield None
    if outcome == FOUND:
        run.offer(ranges.low.astype(run.problem.point_type))
    elif outcome == EXHAUSTED:
        run.raise_bound(bound)
    return None


@kernel
def _dive(ranges: Ranges, decisions: Floats, depth: Ints, stop: int) -> int:
    """Go on until `ranges.low` meets every row, no choice is left, or the work reaches `stop`.

    A decision is the trail's length before it, an unknown, and the range still to be tried.
    """
    tally = ranges.tally
    while tally[WORK] < stop:
        j = _most_constrained(ranges)
        if j == -1:
            return FOUND
        possible = j >= 0
        if possible:
            low, high = ranges.low[j], ranges.high[j]
            middle, decision = np.floor((low + high) / 2), decisions[depth[0]]
            decision[0], decision[1] = tally[CHANGES], j
            decision[2], decision[3] = low, middle
            depth[0] += 1
            narrow(ranges, j, middle + 1, high)
            possible = read_queue(ranges)
        while not possible:
            if depth[0] == 0:
                return EXHAUSTED
            depth[0] -= 1
            decision = decisions[depth[0]]
            while tally[CHANGES] > decision[0]:
                tally[CHANGES] -= 1
                entry = ranges.trail[tally[CHANGES]]
                ranges.low[int(entry[0])], ranges.high[int(entry[0])] = entry[1], entry[2]
            narrow(ranges, int(decision[1]), decision[2], decision[3])
            possible = read_queue(ranges)
    return PAUSED


@inner
def _most_constrained(ranges: Ranges) -> int:
    """An unknown whose rise would mend the broken row that has the fewest such.

    A row is broken if the lowest values miss it. −1 says that none is, and −2 that one stays so.
    """
    rows, best, fewest = ranges.rows, -1, len(ranges.low) + 1
    for row in range(len(ranges.lower)):
        activity, error = 0.0, activity_bounds(ranges, row)[4]
        for k in range(rows.starts[row], rows.starts[row + 1]):
            activity += rows.entries[k] * ranges.low[rows.places[k]]
        short = activity + error < ranges.lower[row]
        if short or activity - error > ranges.upper[row]:
            count, chosen, strongest = 0, -2, 0.0
            for k in range(rows.starts[row], rows.starts[row + 1]):
                j, gain = rows.places[k], rows.entries[k] if short else -rows.entries[k]
                if gain > 0 and ranges.low[j] < ranges.high[j]:
                    count += 1
                    chosen, strongest = (j, gain) if gain > strongest else (chosen, strongest)
            if count < fewest:
                best, fewest = chosen, count
    return best
