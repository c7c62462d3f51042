"""Sees whether a problem has structure, and uses it."""

import math

import numpy as np

from binlsq.model.graph import Pattern, find_pattern
from binlsq.model.run import NANOSECOND, Run, Solve, Steps, complete
from binlsq.presolve.dominance import presolve
from binlsq.relax.dual_bound import first_guess
from binlsq.runtime.clock import clock
from binlsq.special.elimination.components import Finish, finish_components
from binlsq.special.elimination.lagrangian import meet_constraints
from binlsq.special.elimination.ordering import least_fill_order
from binlsq.special.elimination.passes import QUICK_EFFORT, eliminate, worthwhile_effort
from binlsq.special.elimination.remainder import Remainder

# Couplings whose columns' cosine is below this are left out of the first try, in natural order.
FAINT = 2e-3
# The same for each later round. A coarse round is cheap, and centres and narrows the next.
ROUNDS = (0.12, 0.07, 0.045, 0.02, 0.007, FAINT, 1e-5, 0.0)
# Passes of the first round that only look for a good centre.
GUESSES = 6
# Probing costs more than the first rounds, which often leave it nothing to do.
ROUNDS_WITHOUT_PROBING = 2
# What was too wide is tried again only if presolve has shrunk it to this share,
# and is not even probed if the time spent so far is more than this share of the time left.
SHRINKAGE, HOPE = 0.9, 0.02
# The work on a long band, in all and for each entry of A. With less time left it is not begun.
SET_UP, WORK_PER_ENTRY = 3e5, 300
# With less than SAFETY times that and a MOMENT, some time goes first on a point and a bound.
SAFETY, MOMENT = 3.0, 0.05


def solve_by_elimination(run: Run, solve: Solve) -> Steps:
    """`exploit` in one turn: its components take turns of their own under a limit."""
    yield from ()
    return exploit(run, lambda part: complete(solve(part)))


def exploit(run: Run, finish: Finish) -> bool:
    """Use the structure of the problem, and say whether that dealt with the run.

    True means that the run is settled, or that `finish` has had all that remains. After False
    the run may still have gained a point and a bound.
    """
    problem, begun = run.problem, clock()
    seconds = WORK_PER_ENTRY * NANOSECOND * problem.A.nnz if problem.sparse else 0.0
    if seconds > run.seconds_left:
        return False
    if seconds > MOMENT:
        run.offer(np.zeros(problem.n, np.int64))
    pattern = find_pattern(run)
    if pattern is None:
        return False
    run.budget.work += SET_UP + WORK_PER_ENTRY * len(pattern.columns.places)
    if run.seconds_left < SAFETY * (seconds + MOMENT) or run.budget.node_limit < math.inf:
        first_guess(run)
    left = eliminate_quickly(run, pattern)
    if run.settled:
        return True
    _reduce(left, begun)
    if run.settled:
        return True
    if problem.rows is not None:
        return meet_constraints(left, finish)
    return finish_components(left, finish)


def eliminate_quickly(run: Run, pattern: Pattern) -> Remainder:
    """Take the unknowns in their own order, where that needs only small tables."""
    left = Remainder(run, pattern)
    eliminate(left, left.free, FAINT, np.multiply(QUICK_EFFORT, left.sizes), guesses=1)
    return left


def _reduce(left: Remainder, begun: float) -> None:
    """Presolve and eliminate in rounds, until nothing is open or all that is open is too wide."""
    run, too_many = left.run, math.inf
    for number, weak in enumerate(ROUNDS):
        probing = number >= ROUNDS_WITHOUT_PROBING
        if run.settled or not left.open().any():
            return
        if too_many < math.inf and not probing:
            continue
        left.close()
        presolve(run, left.graph, left.model, left.box, probing)
        left.split()
        if 0 < len(left.free) < too_many and _eliminate(left, weak, first=not number):
            continue
        if probing or clock() - begun > HOPE * run.seconds_left:
            return
        too_many = SHRINKAGE * len(left.free)


def _eliminate(left: Remainder, weak: float, first: bool) -> bool:
    """Solve what is cheap as it is, and the rest without its weak edges, if that is worthwhile."""
    run, allowed = left.run, worthwhile_effort(left)
    cheap = np.minimum(QUICK_EFFORT * left.sizes, allowed)
    order = least_fill_order(run, left.graph, left.label, FAINT, cheap)
    eliminate(left, order, FAINT if first else 0.0, cheap)
    label = np.where(left.members(left.open()), left.label, -1)
    if run.settled or label.max() < 0:
        return True
    order = least_fill_order(run, left.graph, label, weak, allowed)
    return eliminate(left, order, weak, allowed, GUESSES if first else 0)
