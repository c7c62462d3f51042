"""What a walk does with its leaves, and which leaves it still needs.

One walk serves three purposes. It keeps the best point; or lists every point under a radius; or
keeps the least objective seen with each level of each unknown, which gives margins and LLRs
(a single tree search, as soft-output sphere decoders call it).
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.model.run import ABSOLUTE, RELATIVE, cutoff_for
from binlsq.runtime.arrays import Floats, Ints, Records, record
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.lanes import index
from binlsq.search.batches import Batches, next_leaf_of_batches, restart_batches
from binlsq.search.propagation import admits, in_doubt
from binlsq.search.tree import Tree, next_leaf, read_leaf, restart, rounding

# A leaf's value stands for its objective if rounding can have changed it by at most this part.
TRUSTED = RELATIVE / 20
# Any other leaf is judged by the data, at a node's work for so many entries of A.
NODE_ENTRIES = 32

_HEADER = record(
    objective=float,  # Of `best`.
    radius=float,  # No point at or above this is needed.
    clip=float,
    floor=float,  # This and the next three are as in `Run`.
    size=float,
    share=float,
    gap=float,
    improved=bool,
    doubtful=bool,  # The walk has stopped at `leaf`, for the row test to judge.
    count=int,  # Of the points in `listed`.
    most=int,  # If not 0, `listed` keeps only so many, the best,
    worst=int,  # of which this one goes next.
)
_cutoff_for = inner(cutoff_for)


class Questions(NamedTuple):
    """Which rises of the objective to find, up to `clip`.

    Question q about unknown i asks for the best point whose level is a rival of the optimum's:
    one whose label, `labels[i, level]`, differs in a bit of `masks[q]`.
    """

    labels: Ints
    masks: Ints
    clip: float

    @classmethod
    def on_margins(cls, levels: Floats) -> "Questions":
        """One question for each unknown, in which every other level is a rival."""
        labels = np.tile(np.arange(levels.shape[1]), (len(levels), 1))
        return cls(labels, np.array([-1]), math.inf)


class DenseProblem(NamedTuple):
    """A dense `Problem`, as kernels take it."""

    A: Floats
    b: Floats
    levels: Floats
    cost: Floats


class SolutionPool(NamedTuple):
    """What the leaves have shown. The arrays of the purposes not in use are empty.

    Attributes:
        listed: Points under the radius, for the caller to take when it is full.
        scores: Their objectives.
        least: The least objective seen with each unknown at each level.
        need: What a point with that level must be under to change an answer.
    """

    header: Records
    best: Ints
    leaf: Ints
    x: Floats
    listed: Ints
    scores: Floats
    least: Floats
    need: Floats
    labels: Ints
    masks: Ints


_NO_TABLE, _NO_POINTS, _NO_MASKS = np.zeros((0, 0)), np.zeros((0, 0), int), np.zeros(0, int)


def new_pool(n: int, questions: Questions | None = None, room: int = 0) -> SolutionPool:
    header = np.zeros(1, _HEADER)
    listed = np.zeros((room, n), int) if room else _NO_POINTS
    tables: tuple[Floats, Floats, Ints, Ints] = _NO_TABLE, _NO_TABLE, _NO_POINTS, _NO_MASKS
    if questions is not None:
        labels, masks, header["clip"] = questions
        tables = np.full(labels.shape, np.inf), np.full(labels.shape, np.inf), labels, masks
    return SolutionPool(
        header, np.zeros(n, int), np.zeros(n, int), np.zeros(n), listed, np.zeros(room), *tables
    )


@kernel
def explore(
    tree: Tree, model: DenseProblem, pool: SolutionPool, nodes: int, fresh: bool
) -> tuple[bool, int]:
    """Walk about `nodes` nodes, from the root if `fresh`. Say if it ended, and after how many."""
    header, found = tree.header[0], pool.header[0]
    if fresh:
        restart(tree)
    begun, stop, room = header.nodes, header.nodes + nodes, len(pool.listed)
    header.guarded = len(tree.terms) > 1 or len(pool.masks) > 0
    while header.top > 0 and header.nodes < stop and (room == 0 or found.count < room):
        _set_limits(tree, pool)
        value = next_leaf(tree, stop)
        if value < math.inf:
            if _is_doubtful(tree, pool):
                return False, header.nodes - begun + 1
            stop -= _take_leaf(tree, model, pool, value)
    return header.top == 0, header.nodes - begun


@kernel
def explore_in_batches(
    tree: Tree, model: DenseProblem, pool: SolutionPool, nodes: int, fresh: bool, batches: Batches
) -> tuple[bool, int]:
    """`explore` for two levels, without penalties or questions. Rows judge only the leaves."""
    header, found = tree.header[0], pool.header[0]
    if fresh:
        restart_batches(tree, batches)
    begun, stop, room = header.nodes, header.nodes + nodes, len(pool.listed)
    while header.top > 0 and header.nodes < stop and (room == 0 or found.count < room):
        _set_limit(tree, pool)
        value = next_leaf_of_batches(tree, batches, stop)
        if value < math.inf and _is_admitted(tree):
            if _is_doubtful(tree, pool):
                return False, header.nodes - begun + 1
            stop -= _take_leaf(tree, model, pool, value)
    return header.top == 0, header.nodes - begun


@inner
def _is_admitted(tree: Tree) -> bool:
    for d in range(tree.header[0].depth if len(tree.terms) > 1 else 0):
        step = tree.steps[d]
        x = tree.options[d, index(step.level)].x
        if not admits(tree.terms, step.term, tree.steps[d + 1].term, x):
            return False
    return True


@inner
def _is_doubtful(tree: Tree, pool: SolutionPool) -> bool:
    """Whether the row test must judge the leaf, which is then left in the pool."""
    if len(tree.terms) == 1 or not in_doubt(tree.terms, tree.steps[tree.header[0].depth].term):
        return False
    read_leaf(tree, pool.leaf)
    pool.header[0].doubtful = True
    return True


@inner
def _take_leaf(tree: Tree, model: DenseProblem, pool: SolutionPool, value: float) -> int:
    """Record the leaf, and return the nodes' worth of work that it took."""
    header, height = tree.header[0], value - pool.header[0].floor
    trusted = header.tight and rounding(header, height) <= TRUSTED * height
    _record(tree, pool, value if trusted else _judge(tree, model, pool.x))
    return 0 if trusted else model.A.size // NODE_ENTRIES


@inner
def _judge(tree: Tree, model: DenseProblem, x: Floats) -> float:
    """The leaf's objective, from the problem's own data."""
    price = 0.0
    for d in range(len(x)):
        unknown, level = index(tree.steps[d].unknown), index(tree.steps[d].level)
        x[unknown] = model.levels[unknown, level]
        price += model.cost[unknown, level]
    return squared_error(model.A, model.b, x) + price


@inner
def squared_error(A: Floats, b: Floats, x: Floats) -> float:
    sse = 0.0
    for i in range(len(b)):
        fitted = 0.0
        for j in range(len(x)):
            fitted += A[i, j] * x[j]
        sse += (fitted - b[i]) * (fitted - b[i])
    return sse


@inner
def _record(tree: Tree, pool: SolutionPool, objective: float) -> None:
    found = pool.header[0]
    if objective < found.objective:
        found.objective, found.improved = objective, True
        read_leaf(tree, pool.best)
    if len(pool.listed):
        if objective < found.radius:
            _list(tree, pool, objective)
    elif len(pool.masks):
        found.radius = found.objective + found.clip
        for d in range(len(pool.best)):
            unknown, level = index(tree.steps[d].unknown), index(tree.steps[d].level)
            if objective < pool.least[unknown, level]:
                pool.least[unknown, level] = objective
                _update_need(pool, unknown)
    else:
        cutoff = _cutoff_for(found.objective, found.floor, found.size, found.share)
        found.radius = min(found.radius, cutoff, found.objective - found.gap * abs(found.objective))


@inner
def _list(tree: Tree, pool: SolutionPool, objective: float) -> None:
    found, scores = pool.header[0], pool.scores
    full = 0 < found.most == found.count
    place = index(found.worst if full else found.count)
    read_leaf(tree, pool.listed[place])
    scores[place], found.count = objective, found.count + (not full)
    if found.count == found.most:
        for k in range(found.count):
            found.worst = k if k == 0 or scores[k] > scores[found.worst] else found.worst
        cutoff = _cutoff_for(scores[found.worst], found.floor, found.size, found.share)
        found.radius = min(found.radius, cutoff)


@inner
def best_rival(pool: SolutionPool, unknown: int, mask: int) -> float:
    """The least objective seen for one question."""
    label, least = pool.labels[unknown, index(pool.best[unknown])], math.inf
    for level in range(pool.least.shape[1]):
        rival = (pool.labels[unknown, level] ^ label) & mask
        least = min(least, pool.least[unknown, level] if rival else math.inf)
    return least


@kernel
def update_needs(pool: SolutionPool) -> None:
    """Bring `need` into line with `least` and `best`."""
    for unknown in range(len(pool.best)):
        _update_need(pool, unknown)


@inner
def _update_need(pool: SolutionPool, unknown: int) -> None:
    """A level is needed under the largest answer so far among the questions it is a rival in."""
    need, labels = pool.need, pool.labels
    for level in range(need.shape[1]):
        need[unknown, level] = pool.header[0].objective
    label = labels[unknown, index(pool.best[unknown])]
    for mask in pool.masks:
        answer = best_rival(pool, unknown, mask)
        for level in range(need.shape[1]):
            rival = (labels[unknown, level] ^ label) & mask
            need[unknown, level] = max(need[unknown, level], answer if rival else -math.inf)


@inner
def _set_limit(tree: Tree, pool: SolutionPool) -> None:
    header, found = tree.header[0], pool.header[0]
    limit = found.radius + rounding(header, found.radius - found.floor)
    header.limit = -math.inf if found.radius <= found.floor else limit


@inner
def _set_limits(tree: Tree, pool: SolutionPool) -> None:
    """Turn what is needed into limits on the tree's values, which carry rounding errors."""
    header, found, steps = tree.header[0], pool.header[0], tree.steps
    if len(pool.masks) == 0 or found.objective == math.inf:
        steps[0].behind = math.inf
        _set_limit(tree, pool)
        return
    largest, held = -math.inf, -math.inf
    for d in range(len(pool.best)):
        step = steps[d]
        for level in range(index(step.low), step.high + 1):
            need = min(pool.need[index(step.unknown), level], found.radius)
            largest = max(largest, need if need < math.inf else largest)
            held = max(held, need if d >= header.depth else -math.inf)
    # Without the tolerance, and the rule for an exact fit, every tie would be visited.
    tolerance = found.objective - _cutoff_for(found.objective, found.floor, found.size, found.share)
    margin = rounding(header, largest - found.floor) - tolerance
    exact_fit = found.floor + (found.share * ABSOLUTE * found.size) ** 2
    steps[0].behind = held + margin if held > exact_fit else -math.inf
    steps[header.depth].ahead = -math.inf
    for back in range(header.depth):
        d = index(header.depth - 1 - back)
        step, ahead = steps[d], steps[d + 1].ahead
        for level in range(index(step.low), step.high + 1):
            need = min(pool.need[index(step.unknown), level], found.radius)
            tree.options[d, level].limit = need + margin if need > exact_fit else -math.inf
            ahead = max(ahead, tree.options[d, level].limit)
        step.ahead = ahead
    for d in range(header.depth):
        steps[d + 1].behind = max(steps[d].behind, tree.options[d, index(steps[d].level)].limit)
    header.limit = max(steps[0].behind, steps[0].ahead)
