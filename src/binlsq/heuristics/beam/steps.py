"""The beam's decisions within one block of unknowns.

Unknown d errs by e = start + scale·level from its centre, and a path's value is
Σ_d (Σ_{j≤d} factor[j, d]·e_j)² + penalty. The caller forms what earlier blocks add to those sums
with one matrix product. Within a block a survivor keeps only its parent, its choice and its sums.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.runtime.arrays import Array, Floats, Records, record
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.lanes import WIDTH, index, load, store

BLOCK = 64
# The choices run from `first` to `last`. If `step` is not 0, their levels are origin + step·choice.
UNKNOWN = record(origin=float, step=float, first=float, last=float, penalised=bool)
CHILD = record(value=float, choice=float, parent=int)


class Grid(NamedTuple):
    """Each unknown's record, and tables of the levels and penalties that a record cannot hold."""

    unknowns: Records
    levels: Floats
    penalty: Floats


class Paths(NamedTuple):
    """The survivors of some problems. Arrays with a row for each hold `width` rows a problem.

    Attributes:
        start, scale: By problem and unknown. `scale` may have one row for all.
        dropped: The least value that each problem has turned down.
        ancestors: For each survivor, the row that it came from at the start of the last block.
        parents, choices: By problem, unknown and survivor.
        heap: The children of one step, with the worst on top once there are `width` of them.
    """

    start: Floats
    scale: Floats
    values: Floats
    dropped: Floats
    ancestors: Array
    parents: Array
    choices: Floats
    heap: Records
    sums: Floats


@inner
def _level(grid: Grid, d: int, choice: float) -> float:
    unknown = grid.unknowns[d]
    return (
        unknown.origin + unknown.step * choice
        if unknown.step
        else grid.levels[d, index(int(choice))]
    )


@inner
def _nearest(grid: Grid, d: int, level: float) -> float:
    """The choice nearest to a level, which may be NaN. A tie goes to the lower."""
    unknown = grid.unknowns[d]
    if unknown.step:
        choice = (
            np.ceil((level - unknown.origin) / unknown.step - 0.5)
            if abs(level) < 1e15 * unknown.step
            else math.copysign(1e15, level)
        )
        return min(max(choice, unknown.first), unknown.last)
    low, high = 0, int(unknown.last)
    while low < high:
        middle = (low + high) >> 1
        above = 2 * level > grid.levels[d, middle] + grid.levels[d, middle + 1]
        low, high = (middle + 1, high) if above else (low, middle)
    return float(low)


@inner
def _sink(heap: Records, place: int, value: float, choice: float, parent: int) -> None:
    """Put a child at `place` of the full heap, or below it."""
    while 2 * place + 1 < len(heap):
        below = 2 * place + 1
        below += heap[index(min(below + 1, len(heap) - 1))].value > heap[index(below)].value
        moved, here = heap[index(below)], heap[index(place)]
        if not moved.value > value:
            break
        here.value, here.choice, here.parent, place = moved.value, moved.choice, moved.parent, below
    here = heap[index(place)]
    here.value, here.choice, here.parent = value, choice, parent


@inner
def _admit(heap: Records, count: int, value: float, choice: float, parent: int) -> float:
    """Offer a child to a heap that has been offered `count`. Returns the value that drops out."""
    if count >= len(heap):
        worst = heap[0].value
        if value < worst:
            _sink(heap, 0, value, choice, parent)
        return max(value, worst)
    heap[count].value, heap[count].choice, heap[count].parent = value, choice, parent
    if count + 1 == len(heap):
        for place in range(len(heap) // 2 - 1, -1, -1):
            _sink(heap, place, heap[place].value, heap[place].choice, heap[place].parent)
    return math.inf


@inner
def _choose(grid: Grid, paths: Paths, p: int, d: int, pivot: float, base: int, alive: int) -> int:
    """Fill the heap with the best children, from the sums at row `base`, and count them."""
    unknown, heap, values, sums = grid.unknowns[d], paths.heap, paths.values, paths.sums
    scale, column = paths.scale[min(p, len(paths.scale) - 1), d], index(d % BLOCK)
    shift, slope, count, dropped = pivot * paths.start[p, d], pivot * scale, 0, paths.dropped[p]
    last = unknown.last if scale else max(unknown.first, min(unknown.last, 0.0))
    for s in range(alive):
        miss = sums[base + s, column] + shift
        if unknown.penalised and scale:
            for k in range(int(last) + 1):
                value = (
                    values[p, s]
                    + (miss + slope * grid.levels[d, k]) ** 2
                    + scale * scale * grid.penalty[d, k]
                )
                dropped, count = min(dropped, _admit(heap, count, value, float(k), s)), count + 1
        else:
            choice = sums[base + s, BLOCK] = (
                _nearest(grid, d, miss * (-1 / slope)) if scale else last
            )
            value = values[p, s] + (miss + slope * _level(grid, d, choice)) ** 2
            dropped, count = min(dropped, _admit(heap, count, value, choice, s)), count + 1
    for s in range(alive if scale and not unknown.penalised else 0):
        miss = sums[base + s, column] + shift
        for stride in (-1.0, 1.0):  # Values only grow away from the nearest level.
            choice = sums[base + s, BLOCK] + stride
            while unknown.first <= choice <= last:
                value = values[p, s] + (miss + slope * _level(grid, d, choice)) ** 2
                if count >= len(heap) and not value < heap[0].value:
                    dropped = min(dropped, value)
                    break
                dropped, count = min(dropped, _admit(heap, count, value, choice, s)), count + 1
                choice += stride
    paths.dropped[p] = dropped
    return min(count, len(heap))


@kernel
def decide_block(
    factor: Floats,
    grid: Grid,
    paths: Paths,
    first: int,
    sums: Floats,
    before: Floats,
    after: Floats,
) -> None:
    """Decide one block's unknowns. `before` holds the survivors' errors, and `after` gets them.

    A place without a survivor has an infinite value.
    """
    heap, own, width = paths.heap, paths.sums, len(paths.heap)
    stop = min(first + BLOCK, len(grid.unknowns))
    for p in range(len(paths.values)):
        alive, scales = 0, paths.scale[min(p, len(paths.scale) - 1)]
        for s in range(width):
            alive += paths.values[p, s] < math.inf
            for j in range(0, BLOCK, WIDTH):
                store(own, s, j, load(sums, p * width + s, j))
        for d in range(index(first), stop):
            old, new = index(d % 2 * width), index((d + 1) % 2 * width)
            alive = _choose(grid, paths, p, d, factor[d, d], old, alive)
            for s in range(alive):
                child = heap[s]
                paths.values[p, s] = child.value
                paths.parents[p, d, s] = child.parent
                paths.choices[p, d, s] = child.choice
                error = paths.start[p, d] + scales[d] * _level(grid, d, child.choice)
                for j in range((d + 1 - first) & -WIDTH, BLOCK, WIDTH):
                    store(
                        own,
                        new + s,
                        j,
                        load(own, old + child.parent, j) + load(factor, d, first + j) * error,
                    )
        for s in range(alive if stop < len(grid.unknowns) else 0):
            errors, ancestor = after[p * width + s], s
            for d in range(stop - 1, first - 1, -1):
                errors[index(d)] = paths.start[p, d] + scales[d] * _level(
                    grid, d, paths.choices[p, d, ancestor]
                )
                ancestor = index(paths.parents[p, d, ancestor])
            paths.ancestors[p, s], earlier = p * width + ancestor, before[p * width + ancestor]
            for d in range(first if width > 1 else 0):
                errors[d] = earlier[d]


@kernel
def trace_back(paths: Paths, ends: Array, order: Array, choices: Floats) -> None:
    """Write the choices of the survivors `ends`, by problem, end and the caller's unknown."""
    for p in range(len(ends)):
        for k in range(ends.shape[1]):
            s = ends[p, k]
            for d in range(len(order) - 1, -1, -1):
                choices[p, k, order[d]], s = paths.choices[p, d, s], paths.parents[p, d, s]
