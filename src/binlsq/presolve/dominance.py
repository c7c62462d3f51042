"""Shrinks the box by dominance and by probing. Each step keeps some best point inside it."""

import numpy as np

from binlsq.model.graph import Graph
from binlsq.model.pairwise import ERROR, STEP, UNARY
from binlsq.model.run import Run
from binlsq.model.slices import SLICE, as_int, in_slices, unsigned
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import inner, kernel, subroutine

# Another pass is made while the last one removed this share of the levels still in doubt.
WORTHWHILE = 0.02
# What one probe may follow, in unknowns narrowed and in edges read: its reach against its cost.
PROBE_CHANGES, PROBE_WORK = 32, 20_000
# A pass of probing may read this many edges, and this many more for each level that it drops.
PATIENCE, REWARD = 1_000_000, 20_000


def presolve(run: Run, graph: Graph, model: Floats, box: Ints, probing: bool) -> None:
    """Drop the levels that are dominated, at once or, if `probing`, by their consequences."""
    trail = np.empty((PROBE_CHANGES, 3), np.int64)
    in_doubt = (box[:, 1] - box[:, 0]).sum()
    for patience in (0, PATIENCE) if probing else (0,):
        while in_doubt:
            left = np.array([patience])
            in_slices(run, len(box), _narrow_each, graph, model, box, trail, left)
            before, in_doubt = in_doubt, (box[:, 1] - box[:, 0]).sum()
            if before - in_doubt < WORTHWHILE * before:
                break


@kernel
def _narrow_each(
    graph: Graph, model: Floats, box: Ints, trail: Ints, patience: Ints, first: int
) -> int:
    """Narrow each range and, while there is patience, probe its two ends.

    A probe supposes that the unknown is at that end, and sees whether it would leave.
    """
    work = 0
    for i in range(first, len(box)):
        if work > SLICE // 8:
            return i
        work += graph.starts[i + 1] - graph.starts[i] + 1
        if box[i, 0] < box[i, 1]:
            box[i, 0], box[i, 1] = _undominated(graph, model, box, i)
        for end in range(2):
            low, high = box[i, 0], box[i, 1]
            if low == high or patience[0] <= 0:
                break
            trail[0, 0], box[i, 1 - end] = i, box[i, end]
            changes, spent = _draw_consequences(graph, model, box, trail)
            box[i, 0], box[i, 1] = low, high
            needed = _undominated(graph, model, box, i)
            for change in range(changes - 1, 0, -1):
                j = trail[change, 0]
                box[j, 0], box[j, 1] = trail[change, 1], trail[change, 2]
            work += spent
            patience[0] -= spent
            if needed[end] != box[i, end]:
                box[i, end] += 1 - 2 * end
                patience[0] += REWARD
    return len(box)


@subroutine
def _undominated(graph: Graph, model: Floats, box: Ints, i: int) -> tuple[int, int]:
    """The range of levels that unknown i needs, given the ranges of its neighbours.

    Moving it by d changes the edge terms by 2·d·field, where field = Σⱼ Gᵢⱼ zⱼ.
    """
    least = most = magnitude = 0.0
    for edge in range(unsigned(graph.starts[i]), unsigned(graph.starts[i + 1])):
        j, weight = np.uint32(graph.places[edge]), graph.weight[edge]
        down, up = model[j, unsigned(box[j, 0]), STEP], model[j, unsigned(box[j, 1]), STEP]
        least += weight * (down if weight > 0.0 else up)
        most += weight * (up if weight > 0.0 else down)
        magnitude += graph.norm[j] * (abs(down) + abs(up))
    slack = graph.rounding * graph.norm[i] * magnitude
    low, high = box[i, 0], box[i, 1]
    # Adjacent levels suffice when the cost is linear, which makes the unary term convex.
    while low < high and _is_no_worse(model, i, low + 1, low, most + slack):
        low += 1
    while low < high and _is_no_worse(model, i, high - 1, high, least - slack):
        high -= 1
    return low, high


@inner
def _is_no_worse(model: Floats, i: int, level: int, other: int, field: float) -> bool:
    change = model[i, level, UNARY] - model[i, other, UNARY]
    change += 2.0 * (model[i, level, STEP] - model[i, other, STEP]) * field
    return bool(change + model[i, level, ERROR] + model[i, other, ERROR] <= 0.0)


@inner
def _draw_consequences(graph: Graph, model: Floats, box: Ints, trail: Ints) -> tuple[int, int]:
    """Narrow outwards from trail[0], recording (unknown, low, high) before each change."""
    done, changes, work = 0, 1, 1
    while done < changes:
        i = trail[done, 0]
        done += 1
        for edge in range(unsigned(graph.starts[i]), unsigned(graph.starts[i + 1])):
            j = as_int(graph.places[edge])
            work += 1
            if changes == len(trail) or work > PROBE_WORK:
                return changes, work
            if box[j, 0] < box[j, 1]:
                low, high = _undominated(graph, model, box, j)
                work += graph.starts[j + 1] - graph.starts[j]
                if high - low < box[j, 1] - box[j, 0]:
                    trail[changes, 0], trail[changes, 1], trail[changes, 2] = (
                        j,
                        box[j, 0],
                        box[j, 1],
                    )
                    box[j, 0], box[j, 1] = low, high
                    changes += 1
    return changes, work
