"""The depth-first (Schnorr–Euchner) walk that every search shares.

A tree gives each free unknown a depth d, and each of its levels a point p and a penalty ≥ 0.
The value of a path is

    offset + Σ_d (target[d] − Σ_{j≤d} factor[j, d]·p_j)² + penalty_d,

which only grows with depth, and at a leaf is at most the objective, up to rounding.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from binlsq.runtime.arrays import EPS, Floats, Ints, Records, record
from binlsq.runtime.jit import inner
from binlsq.runtime.lanes import WIDTH, index, lane_matrix, load, store
from binlsq.search.propagation import TERM, admits

_HEADER = record(
    depth=int,
    top=int,  # Entries on the stack. The walk is over when there are none.
    nodes=int,
    offset=float,
    limit=float,  # Paths at or above this value are cut.
    slack=float,  # With `drift`, the most that rounding adds to a value: see `rounding`.
    drift=float,
    tight=bool,  # Whether a leaf's value is its objective, not only a lower bound.
    guarded=bool,  # Whether there are constraints, or options with limits of their own.
    blocked=bool,  # Whether the constraints allow no path at all.
)
_STEP = record(
    unknown=int,
    low=int,
    high=int,
    level=int,
    point=float,
    diagonal=float,
    stale=int,  # At a block's first depth: from which depth on its sums are out of date.
    term=int,  # The first of this depth's terms.
    behind=float,  # The largest limit among the options on the path above this depth,
    ahead=float,  # and among all options from this depth on.
)
_OPTION = record(x=float, point=float, penalty=float, limit=float)
_ENTRY = record(depth=int, level=int, value=float)


class Tree(NamedTuple):
    """A tree and the state of the walk through it.

    Attributes:
        steps: One record for each depth, followed by the unknowns that are not free.
        options: One record for each depth and level.
        sums: sums[j, d] = target[d] − Σ_{i<j} factor[i, d]·p_i along the current path. It is
            brought up to date only for the block of eight depths that the walk is in.
        stack: The siblings still to be visited.
    """

    header: Records
    steps: Records
    options: Records
    factor: Floats
    sums: Floats
    stack: Records
    terms: Records


def new_tree(n: int, most_levels: int, terms: int) -> Tree:
    return Tree(
        np.zeros(1, _HEADER),
        np.zeros(n + WIDTH + 1, _STEP),
        np.zeros((n, most_levels), _OPTION),
        lane_matrix(n, n),
        lane_matrix(n, n),
        np.zeros(n * most_levels + 1, _ENTRY),
        np.zeros(terms + 1, TERM),
    )


@inner
def rounding(header: Any, height: float) -> float:
    """The most by which rounding raises the value of a point `height` above the least price."""
    height = max(height, 0.0)
    return header.slack + header.drift * math.sqrt(height) + (header.depth + 8) * EPS * height


@inner
def restart(tree: Tree) -> None:
    """Put the walk at the root."""
    header = tree.header[0]
    for d in range(0, header.depth, WIDTH):
        tree.steps[d].stale = 0
    level, value, top = _branch(tree, 0, tree.sums[0, 0], header.offset, 0, math.inf)
    _push(tree.stack, top, 0, level, value)
    header.top, header.nodes = 0 if header.blocked else top + 1, 0


@inner
def next_leaf(tree: Tree, stop: int) -> float:
    """Walk to the next leaf under the limit and return its value; `steps` then holds its levels.

    Infinity means that the walk is over, or has counted `stop` nodes. It can be resumed.
    """
    header, steps = tree.header[0], tree.steps
    top, nodes, limit, last = header.top, header.nodes, header.limit, header.depth - 1
    guarded, found = header.guarded, math.inf
    while top > 0 and nodes < stop:
        top -= 1
        entry = tree.stack[index(top)]
        d, level, value = index(entry.depth), entry.level, entry.value
        following = steps[(d & -WIDTH) + WIDTH]
        following.stale = min(following.stale, d)
        while value < limit:
            nodes += 1
            step, option = steps[index(d)], tree.options[index(d), index(level)]
            step.level, step.point = level, option.point
            if guarded and not _wanted(tree, index(d), option, value):
                break
            if d == last:
                found, stop = value, 0
                break
            d = index(d + 1)
            level, value, top = _branch(tree, d, _centre(tree, d, option.point), value, top, limit)
    header.top, header.nodes = top, nodes
    return found


@inner
def read_leaf(tree: Tree, choice: Ints) -> None:
    for d in range(len(choice)):
        choice[index(tree.steps[d].unknown)] = tree.steps[d].level


@inner
def _wanted(tree: Tree, d: int, option: Any, value: float) -> bool:
    """Whether the path can still meet the constraints and pass some option's own limit."""
    step, below = tree.steps[d], tree.steps[d + 1]
    below.behind = max(step.behind, option.limit)
    if value >= max(below.behind, below.ahead):
        return False
    return admits(tree.terms, step.term, below.term, option.x)


@inner
def _centre(tree: Tree, d: int, point: float) -> float:
    """sums[d, d], after bringing d's block up to date. `point` is the one above d."""
    sums, factor, block, above = tree.sums, tree.factor, d & -WIDTH, index(d - 1)
    if d == block:
        first, following = index(tree.steps[d].stale), tree.steps[d + WIDTH]
        tree.steps[d].stale, following.stale = above, min(following.stale, first)
        lanes = load(sums, first, block)
        for j in range(first, above):
            lanes = lanes - load(factor, j, block) * tree.steps[j].point
            store(sums, j + 1, block, lanes)
    store(sums, d, block, load(sums, above, block) - load(factor, above, block) * point)
    return sums[above, d] - factor[above, d] * point


@inner
def _branch(
    tree: Tree, d: int, centre: float, value: float, top: int, limit: float
) -> tuple[int, float, int]:
    """The best level at depth d, its value, and the stack's size with the others pushed."""
    step, stack = tree.steps[d], tree.stack
    low = index(step.low)
    if step.high == low + 1:  # Without a jump that the processor could guess wrong.
        first = child_value(tree, d, low, centre, value)
        second = child_value(tree, d, low + 1, centre, value)
        up = second < first
        worse = first if up else second
        _push(stack, top, d, low + 1 - up, worse)
        return low + up, second if up else first, top + (worse < limit)
    bottom = top
    for level in range(low, step.high + 1):
        child = child_value(tree, d, level, centre, value)
        if child < limit:
            place = top
            while place > bottom and stack[index(place - 1)].value <= child:
                moved = stack[index(place - 1)]
                _push(stack, place, d, moved.level, moved.value)
                place -= 1
            _push(stack, place, d, level, child)
            top += 1
    if top == bottom:
        return low, math.inf, top
    return stack[index(top - 1)].level, stack[index(top - 1)].value, top - 1


@inner
def child_value(tree: Tree, d: int, level: int, centre: float, value: float) -> float:
    option = tree.options[d, level]
    miss = centre - tree.steps[d].diagonal * option.point
    return value + option.penalty + miss * miss


@inner
def _push(stack: Records, place: int, d: int, level: int, value: float) -> None:
    entry = stack[index(place)]
    entry.depth, entry.level, entry.value = d, level, value
