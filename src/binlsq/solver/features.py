"""What the rows of the strategy table ask about a run."""

import numpy as np

from binlsq.linalg.steps import steps_of
from binlsq.model.graph import find_pattern
from binlsq.model.problem import Problem
from binlsq.model.program import Program, program_of
from binlsq.model.run import NANOSECOND, Run
from binlsq.presolve.linearise import linearised
from binlsq.relax.spherical.centring import step_work
from binlsq.runtime.lazy import lazy
from binlsq.solver import settings
from binlsq.special.groups.rounds import groups_of


class Features:
    """The problem's shape, measured once, and the state of its run.

    Attributes:
        spent: The work that the rows have had on this run.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.problem, self.spent = run, run.problem, 0.0
        self.m, self.n = run.problem.A.shape

    @property
    def small(self) -> bool:
        """Whether a tree costs only microseconds to set up."""
        return self.n <= settings.QUICK_UNKNOWNS and self.m * self.n <= settings.QUICK_ENTRIES

    @lazy
    def searchable(self) -> bool:
        """Whether there is the memory and the time for the dense search."""
        seconds = settings.FEWEST_STEPS * step_work(self.n) * NANOSECOND
        return fits(self.problem) and (self.n < settings.LARGE or seconds <= self.run.seconds_left)

    @lazy
    def wide(self) -> bool:
        """Whether the methods for few equations are a better hope than the dense search."""
        return settings.VERY_WIDE * self.m <= self.n or not fits(self.problem)

    @lazy
    def summing(self) -> bool:
        """Whether they go first. Costs, many rows and few ones help the tree more than them."""
        if not self.wide or self.n >= settings.LARGE:
            return self.wide
        if self.problem.priced or (self.ruled and self.m > settings.FEWEST_EQUATIONS):
            return False
        glanced = self.m > settings.FEW_EQUATIONS and self.n < settings.GLANCED_UNKNOWNS
        return not (glanced and self.sparing)

    @property
    def sparing(self) -> bool:
        """Whether no column can undo another, and b is near the low corner of the box."""
        A, (low, high) = self.problem.A, self.problem.levels[:, [0, -1]].T
        if A.min() < 0:
            return False
        wanted = (self.problem.b - A @ low).sum()
        return bool(wanted <= settings.SPARING * (A @ (high - low)).sum())

    @property
    def tall(self) -> bool:
        return self.m >= self.n and not self.problem.sparse

    @property
    def constrained(self) -> bool:
        return self.problem.rows is not None

    @property
    def ruled(self) -> bool:
        """Whether there are more than a few constraints."""
        return self.problem.rows is not None and len(self.problem.rows.lower) > settings.FEW_ROWS

    @lazy
    def hurried(self) -> bool:
        """Whether looking for structure in a sparse A would take too much of the time left."""
        entries = self.problem.A.nnz if self.problem.sparse else 0
        work = entries * (settings.LOOK_PER_ENTRY + settings.LOOK_PER_PAIR * entries / self.m)
        return work > max(settings.BRIEFLY, settings.LOOKING * self.run.seconds_left / NANOSECOND)

    @lazy
    def local(self) -> bool:
        """Whether each unknown shares equations with only a few others."""
        return not self.hurried and find_pattern(self.run) is not None

    @lazy
    def chained(self) -> bool:
        """Whether elimination is a better hope than any relaxation."""
        if self.ruled:
            return False
        pattern = find_pattern(self.run) if self.local else None
        return pattern is not None and (
            self.n >= settings.LONG or pattern.graph.starts[-1] <= settings.FEW_NEIGHBOURS * self.n
        )

    @lazy
    def density(self) -> float:
        A = self.problem.A
        return float(A.nnz if self.problem.sparse else np.count_nonzero(A)) / (self.m * self.n)

    @property
    def thin(self) -> bool:
        """Whether most of A is zeros."""
        return self.density <= settings.THIN

    @property
    def sparse(self) -> bool:
        """Whether A is stored as sparse, or might as well be."""
        return self.problem.sparse or (not self.small and self.local and self.thin)

    @lazy
    def program(self) -> Program | None:
        return program_of(self.problem)

    @lazy
    def stepped(self) -> bool:
        """Whether every equation's sum moves in whole steps."""
        A = self.problem.A
        if (
            not self.problem.sparse
            and not steps_of(np.array([0, self.n]), A[0])[0]
            and self.problem.traits.even
        ):
            return False
        return not self.hurried and self.program is not None and bool(self.program.steps.all())

    @lazy
    def counting(self) -> bool:
        """Whether every equation only counts unknowns, or their differences."""
        if not (self.thin and self.stepped) or self.program is None:
            return False
        A = self.program.equations
        return bool((abs(A.data) < 1.5 * self.program.steps.repeat(np.diff(A.indptr))).all())

    @lazy
    def linear(self) -> bool:
        """Whether the objective is linear between whole steps on the allowed points."""
        possible = self.constrained or self.stepped
        return possible and self.program is not None and linearised(self.program) is not None

    @lazy
    def separable(self) -> bool:
        """Whether it is linear outright."""
        linear = linearised(self.program) if self.linear and self.program else None
        return linear is not None and not len(linear.b)

    @lazy
    def grouped(self) -> bool:
        """Whether it deals items into groups."""
        rows = self.problem.rows
        return (
            rows is not None
            and len(rows.lower) > 1
            and self.density <= 0.5
            and self.problem.levels.shape[1] == 2
            and groups_of(self.problem) is not None
        )

    @lazy
    def many_levels(self) -> bool:
        return self.problem.levels.shape[1] >= settings.MANY_LEVELS

    @property
    def lacks_point(self) -> bool:
        return self.run.choice is None

    def gap_is(self, part: float) -> bool:
        """Whether the gap is at least this part of the objective, above the least price."""
        run = self.run
        return run.objective - run.lower_bound >= part * (run.objective - run.floor)


def fits(problem: Problem) -> bool:
    """Whether n×n arrays are affordable. More is, if A is about as large as that itself."""
    large = not problem.sparse and len(problem.b) >= problem.n / 2
    return problem.n <= settings.MOST_UNKNOWNS * (2 if large else 1)
