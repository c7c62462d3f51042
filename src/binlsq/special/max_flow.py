"""Maximum flow in whole numbers, by Boykov and Kolmogorov's two search trees (2004)."""

from typing import NamedTuple

import numpy as np

from binlsq.model.run import Run
from binlsq.model.slices import SLICE
from binlsq.runtime.arrays import Array, Ints
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.lanes import index

# A node's parent is an arc, or one of these.
TERMINAL, ORPHAN = -1, -2
# The columns of `Network.nodes`. SIDE is 1 in the source's tree, −1 in the sink's, and else 0.
SIDE, PARENT, STAMP, DEPTH, ACTIVE, QUEUE, ORPHANS = range(7)
# The entries of `Network.tally`.
FRONT, WAITING, TIME, LOST, WORK = range(5)


class Network(NamedTuple):
    """Node i's arcs begin at `starts[i]`, and `capacity` is what each can still carry.

    Attributes:
        sister: The arc the other way.
        excess: What the source can still send to each node, or if negative what it can to the sink.
    """

    starts: Ints
    heads: Array
    sister: Array
    capacity: Ints
    excess: Ints
    nodes: Array
    tally: Ints


def minimum_cut(run: Run, starts: Ints, heads: Array, capacity: Ints, excess: Ints) -> Array:
    """Saturate a network in which every arc has a reverse, and return each node's SIDE.

    The nodes of side 1 are those that the source still reaches. `capacity` and `excess` change.
    """
    n = len(excess)
    sister, nodes = np.empty(len(heads), np.int32), np.zeros((n, 8), np.int32)
    network = Network(
        starts,
        heads.astype(np.int32, copy=False),
        sister,
        capacity,
        excess,
        nodes,
        np.zeros(5, np.int64),
    )
    _begin(network, starts[:-1].copy(), np.empty((2, len(heads)), np.int32), np.empty(n, np.int32))
    while network.tally[WAITING]:
        _augment(network, int(network.tally[WORK]) + SLICE)
        run.tick(1)
    run.budget.work += 5 * int(network.tally[WORK])
    return nodes[:, SIDE]


@kernel
def _begin(network: Network, filled: Ints, incoming: Array, arc_to: Array) -> None:
    """Pair the arcs, send what one arc can carry, and make a root of each node with an excess."""
    starts, heads, sister, capacity, excess, nodes, _ = network
    for i in range(len(excess)):
        for arc in range(starts[i], starts[i + 1]):
            j = index(heads[arc])
            incoming[0, filled[j]], incoming[1, filled[j]] = i, arc
            filled[j] += 1
    for i in range(len(excess)):
        for arc in range(starts[i], starts[i + 1]):
            arc_to[index(heads[arc])] = arc
        for place in range(starts[i], starts[i + 1]):
            sister[index(incoming[1, place])] = arc_to[index(incoming[0, place])]
    for i in range(len(excess)):
        for arc in range(starts[i], starts[i + 1]):
            flow = max(min(excess[i], -excess[index(heads[arc])], capacity[arc]), 0)
            excess[i], excess[index(heads[arc])] = (
                excess[i] - flow,
                excess[index(heads[arc])] + flow,
            )
            capacity[arc] -= flow
            capacity[index(sister[arc])] += flow
    for i in range(len(excess)):
        if excess[i]:
            nodes[i, SIDE], nodes[i, PARENT], nodes[i, DEPTH] = np.sign(excess[i]), TERMINAL, 1
            _activate(network, i)


@inner
def _activate(network: Network, i: int) -> None:
    nodes, tally = network.nodes, network.tally
    if not nodes[i, ACTIVE]:
        place = tally[FRONT] + tally[WAITING]
        nodes[i, ACTIVE], nodes[index(place - len(nodes) * (place >= len(nodes))), QUEUE] = 1, i
        tally[WAITING] += 1


@inner
def _outward(network: Network, arc: int, side: int) -> int:
    """The arc that would carry flow if a tree of this side grew along `arc`."""
    return index(arc if side > 0 else network.sister[arc])


@kernel
def _augment(network: Network, stop: int) -> None:
    """Grow the trees from the active nodes, and send flow wherever they meet, until `stop`."""
    starts, heads, sister, capacity, _, nodes, tally = network
    while tally[WAITING] and tally[WORK] < stop:
        i = index(nodes[index(tally[FRONT]), QUEUE])
        side, bridge = nodes[i, SIDE], -1
        for arc in range(index(starts[i]), starts[i + 1] if side else 0):
            j = index(heads[arc])
            if capacity[_outward(network, arc, side)] == 0:
                continue
            if nodes[j, SIDE] == -side:
                bridge = _outward(network, arc, side)
                break
            nearer = nodes[j, STAMP] <= nodes[i, STAMP] and nodes[j, DEPTH] > nodes[i, DEPTH] + 1
            if nodes[j, SIDE] == 0:
                _activate(network, j)
            if nodes[j, SIDE] == 0 or nearer:
                nodes[j, SIDE], nodes[j, PARENT] = side, sister[arc]
                nodes[j, STAMP], nodes[j, DEPTH] = nodes[i, STAMP], nodes[i, DEPTH] + 1
        tally[WORK] += starts[i + 1] - starts[i] + 1
        if bridge < 0:
            nodes[i, ACTIVE], tally[WAITING] = 0, tally[WAITING] - 1
            tally[FRONT] = 0 if tally[FRONT] + 1 == len(nodes) else tally[FRONT] + 1
            continue
        tally[TIME] += 1
        _send(network, index(bridge))
        while tally[LOST]:
            tally[LOST] -= 1
            _adopt(network, index(nodes[index(tally[LOST]), ORPHANS]))


@inner
def _orphan(network: Network, i: int) -> None:
    network.nodes[i, PARENT], network.nodes[index(network.tally[LOST]), ORPHANS] = ORPHAN, i
    network.tally[LOST] += 1


@inner
def _send(network: Network, bridge: int) -> None:
    """Saturate the path through `bridge`. A node whose way to its root is full is an orphan."""
    _, heads, sister, capacity, excess, nodes, tally = network
    flow = capacity[bridge]
    for turn in range(4):  # Find the bottleneck in each tree, and then send it in each.
        side = 1 - 2 * (turn & 1)
        i = index(heads[index(sister[bridge])] if side > 0 else heads[bridge])
        while nodes[i, PARENT] != TERMINAL:
            parent = nodes[i, PARENT]
            arc = _outward(network, index(parent), -side)
            if turn < 2:
                flow = min(flow, capacity[arc])
            else:
                capacity[arc] -= flow
                capacity[index(sister[arc])] += flow
                if capacity[arc] == 0:
                    _orphan(network, i)
            i = index(heads[index(parent)])
            tally[WORK] += 1
        if turn < 2:
            flow = min(flow, side * excess[i])
        else:
            excess[i] -= side * flow
            if excess[i] == 0:
                _orphan(network, i)
    capacity[bridge] -= flow
    capacity[index(sister[bridge])] += flow


@inner
def _adopt(network: Network, i: int) -> None:
    """Give an orphan the parent nearest its root, or free it and orphan its children."""
    starts, heads, _, capacity, _, nodes, tally = network
    side, best, least = nodes[i, SIDE], ORPHAN, len(nodes) + 1
    for arc in range(index(starts[i]), starts[i + 1]):
        j = index(heads[arc])
        if nodes[j, SIDE] == side and capacity[_outward(network, arc, -side)]:
            depth = _depth(network, j)
            best, least = (arc, depth) if 0 < depth < least else (best, least)
    tally[WORK] += starts[i + 1] - starts[i]
    if best != ORPHAN:
        nodes[i, PARENT], nodes[i, STAMP], nodes[i, DEPTH] = best, tally[TIME], least + 1
        return
    nodes[i, SIDE] = 0
    for arc in range(index(starts[i]), starts[i + 1]):
        j = index(heads[arc])
        if nodes[j, SIDE] == side:
            if capacity[_outward(network, arc, -side)]:
                _activate(network, j)
            if nodes[j, PARENT] >= 0 and heads[index(nodes[j, PARENT])] == i:
                _orphan(network, j)


@inner
def _depth(network: Network, first: int) -> int:
    """The distance to the root, which is noted along the way, or 0 if an orphan is on the way."""
    nodes, now, j, depth = network.nodes, network.tally[TIME], first, 0
    while nodes[j, STAMP] != now and nodes[j, PARENT] >= 0:
        j, depth = index(network.heads[index(nodes[j, PARENT])]), depth + 1
    network.tally[WORK] += depth
    if nodes[j, PARENT] == ORPHAN:
        return 0
    if nodes[j, PARENT] == TERMINAL:
        nodes[j, STAMP], nodes[j, DEPTH] = now, 1
    total, j = depth + nodes[j, DEPTH], first
    for step in range(depth):
        nodes[j, STAMP], nodes[j, DEPTH] = now, total - step
        j = index(network.heads[index(nodes[j, PARENT])])
    return total
