"""The heuristic method: a good start, then ever longer rounds of local search until they stall.

Progress is measured in work, about a nanosecond a unit, so the result does not depend on the
machine's speed unless there is a time limit.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

from binlsq.heuristics.annealing import WORK, annealer_at, cool, heat, settle
from binlsq.heuristics.couplings import Couplings, couplings_of
from binlsq.heuristics.crossover import cross_over
from binlsq.heuristics.guides import pushed_to_levels, relaxed
from binlsq.heuristics.repair import allowed_near
from binlsq.heuristics.tabu import improve, step_work
from binlsq.heuristics.window import search_window
from binlsq.linalg.gram import dense_gram
from binlsq.model.run import NANOSECOND, RELATIVE, Run
from binlsq.relax.box import Box
from binlsq.runtime.arrays import Floats, Ints

# Up to SMALL unknowns tabu search alone is best; up to DENSE, AᵀA is kept as an n×n array.
SMALL, DENSE = 48, 2500
# Tabu moves for each unknown after a guide, and in the first round on a small problem.
POLISH, RESTART = 10, 50
# A round of annealing starts with one of these shares of visits moving uphill. The first mends
# local faults, and the last forgets the incumbent.
LIVELINESS = (0.003, 0.01, 0.03, 0.1)
# They get equal work, but a round that gains is charged only this share of its own, and each
# starts behind the one before by HEAD_START for each unknown.
REBATE, HEAD_START = 0.1, 10_000
# The k-th round of each has SWEEPS·√k sweeps: longer ones end lower, and more give more to splice.
SWEEPS = 80
# A sparse problem of more than DENSE unknowns gets a slow push of PUSHES steps: at once if that is
# under FIRST_PUSH_WORK, else when twice its work has been done. FEWEST_PUSHES of them must fit in
# the time left. While a push gains PUSH_GAIN of the objective, one SLOWER times as long follows.
PUSHES, FIRST_PUSH_WORK, FEWEST_PUSHES, PUSH_GAIN, SLOWER = 1200, 2.5e9, 0.4, 0.03, 3
# Tabu search after annealing gets this share of its work.
TABU_SHARE = 0.3
# The search stops when this many rounds from afar have come back to the incumbent...
CONFIRMATIONS = 4
# ...or has gained less than WORTHWHILE of the objective in STALL times the work it took before,
WORTHWHILE, STALL = 5e-4, 1.0
# and in at least PAIR_WORK·n², which is kept between these two amounts.
PAIR_WORK, LEAST_WORK, MOST_WORK = 10_000, 1e7, 1e9
# A time limit says that time is available, and multiplies the patience.
LEISURE = 8
# The work of a round's Python, and of its products with A for each entry.
OVERHEAD, PRODUCTS = 500_000, 3
# The work for each unknown that may go on making one point allowed.
REPAIR_WORK = 10_000


@dataclass
class Rung:
    """The record of the rounds of annealing at one liveliness."""

    liveliness: float
    charged: float
    rounds: int = 0
    temperature: float = 0.0


class Search:
    """The state of the heuristic method on one run. Making it offers a first point."""

    def __init__(self, run: Run, patience: float) -> None:
        self.run = run
        self.patience = patience * (LEISURE if math.isfinite(run.budget.deadline) else 1)
        self.generator = np.random.default_rng(run.budget.seed)
        self.gram: Floats | None = None
        self.couplings: Couplings | None = None
        self.box: Box | None = None  # At the relaxed point, while a slow push may pay.
        self.pushes = PUSHES
        self.ladder = [
            Rung(share, k * HEAD_START * run.problem.n) for k, share in enumerate(LIVELINESS)
        ]
        self.rounds = self.confirmations = 0
        self.work = self.window_work = self.work_at_gain = 0.0
        self.objective_at_gain = math.inf
        self.repair_work = min(REPAIR_WORK * run.problem.n, MOST_WORK / 10)
        if run.choice is None:
            self._offer_near(np.zeros(run.problem.n))

    def start(self, box: Box | None = None) -> None:
        """Round and polish relaxed points, going on from `box` if there is one."""
        run = self.run
        if run.settled or (run.problem.n <= SMALL and run.problem.levels.shape[1] <= 2):
            self._polish(None)
            return
        box = box or Box(run)
        self._offer_near(relaxed(box))
        if run.problem.sparse and run.problem.n > DENSE and run.problem.rows is None:
            self.box = copy.copy(box)
        if not run.settled:
            self._polish(self._offer_near(pushed_to_levels(box)))

    @property
    def finished(self) -> bool:
        if self.run.settled or self.confirmations >= CONFIRMATIONS * self.patience:
            return True
        least = min(max(PAIR_WORK * self.run.problem.n**2, LEAST_WORK), MOST_WORK)
        allowance = self.patience * max(least, STALL * self.work_at_gain)
        return self.work - self.work_at_gain > allowance

    def round(self) -> None:
        """One round of the tool that suits the problem."""
        run, problem, before = self.run, self.run.problem, self.run.objective
        self.rounds += 1
        if problem.n <= SMALL or run.choice is None:
            self._restart()
        elif self.box and self._push_is_due(self.box):
            self._push_slowly(self.box)
        elif problem.n > DENSE and (not problem.sparse or self._window_is_due()):
            work = search_window(run, self.generator)
            self.work, self.window_work = self.work + work, self.window_work + work
        else:
            self._anneal()
        self.work += OVERHEAD + PRODUCTS * problem.A.size
        if not self._ties(before):
            self.confirmations = 0
        if run.objective - run.floor < (1 - WORTHWHILE) * (self.objective_at_gain - run.floor):
            self.objective_at_gain, self.work_at_gain = run.objective, self.work

    def _window_is_due(self) -> bool:
        """Under constraints the best swaps may be far apart, so windows get half the work."""
        return self.run.problem.rows is not None and 2 * self.window_work < self.work

    def _polish(self, guide: Floats | None) -> None:
        run = self.run
        if run.problem.n <= DENSE and not run.settled:
            self.gram = dense_gram(run.problem.A, run.tick) if self.gram is None else self.gram
            improve(run, POLISH, guide, self.gram)

    def _offer_near(self, guide: Floats, effort: float = 1.0) -> Floats:
        """Offer an allowed point near `guide` if one is found. Returns the guide, so corrected."""
        run, problem = self.run, self.run.problem
        choice = problem.nearest(guide)
        if problem.n > SMALL and not problem.allows(choice):
            repaired = allowed_near(run, guide, effort * self.repair_work)
            if repaired is not None:
                guide = np.where(repaired == choice, guide, problem.values(repaired))
                choice = repaired
        run.offer(choice)
        run.tick()
        return guide

    def _restart(self) -> None:
        """Start afresh from a random point."""
        problem, n = self.run.problem, self.run.problem.n
        x = problem.values(self.generator.integers(problem.counts))
        if n > SMALL:
            x = self._offer_near(x, self.rounds)
            self.work += self.rounds * self.repair_work
        if n <= DENSE:
            self.confirmations += self._walk(x, RESTART * math.sqrt(self.rounds))

    def _push_is_due(self, box: Box) -> bool:
        earned = max(self.work / 2, FIRST_PUSH_WORK * (self.pushes == PUSHES))
        least = FEWEST_PUSHES * self.pushes * box.step_work * NANOSECOND
        return self.pushes * box.step_work <= earned and least < self.run.seconds_left

    def _push_slowly(self, box: Box) -> None:
        run, before = self.run, self.run.objective
        start = run.problem.nearest(pushed_to_levels(copy.copy(box), self.pushes))
        run.offer(start)
        self._anneal(start)
        self.work, self.pushes = self.work + self.pushes * box.step_work, SLOWER * self.pushes
        if before - run.objective < PUSH_GAIN * (before - run.floor):
            self.box = None

    def _anneal(self, start: Ints | None = None) -> None:
        """Anneal from `start` or the incumbent, splice the better patches, and try tabu search."""
        run, incumbent = self.run, self.run.choice
        assert incumbent is not None
        self.couplings = self.couplings or couplings_of(run, self.gram)
        rung, before = min(self.ladder, key=lambda rung: rung.charged), run.objective
        rung.rounds += 1
        state = annealer_at(run, self.couplings, incumbent if start is None else start)
        rung.temperature = heat(run, state, rung.liveliness, rung.temperature / 2)
        cool(run, state, rung.temperature, int(SWEEPS * math.sqrt(rung.rounds)))
        annealed = state.moves.choice.copy()
        cross_over(run, state, incumbent)
        settle(run, state)
        run.offer(state.moves.choice)
        self.work += state.tally[WORK]
        if self.gram is not None:
            effort = TABU_SHARE * state.tally[WORK] / (run.problem.n * step_work(run.problem))
            returned = self._walk(run.problem.values(annealed), effort)
            self.confirmations += returned and rung is self.ladder[-1]
        rung.charged += state.tally[WORK] * (1 if self._ties(before) else REBATE)

    def _walk(self, x: Floats, effort: float) -> bool:
        """Tabu search from x. Returns whether that came back to the incumbent's value."""
        run = self.run
        attempt = run.part(run.problem, lambda choice: choice, -math.inf)
        improve(attempt, effort, x, self.gram)
        lost = attempt.choice is None and run.choice is not None
        if lost:  # Tight constraints are easier to keep to from a point that meets them.
            improve(run, effort, None, self.gram)
        self.work += (1 + lost) * effort * run.problem.n * step_work(run.problem)
        return self._ties(attempt.objective)

    def _ties(self, objective: float) -> bool:
        """Whether there is an incumbent, and `objective` is as good."""
        run = self.run
        return objective - run.objective <= RELATIVE * (run.objective - run.floor)


def search(run: Run) -> None:
    """Improve the incumbent until that stalls."""
    state = Search(run, patience=1.0)
    state.start()
    while not state.finished:
        state.round()
