"""Finds a point that meets the constraints, close to a given one.

Each sweep moves any unknown whose move lowers distance + Σ weight·excess, and then raises the
weights of the rows that are still broken. So the least certain unknowns move first, and a row that
stays broken comes to outweigh those that hold it back.
"""

import numpy as np

from binlsq.heuristics.moves import SLICE, fresh_dice, roll
from binlsq.linalg.sparse import Lines
from binlsq.model.activity import Activity, activity_at, harm_of, memberships_of, shift, spacing
from binlsq.model.run import Run
from binlsq.runtime.arrays import Array, Floats, Ints
from binlsq.runtime.jit import kernel

# Distances are in steps between levels. A broken row's weight starts at FIRST_WEIGHT and grows by
# a factor up to TIGHTEN, but by at most 1: gentler stays closer, and takes more sweeps.
FIRST_WEIGHT, TIGHTEN = 0.05, 0.3
# The work of judging one unknown's move, or one of its rows.
VISIT = 8
# Enough for a weight to outgrow any distance, however little work is granted.
LEAST_SWEEPS = 40


def allowed_near(run: Run, guide: Floats, work: float) -> Ints | None:
    """An allowed point close to `guide`, or None if `work` does not find one."""
    problem, choice = run.problem, run.problem.nearest(guide)
    if problem.allows(choice):
        return choice
    run.tick()
    steps = spacing(problem)
    inside = guide.clip(problem.levels[:, 0], problem.levels[:, -1])
    distance = np.abs(problem.levels - inside[:, None]) / np.where(steps > 0, steps, 1.0)[:, None]
    run.tick()
    limits, memberships = activity_at(problem, choice), memberships_of(problem)
    pressure, dice = np.full(len(limits.lower), FIRST_WEIGHT), fresh_dice(run)
    point = (problem.levels, problem.counts, distance, choice)
    sweep_work = VISIT * (problem.n + len(memberships.places))
    sweeps = 1 + int(min(work, SLICE) // sweep_work)
    for _ in range(0, max(int(work // sweep_work), LEAST_SWEEPS), sweeps):
        run.tick(1)
        if _mend(*point, limits, memberships, pressure, dice, sweeps):
            return choice
    return None


@kernel
def _mend(
    levels: Floats,
    counts: Ints,
    distance: Floats,
    choice: Ints,
    limits: Activity,
    memberships: Lines,
    pressure: Floats,
    dice: Array,
    sweeps: int,
) -> bool:
    """Sweep, each time from a random place, until the point is allowed. Returns whether it is."""
    n = len(choice)
    for _ in range(sweeps):
        i = roll(dice, n)
        for _ in range(n):
            i = i + 1 if i + 1 < n else 0
            old = choice[i]
            level = 1 - old if counts[i] == 2 else old + 2 * roll(dice, 2) - 1
            if 0 <= level < counts[i]:
                step = levels[i, level] - levels[i, old]
                harm = harm_of(limits, memberships, pressure, i, step)
                if harm + distance[i, level] - distance[i, old] < 0.0:
                    shift(limits, memberships, i, step)
                    choice[i] = level
        allowed = True
        for row in range(len(pressure)):
            if not limits.lower[row] <= limits.activity[row] <= limits.upper[row]:
                pressure[row] += min(TIGHTEN * pressure[row], 1.0) * (50 + roll(dice, 50)) / 100
                allowed = False
        if allowed:
            return True
    return False
