"""Simulated annealing, with moves of one unknown or of a pair.

The second unknown of a pair is strongly coupled to the first, so that the two nearly cancel, or it
mends the constraint that the first would break. Single moves alone stall on blurred data.

A broken constraint draws a penalty, which adapts so that each row is broken at most about half the
time. At the end the penalties only grow, until the point is allowed.
"""

from typing import NamedTuple

import numpy as np

from binlsq.heuristics.couplings import Couplings, add_column, bond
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
)
from binlsq.linalg.sparse import Lines, entry_at
from binlsq.model.activity import (
    Activity,
    activity_at,
    excess,
    harm_of,
    memberships_of,
    shift,
    spacing,
)
from binlsq.model.pace import paced
from binlsq.model.run import Run
from binlsq.runtime.arrays import Array, Floats, Ints
from binlsq.runtime.jit import inner, kernel

# Heating starts at this share of a typical move's curvature or above, and multiplies by HEATING.
COLD, HEATING = 0.002, 1.15
# Uphill moves from which their rate is estimated: more is steadier and slower.
SAMPLE = 50
# Cooling divides the temperature by COOLING in up to STAGES stages, and then quenches.
COOLING, STAGES = 3.0, 24
QUENCH = (0.8, 0.6, 0.3)
# After each sweep a broken row's pressure rises by TIGHTEN, and another's falls by as much.
TIGHTEN = 1.15
# A pressure stops rising here, so that it cannot overflow.
FIRM = 1e200
# Settling doubles the pressures before each sweep, at most this many times.
DOUBLINGS = 20
# Members of a broken row that are tried as the second of a pair.
TRIES = 8
# Metropolis's rule accepts a rise below the temperature times an exponential variate. Drawing one
# costs more than judging a move, so they come from a table of this size, a power of two.
VARIATES = 2**12
# A rise below this share of the accepted one may be a rounded tie, and does not count as uphill.
FLAT = 1e-6
# The work of judging the moves of one unknown, and of checking a move against the constraints.
VISIT, CHECK = 16, 20

# The entries of `Annealer.tally`: unknowns visited, uphill moves made, and work done.
VISITS, CLIMBS, WORK = range(3)


class Annealer(NamedTuple):
    """An annealing under way."""

    moves: Moves
    couplings: Couplings
    limits: Activity
    memberships: Lines
    pressure: Floats  # For each row.
    penalty: Floats  # One entry: Σ pressure·weight·excess, the most that a move can win back.
    variates: Floats
    dice: Array
    tally: Ints


def annealer_at(run: Run, couplings: Couplings, start: Ints) -> Annealer:
    """The state at `start`, an allowed point, under a pressure that no single move outweighs."""
    problem = run.problem
    moves = move_to(blank_moves(problem), problem, start)
    run.tick(1)
    dice, tally = fresh_dice(run), np.zeros(3, np.int64)
    variates = np.random.default_rng(dice).standard_exponential(VARIATES)
    limits, memberships = activity_at(problem, start), memberships_of(problem)
    pressure = np.full(len(limits.lower), _list_all(moves, couplings.diagonal) or 1.0)
    return Annealer(
        moves, couplings, limits, memberships, pressure, np.zeros(1), variates, dice, tally
    )


def heat(run: Run, state: Annealer, liveliness: float, temperature: float) -> float:
    """Heat from `temperature` until the share `liveliness` of visits moves uphill."""
    curvatures = state.couplings.diagonal * spacing(run.problem) ** 2
    curvatures = (
        curvatures[curvatures > 0] if curvatures.any() else np.ptp(state.moves.cost, axis=1)
    )
    temperature = max(temperature, COLD * float(np.median(curvatures)))
    ceiling = float(curvatures.mean()) / 2
    sweeps = 1 + int(SAMPLE / liveliness / run.problem.n)
    while hold(run, state, temperature, sweeps) < liveliness and 0 < temperature < ceiling:
        temperature *= HEATING
    return temperature


def cool(run: Run, state: Annealer, hot: float, sweeps: int) -> None:
    """Cool from `hot` in about `sweeps`, or fewer if time is short."""
    stride = 1 + sweeps // STAGES
    for progress in paced(run, sweeps // stride, 0.8):
        hold(run, state, hot / COOLING**progress, stride)
    for share in QUENCH:
        hold(run, state, share * hot / COOLING, stride)


def settle(run: Run, state: Annealer) -> None:
    """Descend towards a local minimum that is allowed."""
    hold(run, state, 0.0, 3)
    for _ in range(DOUBLINGS):
        if state.penalty[0] == 0.0:
            return
        state.pressure[:] *= 2
        state.penalty[0] *= 2
        hold(run, state, 0.0, 1)


def hold(run: Run, state: Annealer, temperature: float, sweeps: int) -> float:
    """Sweep at one temperature. Returns the share of visits that moved uphill."""
    tally, visits = state.tally, sweeps * run.problem.n
    goal, climbs = int(tally[VISITS]) + visits, tally[CLIMBS]
    while tally[VISITS] < goal:
        _sweep(state, float(temperature), goal)
        run.tick(sweeps if tally[VISITS] == goal else 0)
    return float(tally[CLIMBS] - climbs) / visits


@kernel
def _list_all(moves: Moves, diagonal: Floats) -> float:
    """List every move. Returns the largest change that one of them makes, up or down."""
    largest = 0.0
    for i in range(len(diagonal)):
        list_moves(moves, i, diagonal[i])
        for side in range(len(moves.step)):
            change = abs(moves.base[side, i] + moves.step[side, i] * moves.slope[i])
            largest = change if largest < change < np.inf else largest
    return largest


@kernel
def _sweep(state: Annealer, temperature: float, goal: int) -> None:
    """Visit the unknowns in turn, until `goal` visits in all or the end of a slice of work.

    A visit makes the first acceptable move of the unknown: alone, or with one of its partners.
    """
    tally, moves, n = state.tally, state.moves, len(state.moves.choice)
    stop = tally[WORK] + SLICE
    while tally[VISITS] < goal and tally[WORK] < stop:
        first = i = tally[VISITS] % n
        luck, side = roll(state.dice, VARIATES), roll(state.dice, len(moves.step))
        while i < n and tally[WORK] + VISIT * (i - first) < stop:
            u, penalty = np.uint64(i), state.penalty[0]
            step = moves.step[side, u]
            change = moves.base[side, u] + step * moves.slope[u]
            for place in range(-1, state.couplings.owned[u]):
                j, other, rise = i, 0.0, change
                if place >= 0:
                    j = state.couplings.partners[u, np.uint64(place)]
                    pull = 2 * step * state.couplings.bonds[u, np.uint64(place)]
                    other, rise = _answer(moves, j, pull, change)
                luck += 1
                allowance = temperature * state.variates[luck & (VARIATES - 1)]
                if rise < allowance + penalty and _try(state, i, step, j, other, rise, allowance):
                    break
            i += 1
        tally[VISITS] += i - first
        tally[WORK] += VISIT * (i - first)
        if i == n:
            state.penalty[0] = _adapt(state.limits, state.pressure, temperature)


@inner
def _answer(moves: Moves, j: int, pull: float, change: float) -> tuple[float, float]:
    """The step of j against a move that adds `pull` to its slope, and the change from both."""
    side, u = (len(moves.step) - 1) & (pull < 0.0), np.uint64(j)
    step = moves.step[side, u]
    return step, change + moves.base[side, u] + step * (moves.slope[u] + pull)


@inner
def _try(
    state: Annealer, i: int, step: float, j: int, other: float, rise: float, allowance: float
) -> bool:
    """Step unknowns i and j if the rise and the added penalty are within the allowance.

    If i is alone and only its rows hold it back, a member of one of them is tried with it.
    """
    limits, memberships = state.limits, state.memberships
    count = memberships.starts[i + 1] - memberships.starts[i]
    state.tally[WORK] += CHECK * (1 + count)
    harm = harm_of(limits, memberships, state.pressure, i, step)
    if j == i and rise < allowance <= rise + harm:
        row = memberships.places[memberships.starts[i] + roll(state.dice, count)]
        j, other, rise = _mate(
            state.moves, state.couplings, limits.rows, state.dice, row, i, step, rise
        )
        starts = state.couplings.columns.starts
        state.tally[WORK] += TRIES * (CHECK + 2 * (starts[i + 1] - starts[i]))
    shift(limits, memberships, i, step)
    harm += harm_of(limits, memberships, state.pressure, j, other)
    shift(limits, memberships, i, -step)
    if rise + harm >= allowance:
        return False
    state.tally[CLIMBS] += rise + harm > FLAT * allowance
    for _ in range(1 + (other != 0.0)):
        move(state, i, level_after(state.moves, i, step))
        i, step = j, other
    return True


@inner
def _mate(
    moves: Moves,
    couplings: Couplings,
    rows: Lines,
    dice: Array,
    row: int,
    i: int,
    step: float,
    change: float,
) -> tuple[int, float, float]:
    """The best of some random members of `row` that offset i in it: its step, and the rise."""
    first, length = rows.starts[row], rows.starts[row + 1] - rows.starts[row]
    best, shifted = (i, 0.0, np.inf), step * entry_at(rows, row, i)
    for _ in range(TRIES):
        k, side = first + roll(dice, length), roll(dice, len(moves.step))
        j = rows.places[k]
        other = moves.step[side, j]
        if j != i and other * rows.entries[k] * shifted < 0.0:
            pull = 2 * step * bond(couplings, i, j)
            rise = change + moves.base[side, j] + other * (moves.slope[j] + pull)
            best = (j, other, rise) if rise < best[2] else best
    return best


@inner
def _adapt(limits: Activity, pressure: Floats, temperature: float) -> float:
    """Adapt each row's pressure, down to about the temperature. Returns the penalty."""
    penalty = 0.0
    for row in range(len(pressure)):
        outside = excess(limits.activity[row], limits.lower[row], limits.upper[row])
        if outside > 0.0 and pressure[row] < FIRM:
            pressure[row] *= TIGHTEN
        elif pressure[row] > temperature > 0.0:
            pressure[row] /= TIGHTEN
        penalty += pressure[row] * limits.weight[row] * outside
    return penalty


@inner
def move(state: Annealer, i: int, level: int) -> float:
    """Put unknown i on `level`, keeping the books. Returns the change of objective and penalty."""
    step, change = put(state.moves, i, level, state.couplings.diagonal[i])
    harm = harm_of(state.limits, state.memberships, state.pressure, i, step)
    shift(state.limits, state.memberships, i, step)
    state.penalty[0] += harm
    state.tally[WORK] += VISIT + add_column(state.couplings, i, 2 * step, state.moves.slope)
    return change + harm
