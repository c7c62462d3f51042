"""The state of one solve: the incumbent, the bound and the limits.

A method is a generator of `Steps` on a `Run`. It offers points, raises the bound, and calls
`tick` at least every 50 ms, because compiled code sees neither the clock nor Ctrl-C.
"""

import math
import threading
import weakref
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

from binlsq.model.problem import Problem
from binlsq.runtime.arrays import Array, Ints
from binlsq.runtime.clock import clock

# `optimal` promises that no residual norm is smaller by RELATIVE·‖Ax − b‖ + ABSOLUTE·size.
RELATIVE = 1e-9
ABSOLUTE = 1e-12
# The part of that allowance which pruning uses; the rest is left for rounding.
PRUNING_SHARE = 0.5

# The seconds that a unit of work stands for.
NANOSECOND = 1e-9

# A method under way. It yields where another may take a turn, or yields IDLE to wait from then on
# until no other has anything to do. It returns True if it took over the run, which ends them all.
IDLE = "idle"
Steps = Generator[str | None, None, bool | None]
# Runs the strategy table, less the method that asks, on a part.
Solve = Callable[["Run"], Steps]


class LimitReached(Exception):
    """Unwinds a method when a limit or the callback stops it."""


@dataclass
class Budget:
    """The limits and resources that a solve shares with all its parts."""

    deadline: float = math.inf  # On `clock`.
    node_limit: float = math.inf
    gap: float = 0.0
    seed: int = 0
    workers: int = 1
    executor: Any = None
    watch: Callable[[], None] | None = None  # Called at each tick.
    nodes: int = 0
    work: float = 0.0  # About a nanosecond a unit, but counted and never timed.
    work_limit: float = math.inf
    stage: str | None = None  # The row of the strategy table whose turn it is.
    on_stage: Callable[[str | None], None] | None = None  # Called before that changes.

    def enter(self, stage: str | None) -> None:
        if stage != self.stage:
            if self.on_stage is not None:
                self.on_stage(stage)
            self.stage = stage


def complete(steps: Steps) -> bool:
    """Take all the steps without a pause, and say whether they took over their run."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return bool(end.value)


def cutoff_for(objective: float, floor: float, size: float, share: float) -> float:
    """The value that a point must be below to count as better than `objective`.

    The tolerance applies to √(objective − floor), with `floor` the least possible price:
    without a cost that is the residual norm.
    """
    norm = math.sqrt(max(objective - floor, 0.0))
    norm = norm * (1.0 - share * RELATIVE) - share * ABSOLUTE * size
    if norm <= 0.0:
        return floor
    return floor + norm * norm - share * ABSOLUTE * abs(floor)


class Run:
    """The best point and the best bound known for `problem`. Safe to share between threads."""

    def __init__(self, problem: Problem, budget: Budget | None = None) -> None:
        self.problem = problem
        self.budget = budget or Budget()
        self.choice: Array | None = None
        self.objective = math.inf
        self.floor = problem.least_price()
        self.lower_bound = self.floor
        self.size = problem.size()
        self.share = PRUNING_SHARE
        self.horizon = math.inf  # No point at or above this is wanted.
        self.settled_by: str | None = None  # The row of the strategy table that ended it.
        self._whole: tuple[Run, Callable[[Ints], Ints], float] | None = None
        self._recasts: tuple[weakref.ref[Run], ...] = ()
        self._lock = threading.RLock()

    def offer(self, choice: Array) -> bool:
        """Keep a copy of `choice` if it is allowed and better, judged on the problem's data."""
        objective = self.problem.objective(choice)
        if not objective < self.objective or not self.problem.allows(choice):
            return False
        with self._lock:
            if objective < self.objective:
                self.choice, self.objective = choice.astype(self.problem.point_type), objective
                if self._whole:
                    whole, lift, _ = self._whole
                    whole.offer(lift(self.choice))
        for reference in self._recasts:
            if part := reference():
                part.offer(choice)
        return True

    def incumbent(self) -> tuple[Ints | None, float]:
        """The best choice with its own objective, even while other threads are offering."""
        with self._lock:
            return self.choice, self.objective

    def raise_bound(self, bound: float) -> None:
        """Record that no allowed point that beats the incumbent is below `bound`.

        The caller has subtracted its rounding errors. A search that found nothing under
        `cutoff` passes `cutoff`, which is infinite if no point is allowed.
        """
        with self._lock:
            self.lower_bound = max(self.lower_bound, min(bound, self.objective))
            if self._whole:
                whole, _, rest = self._whole
                if rest > -math.inf:
                    whole.raise_bound(self.lower_bound + rest)

    @property
    def cutoff(self) -> float:
        """Points at or above this may be pruned: the incumbent less the tolerance or the gap."""
        if self.choice is None:
            return self.horizon
        exact = cutoff_for(self.objective, self.floor, self.size, self.share)
        return min(exact, self.objective - self.budget.gap * abs(self.objective), self.horizon)

    @property
    def settled(self) -> bool:
        """Whether there is nothing left to do."""
        return self.lower_bound >= self.cutoff

    @property
    def proved(self) -> bool:
        """Whether the incumbent is proved best, or its absence proves infeasibility."""
        share = (1.0 + self.share) / 2
        return self.lower_bound >= cutoff_for(self.objective, self.floor, self.size, share)

    @property
    def seconds_left(self) -> float:
        return self.budget.deadline - clock()

    def tick(self, nodes: int = 0, work: float = 0.0) -> None:
        """Count work, report progress, and raise `LimitReached` if it is time to stop."""
        budget = self.budget
        budget.nodes += nodes
        budget.work += work
        if budget.watch is not None:
            budget.watch()
        spent = budget.nodes >= budget.node_limit or budget.work >= budget.work_limit
        if spent or clock() >= budget.deadline:
            raise LimitReached

    def part(self, problem: Problem, lift: Callable[[Ints], Ints], rest: float) -> "Run":
        """A run on a smaller problem whose progress shows in this one.

        `lift` makes a point of this problem from one of the part, and the part's optimum plus
        `rest` must be a lower bound here (−inf if it is not). The part gets half the tolerance,
        so settling parts that share no column or equation proves the whole.
        """
        part = Run(problem, self.budget)
        part.share = self.share / 2
        part._whole = (self, lift, rest)
        return part

    def recast(self, problem: Problem, rest: float) -> "Run":
        """A `part` with the same points as this run, which shares its incumbents."""
        part = self.part(problem, lambda choice: choice, rest)
        part._lock = self._lock  # Offers pass both ways, so two locks could wait for each other.
        self._recasts = (*(ref for ref in self._recasts if ref()), weakref.ref(part))
        if self.choice is not None:
            part.offer(self.choice)
        return part
