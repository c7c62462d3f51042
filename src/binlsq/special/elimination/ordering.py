"""A greedy elimination order: next is the unknown whose neighbours need the fewest new edges."""

import math
from typing import NamedTuple

import numpy as np

from binlsq.model.graph import Graph
from binlsq.model.run import Run
from binlsq.model.slices import SLICE, as_int, in_slices, unsigned
from binlsq.runtime.arrays import Array, Bools, Floats, Ints
from binlsq.runtime.jit import inner, kernel, subroutine
from binlsq.special.elimination.plan import WIDEST

# Room for the edges that elimination adds: memory against giving up on a wide graph.
FILL_PER_UNKNOWN, MOST_FILL = 48, 2**22
# No order is sought in more edges than this, which would take too much memory,
MOST_EDGES = 2**23
# nor in a large component with more than this many for each unknown: only a band is that narrow.
EDGES_PER_UNKNOWN = 12
# A component is large past SAMPLE unknowns. Samples, growing by this factor, are ordered first.
SAMPLE, SAMPLE_GROWTH = 1024, 4
# Ties decide much, so orders are tried until they have cost as much as following the best would.
# An attempt costs about this effort for each edge and unknown.
MOST_ATTEMPTS, ATTEMPT_EFFORT = 24, 200
# No more are tried if the best is over what is allowed by more than this factor.
LUCK = 4.0
# A rank is (missing edges, degree, unknown) packed in an integer. This one cannot be eliminated.
NEVER = 2**62
UNKNOWN_BITS = 32
# The columns of `Filled.nodes`.
HEAD = 0  # The latest link, or 0.
DEGREE = 1  # Negative for an unknown that is eliminated or takes no part.
MISSING = 2  # The pairs of neighbours that are not joined.


class Filled(NamedTuple):
    """A graph that gains edges: a list for each unknown, and a hash set to test for an edge."""

    nodes: Ints
    link: Array  # (previous link, neighbour) in int32. Row 0 holds the count of links.
    keys: Ints
    salt: int  # Breaks ties: an unknown ranks by its number with these bits flipped.
    ranks: Ints  # A tournament: leaf n + i is unknown i, and a node is the least of its two.


def least_fill_order(run: Run, graph: Graph, label: Ints, weak: float, allowed: Floats) -> Ints:
    """The unknowns that have a `label` in elimination order, ignoring cosines below `weak`.

    Components that look too wide for the effort `allowed` come last, in natural order, as do
    unknowns of too high a degree.
    """
    free, degree = label >= 0, np.zeros(len(label))
    in_slices(run, len(label), _list_edges, graph, free, weak, degree, np.zeros((1, 2), np.int32))
    sizes, edges = (np.bincount(label[free], w, len(allowed)) for w in (None, degree[free]))
    narrow = edges <= sizes * np.where(sizes > SAMPLE, EDGES_PER_UNKNOWN, WIDEST)
    # Each edge is in the scope of one of its ends, and 2ˣ is convex.
    narrow &= 2 * sizes * 2 ** np.minimum(edges / np.maximum(sizes, 1), WIDEST) <= allowed
    largest = sizes.argmax()
    if narrow[largest] and sizes[largest] > SAMPLE_GROWTH * SAMPLE:
        narrow[largest] = not _starts_too_wide(run, graph, label == largest, weak, degree)
    chosen = free & narrow[label]
    if not chosen.any() or edges[narrow].sum() > MOST_EDGES:
        return free.nonzero()[0]
    pairs = _strong_pairs(run, graph, chosen, weak, degree)
    best, least = _attempt(run, pairs, chosen, 0)
    for attempt in range(1, MOST_ATTEMPTS):
        spent = attempt * ATTEMPT_EFFORT * (len(pairs) + len(label))
        if not spent < least < LUCK * allowed[narrow].sum():
            break
        order, effort = _attempt(run, pairs, chosen, attempt * 0x9E3779B9 % 2**UNKNOWN_BITS)
        if effort < least:
            best, least = order, effort
    return np.concatenate([best, (free & ~chosen).nonzero()[0]])


def _starts_too_wide(run: Run, graph: Graph, members: Bools, weak: float, degree: Floats) -> bool:
    """Whether the first members alone are too wide. In an image that shows early."""
    unknowns, count = members.nonzero()[0], SAMPLE
    while SAMPLE_GROWTH * count < len(unknowns):
        first = members[: unknowns[count]]
        if _attempt(run, _strong_pairs(run, graph, first, weak, degree), first, 0)[1] == math.inf:
            return True
        count *= SAMPLE_GROWTH
    return False


def _strong_pairs(run: Run, graph: Graph, chosen: Bools, weak: float, degree: Floats) -> Array:
    pairs = np.zeros((int(degree[: len(chosen)][chosen].sum()) + 1, 2), np.int32)
    in_slices(run, len(chosen), _list_edges, graph, chosen, weak, degree, pairs)
    return pairs[1:]


def _attempt(run: Run, pairs: Array, chosen: Bools, salt: int) -> tuple[Ints, float]:
    """An order, and its effort if each unknown has two levels: infinite if it is hopeless."""
    n, count, edges = len(chosen), int(chosen.sum()), len(pairs)
    room = edges + min(FILL_PER_UNKNOWN * count, MOST_FILL) + WIDEST**2
    filled = Filled(
        nodes=np.zeros((n, 3), np.int64),
        link=np.zeros((2 * room + 1, 2), np.int32),
        keys=np.zeros(1 << (3 * room // 2).bit_length(), np.int64),
        salt=salt,
        ranks=np.full(2 * n, NEVER),
    )
    filled.nodes[~chosen, DEGREE] = -1
    order, near = np.full(count, -1), np.zeros(WIDEST + 1, np.int64)
    in_slices(run, edges + n + count, _order_greedily, pairs, filled, near, order)
    stuck = np.flatnonzero(filled.nodes[:, DEGREE] >= 0)
    effort = float(near[WIDEST] + (min(len(stuck), 64) << WIDEST))
    hopeless = len(stuck) > 2 * WIDEST
    return np.concatenate([order[order >= 0], stuck]), math.inf if hopeless else effort


@kernel
def _list_edges(
    graph: Graph, chosen: Bools, weak: float, degree: Floats, pairs: Array, first: int
) -> int:
    """Count each unknown's strong edges to earlier ones, and list them from row 1 of `pairs`.

    Row 0 says how many are listed; those without room are only counted.
    """
    for i in range(first, len(chosen)):
        if graph.starts[i] - graph.starts[first] > SLICE:
            return i
        if not chosen[i]:
            continue
        degree[i], least = 0.0, weak * graph.norm[i]
        for edge in range(unsigned(graph.starts[i]), unsigned(graph.starts[i + 1])):
            j = as_int(graph.places[edge])
            if j < i and chosen[j] and abs(graph.weight[edge]) > least * graph.norm[j]:
                degree[i] += 1.0
                row = pairs[0, 0] + 1
                if row < len(pairs):
                    pairs[0, 0], pairs[row, 0], pairs[row, 1] = row, i, j
    return len(chosen)


@kernel
def _order_greedily(pairs: Array, filled: Filled, near: Ints, order: Ints, first: int) -> int:
    """The turns join each pair, then rank each unknown, then eliminate one after another.

    `near` is scratch space for neighbours, but its last entry sums the effort.
    """
    nodes, link, work = filled.nodes, filled.link, 0
    begun = len(pairs) + len(nodes)
    for turn in range(first, begun + len(order)):
        if work > SLICE // 16:
            return turn
        work += 1
        if turn < len(pairs):
            work += _join(filled, as_int(pairs[turn, 0]), as_int(pairs[turn, 1]))
            continue
        if turn < begun:
            _rank(nodes, filled.ranks, filled.salt, turn - len(pairs))
            continue
        if filled.ranks[1] == NEVER or link[0, 0] + WIDEST**2 >= len(link):
            break
        i = order[turn - begun] = (filled.ranks[1] ^ filled.salt) & (2**UNKNOWN_BITS - 1)
        degree, at = 0, nodes[i, HEAD]
        while at:
            if nodes[link[at, 1], DEGREE] >= 0:
                near[degree] = link[at, 1]
                degree += 1
            at = link[at, 0]
        for a in range(degree):
            for b in range(a if nodes[i, MISSING] else 0):
                work += _join(filled, near[a], near[b])
        for a in range(degree):
            nodes[near[a], MISSING] -= nodes[near[a], DEGREE] - degree
            nodes[near[a], DEGREE] -= 1
            _rank(nodes, filled.ranks, filled.salt, near[a])
        nodes[i, DEGREE] = -1
        _rank(nodes, filled.ranks, filled.salt, i)
        near[WIDEST] += 2 << degree
        work += degree
    return begun + len(order)


@subroutine
def _join(filled: Filled, i: int, j: int) -> int:
    """Add the edge if it is new, keeping every MISSING right. Returns the work that took."""
    nodes, link, keys = filled.nodes, filled.link, filled.keys
    slot, key = _slot(keys, i, j)
    if keys[slot]:
        return 1
    if nodes[i, DEGREE] > nodes[j, DEGREE]:
        i, j = j, i
    common, work, at = 0, 2, nodes[i, HEAD]
    while at:
        other = as_int(link[at, 1])
        if nodes[other, DEGREE] >= 0 and keys[_slot(keys, other, j)[0]]:
            common += 1
            nodes[other, MISSING] -= 1
            if filled.ranks[len(nodes) + other] != NEVER:
                _rank(nodes, filled.ranks, filled.salt, other)
        at, work = link[at, 0], work + 1
    keys[slot] = key
    for _ in range(2):
        new = link[0, 0] + 1
        link[new, 0], link[new, 1] = nodes[i, HEAD], j
        link[0, 0] = nodes[i, HEAD] = new
        nodes[i, MISSING] += nodes[i, DEGREE] - common
        nodes[i, DEGREE] += 1
        i, j = j, i
    return work


@inner
def _slot(keys: Ints, i: int, j: int) -> tuple[int, int]:
    """Where the edge is or belongs in the hash set, and its key."""
    key = (i << UNKNOWN_BITS) + j if i < j else (j << UNKNOWN_BITS) + i
    slot = (key * 0x2545F4914F6CDD1D >> UNKNOWN_BITS) & (len(keys) - 1)
    while keys[slot] != 0 and keys[slot] != key:
        slot = (slot + 1) & (len(keys) - 1)
    return slot, key


@subroutine
def _rank(nodes: Ints, ranks: Ints, salt: int, i: int) -> None:
    """Bring unknown i's place in the tournament up to date."""
    rank, node = NEVER, len(nodes) + i
    if 0 <= nodes[i, DEGREE] <= WIDEST:
        rank = ((nodes[i, MISSING] * (WIDEST + 1) + nodes[i, DEGREE]) << UNKNOWN_BITS) + (i ^ salt)
    while node and ranks[node] != rank:
        ranks[node] = rank
        rank = rank if rank < ranks[node ^ 1] else ranks[node ^ 1]
        node >>= 1
