"""Finds the points near an optimum that a ranking or the margins need."""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from binlsq.model.graph import find_pattern
from binlsq.model.program import program_of
from binlsq.model.run import ABSOLUTE, Run, complete
from binlsq.presolve.compression import compressed
from binlsq.runtime.arrays import Ints
from binlsq.search.branch_and_bound import search_quickly
from binlsq.search.goals import KBest, NearOptimal, after_one_move
from binlsq.search.node_queue import NodeQueue
from binlsq.search.worker import Worker, root_of
from binlsq.solver import settings
from binlsq.solver.features import Features, fits
from binlsq.solver.lawler import is_easy, solve_each_part, solve_parts_within
from binlsq.special.lattice import Enumeration
from binlsq.special.subset_sum.listing import collect

# The horizon moves out by the first factor after a pass of less than CHEAP work, else the second.
# A tree grows exponentially with it, so overshooting costs more than a further pass.
BOLD, CAREFUL, CHEAP = 2.0, 1.3, 1.2e6
# The work of judging one point in Python.
POINT_WORK = 30_000
# What these rows of the strategy table have settled may have a huge tree, and is solved anew.
BY_STRUCTURE = (
    "groups",
    "minimum cut",
    "exact fit",
    "linear relaxation",
    "quadratic relaxation",
    "lattice",
    "lattice rounding",
)


class _OutOfWork(Exception):
    pass


class _Overtaken(Exception):
    """Solving anew has met the goal."""


def workable(run: Run) -> Run:
    """The run on which to set up a `NearOptimal` goal."""
    if not _suits_tree(run):
        return run
    part = compressed(run)
    part.settled_by = run.settled_by
    return part


def _suits_tree(run: Run) -> bool:
    small = run.problem.n <= settings.TREE_FIRST
    return fits(run.problem) and (small or run.settled_by not in BY_STRUCTURE)


def search_near_optimum(goal: NearOptimal) -> None:
    """Show the goal every point that it needs."""
    run, wanted = goal.run, goal.most if isinstance(goal, KBest) else 0
    if goal.reached:
        return
    if Features(run).small and complete(search_quickly(goal, settings.QUICK_NODES)):
        return
    if run.settled_by == "lattice" and _enumerate(goal, wanted):
        return
    if not _suits_tree(run):
        solve_each_part(goal)
        return
    passes, known = _Passes(goal), run.settled_by in BY_STRUCTURE
    structured = known or find_pattern(run) is not None
    with contextlib.suppress(_Overtaken):
        solves = settings.WORK_PER_SOLVE * (run.problem.n + wanted)
        if passes.finish_within(solves if structured else settings.BEFORE_SUBSET_SUM):
            return
        if known or (structured and is_easy(run)):
            solve_each_part(goal)
        elif not passes.by(lambda: collect(run, lambda: goal.radius, passes.keep)):
            passes.finish_within(math.inf)


def _enumerate(goal: NearOptimal, wanted: int) -> bool:
    """Enumerate the lattice for as long as solving anew would take, and say if that was enough."""
    run, program = goal.run, program_of(goal.run.problem)
    stop = (run.problem.n + wanted) * max(run.budget.work, settings.BRIEFLY / 10)
    if program is None or not (enumeration := Enumeration(run, program)).usable:
        return False
    for batch in enumeration.points(lambda: min(goal.radius, goal.ceiling), wanted):
        if allowed := [choice for choice in batch.astype(np.int64) if run.problem.allows(choice)]:
            goal.keep(np.array(allowed))
        if goal.reached or run.budget.work > stop:
            return goal.reached
    return True


class _Passes:
    """Searches out to ever farther horizons, since the radius is unknown until points are found."""

    def __init__(self, goal: NearOptimal) -> None:
        self.goal, self.run = goal, goal.run
        self.worker = Worker(goal, goal.run.tick)
        self.begun = self.allowed = self.run.budget.work
        self.reach = _first_reach(goal)
        self.turn_after = settings.FIRST_TURN

    def finish_within(self, work: float) -> bool:
        """Go on by branch and bound, and say whether the goal was met within `work`."""
        self.allowed = self.run.budget.work + work
        try:
            return self.by(self._branch)
        except _OutOfWork:
            return False

    def by(self, search: Callable[[], bool]) -> bool:
        """Go on by `search`, which says whether it reached the horizon."""
        return all(search() for _ in self._horizons())

    def keep(self, choice: Ints) -> None:
        self.goal.keep(choice[None])
        self.run.budget.work += POINT_WORK
        self._give_turn()

    def _horizons(self) -> Iterator[None]:
        goal = self.goal
        while not goal.reached:
            before, goal.horizon = self.run.budget.work, self.run.objective + self.reach
            if (
                goal.needed <= self.run.objective + CAREFUL * self.reach
                or goal.horizon > goal.ceiling
            ):
                goal.horizon = math.inf
            yield
            if goal.needed <= goal.horizon:
                return
            self.reach *= BOLD if self.run.budget.work - before < CHEAP else CAREFUL

    def _branch(self) -> bool:
        with contextlib.closing(NodeQueue(self.worker, root_of(self.run)).search()) as dives:
            for _ in dives:
                if self.run.budget.work > self.allowed:
                    raise _OutOfWork
                self._give_turn()
        return True

    def _give_turn(self) -> None:
        if (lasted := self.run.budget.work - self.begun) > self.turn_after:
            self.turn_after = settings.LATER * lasted
            if solve_parts_within(self.goal, settings.TURN * lasted):
                raise _Overtaken
            self.run.tick()


def _first_reach(goal: NearOptimal) -> float:
    """A rise of the objective that few points stay under."""
    run = goal.run
    moves = after_one_move(run, constrained=False) - run.objective
    moves = moves[(moves > 0) & (moves < np.inf)]
    typical = float(np.median(moves)) if len(moves) else goal.ceiling - run.floor
    height = (run.objective - run.floor) / run.problem.n
    tied = (ABSOLUTE * run.size) ** 2
    return max(min(4 * height, typical), 1e-9 * typical if height else 1e-4 * typical, tied)
