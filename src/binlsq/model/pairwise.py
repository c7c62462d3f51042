"""The objective as a sum over unknowns and edges, measured from a point called the centre.

With z = x − centre, r = A·centre − b and G = AᵀA,

    objective(x) − objective(centre) = Σᵢ unaryᵢ(zᵢ) + Σᵢ<ⱼ 2 Gᵢⱼ zᵢ zⱼ.

An unknown that stays at the centre adds exact zeros, so every rounding error can be charged to
an unknown that moves. That is why a proof about the centre survives the forming of G.
"""

from typing import NamedTuple

import numpy as np

from binlsq.linalg.sparse import Lines
from binlsq.model.graph import Pattern
from binlsq.model.run import Run
from binlsq.model.slices import SLICE, breathe, in_slices, unsigned
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import kernel

# A model is an array with these three numbers for each unknown and level.
STEP = 0  # z.
UNARY = 1
ERROR = 2  # Summed over a point, bounds the rounding in its unary and edge terms.


class Centred(NamedTuple):
    model: Floats
    residual: Floats
    objective: float
    room: Floats  # For each component, its rows' squared error and its cost above the least.


def centred_at(run: Run, pattern: Pattern, centre: Ints, label: Ints, cost: Floats) -> Centred:
    """The model of the squared error plus `cost`, which is shaped like the problem's."""
    problem = run.problem
    residual = problem.A @ problem.values(centre) - problem.b
    count = label[label.argmax()] + 1
    breathe(run)
    model, room, price = np.empty((*cost.shape, 3)), np.zeros(count), np.empty(len(cost))
    unclaimed = residual * residual
    sse = float(residual @ residual)
    given = (pattern.columns, pattern.square, pattern.longest_row, pattern.graph.rounding)
    point = (residual, centre, label, problem.levels, cost)
    in_slices(run, len(cost), _tabulate, *given, *point, model, price, unclaimed, room)
    return Centred(model, residual, sse + float(price.sum()), room)


@kernel
def _tabulate(
    columns: Lines,
    square: Floats,
    longest_row: float,
    rounding: float,
    residual: Floats,
    centre: Ints,
    label: Ints,
    levels: Floats,
    cost: Floats,
    model: Floats,
    price: Floats,
    unclaimed: Floats,
    room: Floats,
    first: int,
) -> int:
    """The edge terms' error is charged by Σᵢⱼ (|A|ᵀ|A|)ᵢⱼ|zᵢzⱼ| ≤ longest row · Σᵢ Gᵢᵢzᵢ²."""
    n, most = levels.shape
    for i in range(first, n):
        if columns.starts[i] - columns.starts[first] + 4 * (i - first) * most > SLICE:
            return i
        slope = magnitude = claimed = saving = 0.0
        for entry in range(unsigned(columns.starts[i]), unsigned(columns.starts[i + 1])):
            row = np.uint32(columns.places[entry])
            term = 2.0 * columns.entries[entry] * residual[row]
            slope += term
            magnitude += abs(term)
            if label[i] >= 0:
                claimed, unclaimed[row] = claimed + unclaimed[row], 0.0
        price[i] = cost[i, centre[i]]
        for level in range(most):
            z = levels[i, level] - levels[i, centre[i]]
            dearer, curve = cost[i, level] - price[i], square[i] * z * z
            scale = (longest_row + 1.0) * curve + magnitude * abs(z) + abs(dearer)
            if z != 0.0:
                scale += abs(price[i])
            model[i, level, STEP] = z
            model[i, level, UNARY] = curve + slope * z + dearer
            model[i, level, ERROR] = rounding * scale
            saving = -dearer if -dearer > saving else saving
        if label[i] >= 0:
            room[label[i]] += claimed + saving
    return n
