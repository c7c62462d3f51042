"""The price of leaving edges out: a charge on each unknown that moves, covering their terms."""

import math

import numpy as np

from binlsq.model.graph import Graph
from binlsq.model.pairwise import STEP
from binlsq.model.run import Run
from binlsq.model.slices import SLICE, in_slices, unsigned
from binlsq.runtime.arrays import Bools, Floats, Ints
from binlsq.runtime.jit import kernel


def lost_edge_prices(
    run: Run, graph: Graph, model: Floats, box: Ints, left_out: Bools, strain: Floats, lost: Floats
) -> None:
    """Set `lost` so that, in the box, the terms of the edges `left_out` are at least −Σ lost·z².

    An unknown with more `strain` leaves more of each price to its neighbour.
    """
    lost.fill(0.0)
    load = np.zeros(len(box))
    in_slices(run, 2 * len(box), _share_prices, graph, model, box, left_out, strain, load, lost)


@kernel
def _share_prices(
    graph: Graph,
    model: Floats,
    box: Ints,
    left_out: Bools,
    strain: Floats,
    load: Floats,
    lost: Floats,
    first: int,
) -> int:
    """A first round of turns sums each unknown's `load` of cosines; a second shares each price.

    An edge whose term cannot be negative in the box is free. Otherwise 2|zᵢzⱼ| ≤ t·zᵢ² + zⱼ²/t
    for any t > 0, and the end with the lighter load for its size pays more. If each end has
    only one way to move, any split of the whole term between the two will do.
    """
    n, work = len(box), 0
    for turn in range(first, 2 * n):
        if work > SLICE:
            return turn
        i = turn if turn < n else turn - n
        fall, rise = -model[i, box[i, 0], STEP], model[i, box[i, 1], STEP]
        work += graph.starts[i + 1] - graph.starts[i] + 8
        for edge in range(unsigned(graph.starts[i]), unsigned(graph.starts[i + 1])):
            if not left_out[edge]:
                continue
            j, weight = np.uint32(graph.places[edge]), graph.weight[edge]
            down, up = -model[j, box[j, 0], STEP], model[j, box[j, 1], STEP]
            against, along = (down, up) if weight > 0.0 else (up, down)
            if not ((rise > 0.0) & (against > 0.0) | (fall > 0.0) & (along > 0.0)):
                continue
            weight = abs(weight) * (1.0 + graph.rounding)
            if turn < n:
                cosine = weight / graph.norm[i] / graph.norm[j] + graph.rounding
                load[i] += cosine * strain[i]
                load[j] += cosine * strain[j]
                continue
            ratio = graph.norm[i] / graph.norm[j]
            if box[i, 1] - box[i, 0] == 1 and box[j, 1] - box[j, 0] == 1:
                steps = (fall + rise) / (down + up)
                odds = ratio * steps * load[j] / load[i]
                lost[i] += 2.0 * weight / (1.0 + 1.0 / odds) / steps
                lost[j] += 2.0 * weight / (1.0 + odds) * steps
            else:
                ratio *= math.sqrt(load[j] / load[i])
                lost[i] += weight * ratio
                lost[j] += weight / ratio
    return 2 * n
