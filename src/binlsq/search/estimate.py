"""Estimates a tree's size without walking it.

These are Knuth's probes with resampling: at each depth a weighted sample of the probes' children
stands for all the nodes there. Most nodes lie just under the limit and soon die, while the few far
under it have most of the descendants, so the sample leans towards those.
"""

from typing import NamedTuple

import numpy as np

from binlsq.runtime.arrays import Floats, Records, record
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.lanes import WIDTH, index, lane_matrix, load, store
from binlsq.search.tree import Tree, child_value

# Paths followed side by side. The error falls with the root of this, and the cost grows with it.
PROBES = 24
# A child's chance of being kept grows with this power of its distance from the limit.
LEANING = 4
_GOLDEN = 0.6180339887498949

_PROBE = record(value=float, weight=float, promise=float, parent=int, level=int)


class Probes(NamedTuple):
    """The probes, their children, and a row of the tree's sums for two generations of probes."""

    alive: Records
    children: Records
    sums: Floats


def new_probes(n: int, most_levels: int) -> Probes:
    children = np.zeros(PROBES * most_levels, _PROBE)
    return Probes(np.zeros(PROBES, _PROBE), children, lane_matrix(2 * PROBES, n))


@kernel
def estimate_nodes(tree: Tree, probes: Probes) -> float:
    """The number of nodes under the limit, ignoring the constraints."""
    header, (alive, children, sums) = tree.header[0], probes
    count, nodes, phase = 1, 0.0, 0.5
    for j in range(0, header.depth, WIDTH):
        store(sums, 0, j, load(tree.sums, 0, j))
    alive[0].value, alive[0].weight = header.offset, 1.0
    for d in range(header.depth):
        old, new, born = index(d % 2 * PROBES), index((d + 1) % 2 * PROBES), 0
        for i in range(count):
            for level in range(index(tree.steps[d].low), tree.steps[d].high + 1):
                child = children[index(born)]
                child.value = child_value(tree, d, level, sums[old + i, d], alive[i].value)
                child.weight, child.parent, child.level = alive[i].weight, old + i, level
                room = (header.limit - child.value) / (header.limit - header.offset)
                child.promise = child.weight * room**LEANING
                nodes += child.weight if room > 0 else 0.0
                born += room > 0
        stride, phase = _stride(children, born), (phase + _GOLDEN) % 1
        due, count = phase, 0
        for i in range(born):
            child = children[i]
            chance = min(child.promise / stride, 1.0) if stride > 0 else 1.0
            due -= chance
            if due < 0 and count < PROBES:
                point = tree.options[d, index(child.level)].point
                for j in range((d + 1) & -WIDTH, header.depth, WIDTH):
                    lanes = load(sums, child.parent, j) - load(tree.factor, d, j) * point
                    store(sums, new + count, j, lanes)
                probe = alive[index(count)]
                probe.value, probe.weight = child.value, child.weight / chance
                due, count = due + 1, count + 1
    return nodes


@inner
def _stride(children: Records, born: int) -> float:
    """The promise from which a child is surely kept, so that about PROBES are kept in all."""
    stride = np.inf if born > PROBES else 0.0
    for _ in range(4 if born > PROBES else 0):
        places, shared = PROBES, 0.0
        for i in range(born):
            places -= children[i].promise >= stride
            shared += children[i].promise if children[i].promise < stride else 0.0
        stride = shared / max(places, 1)
    return stride
