"""What the rows of the strategy table ask about a run."""

from binlsq.model.problem import Problem
from binlsq.model.run import NANOSECOND, Run
from binlsq.relax.spherical.centring import step_work
from binlsq.runtime.lazy import lazy
from binlsq.solver import settings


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
