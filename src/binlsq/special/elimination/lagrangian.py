"""Meets constraints on a narrow problem, with a Lagrange multiplier and a search of its core.

The rows that the unconstrained best point breaks are summed into one, w·x ≤ limit. For any
μ ≥ 0 the least of objective + μ·(w·x − limit) is a lower bound, and dynamic programming finds it.
The margins of that minimum show which few unknowns an allowed point could change without passing
the incumbent. These are the core, which another method searches under all the rows.
"""

from typing import NamedTuple

import numpy as np

from binlsq.model.pairwise import centred_at
from binlsq.model.parts import holding
from binlsq.model.run import Run
from binlsq.runtime.arrays import EPS, Floats, Ints
from binlsq.special.elimination.components import Finish
from binlsq.special.elimination.ordering import least_fill_order
from binlsq.special.elimination.passes import QUICK_EFFORT
from binlsq.special.elimination.plan import MEMORY_CAP, Plan, memory, plan_elimination
from binlsq.special.elimination.remainder import Remainder
from binlsq.special.elimination.tables import Tables, allocate, level_margins, minimise
from binlsq.special.elimination.weak_edges import lost_edge_prices

# Couplings left out, by their columns' cosine: the first of these that gives a cheap plan is used.
WEAK = (2e-4, 2e-3)
# A plan is followed many times, so it may take only this effort for each unknown.
EFFORT = 8 * QUICK_EFFORT
# Multipliers tried at most, and the factor between them until one meets the row.
MOST_TRIES, GROWTH = 40, 4.0
# The size of the first core. Each next one is twice as large, until the incumbent decides it.
FIRST_CORE = 16


class _Trial(NamedTuple):
    point: Ints
    objective: float
    excess: float  # w·x − limit.


class _Solved(NamedTuple):
    point: Ints
    bound: float
    model: Floats


def meet_constraints(left: Remainder, finish: Finish) -> bool:
    """Go on from the centre, found without the constraints. False if they are left to others."""
    run = left.run
    if run.problem.allows(left.centre):
        return False
    relaxation = _Relaxation(left)
    plan = relaxation.plan()
    if plan is None:
        return False
    multiplier, point = _best_multiplier(relaxation, plan, left.centre)
    if run.settled:
        return True
    if memory(plan, margins=True) > MEMORY_CAP:
        return False
    return _search_cores(run, finish, *relaxation.margins(plan, multiplier, point))


class _Relaxation:
    """The problem with a multiple of the summed row in place of its constraints."""

    def __init__(self, left: Remainder) -> None:
        problem, rows = left.run.problem, left.run.problem.rows
        assert rows is not None
        self.run, self.pattern = left.run, left.pattern
        self.box = np.stack([np.zeros(problem.n, np.int64), problem.counts - 1], axis=1)
        self.label = np.zeros(problem.n, np.int64)
        activity = rows.matrix @ problem.values(left.centre)
        above, below = activity > rows.upper, activity < rows.lower
        sizes = abs(rows.matrix) @ problem.traits.reach
        weights = (above - 1.0 * below) / np.where(sizes > 0, sizes, 1.0)
        limits = np.where(weights > 0, rows.upper, rows.lower)
        self.terms = (weights @ rows.matrix)[:, None] * problem.levels
        self.limit = float(weights @ limits)
        self.rounding = EPS * (problem.n + len(problem.b) + len(sizes) + 8)
        self.size = float(np.abs(weights) @ (sizes + np.abs(limits)))

    def plan(self) -> Plan | None:
        run, graph, n = self.run, self.pattern.graph, len(self.box)
        for natural in (True, False):
            for weak in WEAK:
                order, spare = np.arange(n), np.array([EFFORT * n])
                if not natural:
                    order = least_fill_order(run, graph, self.label, weak, spare)
                plan = plan_elimination(run, graph, self.box, self.label, order, weak, spare)
                if spare[0] >= 0.0 and memory(plan) <= MEMORY_CAP:
                    return plan
        return None

    def trial(self, point: Ints) -> _Trial:
        excess = self.terms[np.arange(len(point)), point].sum() - self.limit
        excess = 0.0 if abs(excess) <= self.rounding * self.size else float(excess)
        return _Trial(point, self.run.problem.objective(point), excess)

    def solve(self, plan: Plan, tables: Tables, multiplier: float, centre: Ints) -> _Solved:
        """The relaxed minimum, which is shown to the run, with its bound and its model."""
        run, graph = self.run, self.pattern.graph
        cost = run.problem.cost + multiplier * self.terms
        centred = centred_at(run, self.pattern, centre, self.label, cost)
        if plan.left_out.any():
            strain = np.ones(len(centre))
            lost_edge_prices(
                run, graph, centred.model, self.box, plan.left_out, strain, tables.lost
            )
        found = minimise(run, graph, centred.model, plan, tables, self.label, centre)
        change = float(found.relaxed[0])
        bound = centred.objective + change - multiplier * self.limit
        bound -= self.rounding * (multiplier * self.size + abs(change))
        run.offer(found.point)
        run.raise_bound(bound)
        run.tick(len(centre))
        return _Solved(found.point, bound, centred.model)

    def margins(self, plan: Plan, multiplier: float, centre: Ints) -> tuple[Ints, Floats]:
        """The relaxed minimum, and for each unknown a bound on the allowed points that differ."""
        tables = allocate(plan, len(centre), margins=True)
        point, bound, model = self.solve(plan, tables, multiplier, centre)
        margins = level_margins(self.run, model, plan, tables)
        margins[np.arange(len(point)), point] = np.inf
        return point, bound + margins.min(axis=1)


def _best_multiplier(relaxation: _Relaxation, plan: Plan, start: Ints) -> tuple[float, Ints]:
    """Keep a point on each side of the row, and try the multiplier at which the two tie."""
    run, tables = relaxation.run, allocate(plan, len(start))
    spans = np.ptp(run.problem.levels, axis=1)
    pull = float(np.ptp(relaxation.terms, axis=1).sum())
    multiplier = float(relaxation.pattern.square @ spans**2) / (8 * pull) if pull else 0.0
    multiplier = multiplier or 1.0
    latest = outside = relaxation.trial(start)
    if outside.excess <= 0.0:
        return 0.0, start
    inside: _Trial | None = None
    for _ in range(MOST_TRIES):
        latest = relaxation.trial(relaxation.solve(plan, tables, multiplier, latest.point).point)
        known = inside is not None and latest.excess in (outside.excess, inside.excess)
        if run.settled or known or latest.excess == 0.0:
            break
        inside, outside = (latest, outside) if latest.excess < 0.0 else (inside, latest)
        if inside is None:
            multiplier *= GROWTH
        else:
            rise = max(inside.objective - outside.objective, 0.0)
            multiplier = rise / (outside.excess - inside.excess)
    return multiplier, latest.point


def _search_cores(run: Run, finish: Finish, point: Ints, bounds: Floats) -> bool:
    """Search ever more of the unknowns with the least `bounds`, the others held at `point`."""
    ranked = np.argsort(bounds, kind="stable")
    bounds = np.append(bounds[ranked], np.inf)
    size = FIRST_CORE
    while not run.settled:
        needed = max(int(np.searchsorted(bounds, run.cutoff)), 1)
        last = needed <= 2 * size
        size = needed if last else size
        if size == len(point):
            return False
        core = np.sort(ranked[:size])
        part, _, price = holding(run, core, point)
        if run.choice is not None:
            part.offer(run.choice[core])
        try:
            finish(part)
        finally:
            run.raise_bound(min(part.lower_bound + price, bounds[size]))
        if last or not part.settled:
            return run.settled or last
        size *= 2
    return True
