"""An exact fit of a few whole-number equations in many unknowns that have several levels each.

Most unknowns are rounded from a relaxed fit. The rest start at the middle of their ranges, and a
reduced basis of their lattice gives a short move that takes up the residual exactly.
"""

import numpy as np

from binlsq.model.program import program_of
from binlsq.model.run import Run, Solve, Steps
from binlsq.runtime.arrays import Floats
from binlsq.special.lattice import Lattice

# Unknowns in the lattice for each equation, at least and at most: more give shorter moves, and
# take longer to reduce.
UNKNOWNS_PER_EQUATION, FEWEST, MOST = (3.0, 4.0, 5.0), 24, 200
# A step of an equation weighs this much against a step of an unknown.
WEIGHT = 30.0
# Roundings tried with each lattice, and projections that make each relaxed fit.
ROUNDINGS, PROJECTIONS = 12, 30


def round_in_lattice(run: Run, solve: Solve) -> Steps:
    program = program_of(run.problem)
    if program is None or not program.steps.all() or program.n * len(program.b) > 10**7:
        return None
    A, b = program.equations.toarray() / program.steps[:, None], program.b / program.steps
    generator, top = np.random.default_rng(run.budget.seed), program.high
    miss = np.maximum(abs(b - np.rint(b)) - 1e-13 * (abs(A) @ top + abs(b)), 0.0) * program.steps
    run.raise_bound(
        run.floor + max(float(np.linalg.norm(miss)) - program.error, 0.0) ** 2 * (1 - 1e-12)
    )
    for share in UNKNOWNS_PER_EQUATION:
        count = min(max(int(share * len(b)), FEWEST), MOST, int(np.count_nonzero(top)))
        # Short columns with wide ranges make the finest lattice.
        merit = np.linalg.norm(A, axis=0) * generator.lognormal(0, 0.2, len(top)) / (top + 1e-9)
        free = np.argsort(merit + 1e18 * ~A.any(axis=0))[:count]
        free = free[top[free] > 0]
        mobility = np.diag(top[free].max(initial=1) / top[free])
        lattice = Lattice(np.vstack([WEIGHT * A[:, free], mobility]), run.budget, run.tick)
        if not lattice.usable:
            return None
        relaxed = _relaxed_fit(A, b, top, free)
        for _ in range(ROUNDINGS):
            x = np.floor(relaxed + generator.random(len(top))).clip(0, top)
            x[free] = 0.0
            lattice.aim(
                np.append(
                    WEIGHT * (np.rint(b) - A @ x), relaxed[free] * top[free].max() / top[free]
                )
            )
            nearest = next(
                lattice.points(lambda: np.inf, np.tile([-np.inf, np.inf], (len(free), 1)), 1)
            )
            for own in nearest[::-1]:
                x[free] = own.clip(0, top[free])
                run.offer(x.astype(np.int64))
            run.tick()
            yield None
    return None


def _relaxed_fit(A: Floats, b: Floats, top: Floats, free: np.ndarray) -> Floats:
    """A real x in the box that nearly fits, with the `free` unknowns as central as that allows."""
    x, mobility = top / 2, top**2
    mobility[free] *= 0.02
    for _ in range(PROJECTIONS):
        pull = np.linalg.lstsq((A * mobility) @ A.T, b - A @ x, rcond=None)[0]
        moved = x + mobility * (pull @ A)
        x = moved.clip(0, top)
        if (x == moved).all():
            break
        mobility = np.where(x == moved, mobility, mobility / 30)
    return x
