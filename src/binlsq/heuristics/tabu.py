"""Tabu search on a dense Gram matrix G = AᵀA.

Each step makes the best move of an unknown that has not moved lately, uphill if need be. A broken
constraint draws a penalty that grows until a further move mends it, so with `ones` or one of each
group the steps pair up into swaps. Only allowed points are recorded.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.heuristics.moves import (
    SLICE,
    Moves,
    blank_moves,
    fresh_dice,
    level_after,
    list_moves,
    move_to,
    put,
    roll,
    seed_of,
)
from binlsq.linalg.gram import dense_gram
from binlsq.linalg.sparse import entry_at
from binlsq.model.activity import Activity, activity_at, excess
from binlsq.model.problem import Problem
from binlsq.model.run import Run, Solve, Steps
from binlsq.runtime.arrays import Array, Floats, Ints
from binlsq.runtime.jit import inner, kernel

# A moved unknown rests for TENURE steps and up to SPREAD more: longer roams, shorter digs.
TENURE, SPREAD = 2, 6
# Steps without a record before the walk restarts near its best point.
STALL = 20
# A restart moves up to this many unknowns, each the most doubtful of DRAWS drawn at random.
KICK, DRAWS = 4, 8
# One restart in BOLD_EVERY multiplies SPREAD and STALL by BOLDNESS, to leave a wide basin.
BOLD_EVERY, BOLDNESS = 8, 3
# The penalty rises while a row stays broken and falls otherwise: slower roams further outside.
TIGHTEN, LOOSEN = 1.2, 0.95
# A record must beat the last by this share of the move that makes it, or it may be rounding.
NOISE = 1e-11
# The work of one turn beside an exact search, and the turns after which it has nothing to add.
TURN, MOST_TURNS = 4e6, 500

# The entries of `Walk.tally`. VALUE and RECORD are measured from the starting point.
VALUE, RECORD, PRESSURE, NOW, RESTART_AT, RANGE = range(6)

# A float's bits, made to sort as integers, carry the move's number in their low end.
MAGNITUDE = 2**63 - 1
NUMBER = 2**20 - 1


class Walk(NamedTuple):
    """A tabu search under way."""

    gram: Floats
    guide: Floats
    harm: Floats  # What each move would add to the weighted excess of the constraints.
    best: Ints
    free_at: Ints  # The step at which each unknown may move again.
    plan: Ints  # The unknown and the level of each move in the coming step.
    tally: Floats
    dice: Array


class Tabu:
    """The workspace of walks on a run's problem. `gram` is a C-contiguous AᵀA, and is only read."""

    def __init__(self, run: Run, gram: Floats | None = None) -> None:
        problem, n = run.problem, run.problem.n
        gram = dense_gram(problem.A, run.tick) if gram is None else gram
        self.run, self.moves, self.step_work = run, blank_moves(problem), step_work(problem)
        lists = np.empty(n, np.int64), np.empty(n, np.int64), np.empty((n + KICK, 2), np.int64)
        harm = np.zeros(self.moves.step.shape)
        self.walk = Walk(gram, np.empty(n), harm, *lists, np.empty(6), fresh_dice(run))

    def improve(self, effort: float, guide: Floats | None = None) -> None:
        """Make about `effort` moves for each unknown, and offer the best allowed point met.

        Args:
            guide: A relaxed x to start from, rounded; values far from a level are the least
                certain. Without it the walk starts from the incumbent, or the levels nearest 0.
        """
        run, problem, walk, n = self.run, self.run.problem, self.walk, self.run.problem.n
        if guide is None and run.choice is not None:
            start, offered, guide = run.choice, 0.0, problem.values(run.choice)
        else:
            guide = np.zeros(n) if guide is None else guide
            start, offered = problem.nearest(guide), math.inf
        move_to(self.moves, problem, start)
        walk.guide[:], walk.tally[NOW], walk.dice[0] = guide, 0, seed_of(run)
        limits, steps = activity_at(problem, start), max(1, int(effort * n))
        while steps > 0 and not run.settled:
            count = min(steps, 1 + SLICE // self.step_work)
            advance(walk, self.moves, limits, count)
            steps -= count
            if walk.tally[RECORD] < offered:
                offered = walk.tally[RECORD]
                run.offer(walk.best)
            run.tick(1 + count // n, count * self.step_work)


def improve(
    run: Run, effort: float, guide: Floats | None = None, gram: Floats | None = None
) -> None:
    """One walk of a `Tabu`."""
    Tabu(run, gram).improve(effort, guide)


def keep_improving(run: Run, solve: Solve) -> Steps:
    """Walk from the incumbent again and again, for a bounded work in all."""
    problem, tabu = run.problem, Tabu(run)
    effort = max(TURN / tabu.step_work / problem.n, 1.0)
    for _ in range(min(MOST_TURNS, math.prod(problem.counts[:64].tolist()) // 4096 + 1)):
        tabu.improve(effort)
        yield None
    return None


def step_work(problem: Problem) -> int:
    """The work of one tabu move."""
    rows = problem.rows
    checks = 0 if rows is None else rows.matrix.indptr[-1] + 20 * len(rows.lower)
    return int(50 + (problem.n + 2 * checks) * (1 if problem.levels.shape[1] <= 2 else 2))


@kernel
def advance(walk: Walk, moves: Moves, limits: Activity, steps: int) -> None:
    """Make `steps` more steps, keeping `walk.best` the best allowed point so far."""
    tally, n, outside, trace = walk.tally, len(moves.choice), 0.0, 0.0
    for i in range(n):
        list_moves(moves, i, walk.gram[i, i])
        trace += walk.gram[i, i] * moves.step[0, i] * moves.step[0, i]
    if tally[NOW] == 0:
        tally[VALUE], tally[RECORD], tally[RESTART_AT], tally[RANGE] = 0.0, np.inf, 0, 1
        for i in range(n):
            walk.best[i], walk.free_at[i] = moves.choice[i], 0
        tally[PRESSURE] = trace / n if trace > 0.0 else 1.0
    noise = 0.0
    for step in range(steps + 1):
        if len(limits.lower):
            before, outside = outside, _list_harm(walk.harm, moves.step, limits)
            if 0.0 < before <= outside and tally[PRESSURE] < 1e100:
                tally[PRESSURE] *= TIGHTEN
            elif outside == 0.0 and tally[PRESSURE] > 1e-100:
                tally[PRESSURE] *= LOOSEN
        if outside == 0.0 and tally[VALUE] < tally[RECORD] - noise:
            tally[RECORD], tally[RESTART_AT] = tally[VALUE], tally[NOW] + STALL
            for i in range(n):
                walk.best[i] = moves.choice[i]
        if step < steps:
            tally[NOW] += 1
            if tally[NOW] > tally[RESTART_AT] and tally[RECORD] < np.inf:
                planned = _plan_restart(walk, moves)
            else:
                planned = _plan_best_move(walk, moves, outside)
            for k in range(planned):
                noise = NOISE * _move(walk, moves, limits, walk.plan[k, 0], walk.plan[k, 1])


@inner
def _plan_best_move(walk: Walk, moves: Moves, outside: float) -> int:
    """Plan the best move that is not tabu, or that sets a record. Returns how many: 1 or 0.

    A minimum over integers vectorises where one over floats, with its position, does not.
    """
    tally, n = walk.tally, len(moves.choice)
    now, pressure, record = int(tally[NOW]), tally[PRESSURE], tally[RECORD] - tally[VALUE]
    least: int = MAGNITUDE
    for side in range(len(moves.step)):
        for i in range(n):
            base, harm = moves.base[side, i], walk.harm[side, i]
            change = base + moves.step[side, i] * moves.slope[i]
            aspires = (change + NOISE * abs(base) < record) & (harm + outside <= 0.0)
            free = aspires | (walk.free_at[i] <= now)
            bits = np.float64(change + pressure * harm if free else np.inf).view(np.int64)
            key = ((bits ^ ((bits >> 63) & MAGNITUDE)) & ~NUMBER) | (side * n + i)
            least = key if key < least else least  # type: ignore[assignment]
    side = int(least & NUMBER >= n)
    i = (least & NUMBER) - side * n
    walk.plan[0, 0], walk.plan[0, 1] = i, level_after(moves, i, moves.step[side, i])
    _rest(walk, i)
    return int(moves.step[side, i] != 0.0)


@inner
def _plan_restart(walk: Walk, moves: Moves) -> int:
    """Plan to go back to the best point, and move a few unknowns that are far from the guide."""
    best, planned, n = walk.best, 0, len(walk.best)
    walk.tally[RANGE] = BOLDNESS if roll(walk.dice, BOLD_EVERY) == 0 else 1
    walk.tally[RESTART_AT] = walk.tally[NOW] + STALL * walk.tally[RANGE]
    for i in range(n):
        walk.plan[planned, 0], walk.plan[planned, 1], walk.free_at[i] = i, best[i], 0
        planned += moves.choice[i] != best[i]
    for _ in range(1 + roll(walk.dice, KICK)):
        most = -np.inf
        for _ in range(DRAWS):
            i = roll(walk.dice, n)
            level = 1 - best[i] if len(moves.step) == 1 else best[i] + 2 * roll(walk.dice, 2) - 1
            if 0 <= level < moves.counts[i]:
                here = moves.levels[i, best[i]]
                doubt = (walk.guide[i] - here) / (moves.levels[i, level] - here)
                if doubt > most:
                    walk.plan[planned, 0], walk.plan[planned, 1], most = i, level, doubt
        if most > -np.inf:
            _rest(walk, walk.plan[planned, 0])
            planned += 1
    return planned


@inner
def _rest(walk: Walk, i: int) -> None:
    spread, most = int(SPREAD * walk.tally[RANGE]), len(walk.best) // 2
    rest = TENURE + roll(walk.dice, spread if spread < most else most)
    walk.free_at[i] = int(walk.tally[NOW]) + rest


@inner
def _move(walk: Walk, moves: Moves, limits: Activity, i: int, level: int) -> float:
    """Put unknown i on `level`, keeping the value, slope and activity true.

    Returns the move's curvature, the scale of its rounding.
    """
    n = len(moves.choice)
    step, change = put(moves, i, level, walk.gram[i, i])
    walk.tally[VALUE] += change
    for j in range(n):
        moves.slope[j] += 2 * step * walk.gram[i, j]
    for row in range(len(limits.lower)):
        limits.activity[row] += step * entry_at(limits.rows, row, i)
    return step * step * walk.gram[i, i]


@inner
def _list_harm(harm: Floats, step: Floats, limits: Activity) -> float:
    """The weighted excess of the point, after writing down what each move would add to it."""
    rows, outside, n = limits.rows, 0.0, step.shape[1]
    for side in range(len(step)):
        outside = 0.0
        for i in range(n):
            harm[side, i] = 0.0
        for row in range(len(limits.lower)):
            activity = limits.activity[row]
            lower = limits.lower[row]
            upper = limits.upper[row]
            weight, now = limits.weight[row], excess(activity, lower, upper)
            outside += weight * now
            entries = rows.entries[rows.starts[row] : rows.starts[row + 1]]
            for k in range(len(entries)):
                # The compiler splits off the case of a full row, and vectorises it.
                i = k if len(entries) == n else rows.places[rows.starts[row] + k]
                after = excess(activity + entries[k] * step[side, i], lower, upper)
                harm[side, i] += weight * (after - now)
    return outside
