"""Gives local search its share of the time of an exact search."""

from binlsq.heuristics.anytime import Anytime
from binlsq.heuristics.tabu import improve
from binlsq.relax.spherical.centring import NANOSECONDS_PER_NODE, step_work
from binlsq.relax.spherical.quadratic import Node
from binlsq.search.worker import Worker

# Tabu moves for each unknown before the first centring.
FIRST_EFFORT = 4
# From this many unknowns on, a point and a bound should not wait for the first centring.
LARGE = 700
# If the gap is then wide, the heuristic goes on for the work of this many Newton steps.
FIRST_STEPS = 20
# Tabu search gets this part of the branch and bound's work at first. The part halves once that
# work is FADE, in nodes of a tree, and keeps falling.
TABU_SHARE, FADE = 0.3, 2e7
# After this much work without a proof the full heuristic joins in, with as much work as the branch
# and bound until it stalls, if there are MANY unknowns and the gap is a WIDE part of the objective.
PATIENCE, MANY, WIDE = 4e6, 128, 0.3


class Scout:
    """Looks for better points, before the branch and bound and between its dives."""

    def __init__(self, worker: Worker) -> None:
        self.worker, self.run = worker, worker.goal.run
        self.heuristic: Anytime | None = None
        self.work = self.credit = 0.0

    def begin(self, root: Node) -> None:
        run, worker = self.run, self.worker
        if run.problem.n >= LARGE:
            self._persist(0.0)
            self._persist(FIRST_STEPS * step_work(run.problem.n) if self._gap_is(2 * WIDE) else 0.0)
        elif (guide := worker.centring.guide(root)) is not None:
            improve(run, FIRST_EFFORT, guide, worker.gram)

    def between_dives(self, work: float) -> None:
        run, n = self.run, self.run.problem.n
        self.work += work
        hopeless = n >= LARGE or (n > MANY and self.work > PATIENCE and self._gap_is(WIDE))
        stalled = self.heuristic is not None and self.heuristic.search.finished
        if (run.choice is None or hopeless) and not stalled:
            self._persist(work)
        elif n < LARGE:
            moves = TABU_SHARE / (1 + self.work / FADE) * work * NANOSECONDS_PER_NODE / (n + 50)
            if moves > n:
                improve(run, moves / n, None, self.worker.gram)

    def _gap_is(self, part: float) -> bool:
        run = self.run
        return run.objective - run.lower_bound >= part * (run.objective - run.floor)

    def _persist(self, work: float) -> None:
        heuristic = self.heuristic = self.heuristic or Anytime(self.run)
        self.credit += work * NANOSECONDS_PER_NODE
        while heuristic.search.work < self.credit and not heuristic.search.finished:
            heuristic.round()
