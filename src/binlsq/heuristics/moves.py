"""A point together with the price of each move away from it.

A move takes one unknown to a neighbouring level. With G = AᵀA and slope = 2Aᵀ(Ax − b), a step δ of
unknown i changes the objective by δ·slope[i] + base, where base = δ²·G[i,i] + the change of cost.
Two steps together change it by the sum of the two, plus 2·δᵢ·δⱼ·G[i,j].
"""

from typing import NamedTuple

import numpy as np

from binlsq.model.problem import Problem
from binlsq.model.run import Run
from binlsq.runtime.arrays import Array, Floats, Ints
from binlsq.runtime.jit import inner

# Work is counted in entries touched, about a nanosecond each. A kernel does this much between two
# looks at the clock.
SLICE = 8_000_000

# Knuth's linear congruential generator for MMIX. Only its high bits are used.
MULTIPLIER = np.uint64(6364136223846793005)
INCREMENT = np.uint64(1442695040888963407)
LOW_BITS = np.uint64(11)


class Moves(NamedTuple):
    """`step` and `base` are (sides, n): one side if no unknown has three levels, else down and up.

    A move that would leave the levels has step 0 and an infinite base.
    """

    levels: Floats
    counts: Ints
    cost: Floats
    choice: Ints
    slope: Floats
    step: Floats
    base: Floats


def blank_moves(problem: Problem) -> Moves:
    n, unknowns = problem.n, (problem.levels, problem.counts, problem.cost)
    shape = (1 if problem.levels.shape[1] <= 2 else 2, n)
    return Moves(*unknowns, np.empty(n, np.int64), np.empty(n), np.empty(shape), np.empty(shape))


def move_to(moves: Moves, problem: Problem, start: Ints) -> Moves:
    """Make it the state at `start`, but for `list_moves`, which a kernel calls for each i."""
    residual = problem.A.dot(problem.values(start)) - problem.b
    moves.choice[:], moves.slope[:] = start, (residual + residual) @ problem.A
    return moves


@inner
def list_moves(moves: Moves, i: int, curvature: float) -> None:
    """Write down the moves of unknown i, whose G[i,i] is `curvature`."""
    old, sides = moves.choice[i], len(moves.step)
    for side in range(sides):
        level = 1 - old if sides == 1 else old + 2 * side - 1
        step, base = 0.0, np.inf
        if 0 <= level < moves.counts[i]:
            step = moves.levels[i, level] - moves.levels[i, old]
            base = step * step * curvature + (moves.cost[i, level] - moves.cost[i, old])
        moves.step[side, i], moves.base[side, i] = step, base


@inner
def level_after(moves: Moves, i: int, step: float) -> int:
    return moves.choice[i] + (1 if step > 0.0 else -1)


@inner
def put(moves: Moves, i: int, level: int, curvature: float) -> tuple[float, float]:
    """Put unknown i on `level`. Returns the step and the objective's change.

    The caller then adds 2·step·G[i] to the slope.
    """
    old, moves.choice[i] = moves.choice[i], level
    step = moves.levels[i, level] - moves.levels[i, old]
    price = moves.cost[i, level] - moves.cost[i, old]
    list_moves(moves, i, curvature)
    return step, step * (moves.slope[i] + step * curvature) + price


def seed_of(run: Run) -> int:
    """A generator's state that depends on the seed and on the work done, so that calls differ."""
    return hash((run.budget.seed, run.budget.nodes)) % 2**64


def fresh_dice(run: Run) -> Array:
    return np.array([seed_of(run)], np.uint64)


@inner
def roll(dice: Array, faces: int) -> int:
    """A random number from 0 to faces − 1."""
    dice[0] = dice[0] * MULTIPLIER + INCREMENT
    return int(np.int64(dice[0] >> LOW_BITS) * 2.0**-53 * faces)
