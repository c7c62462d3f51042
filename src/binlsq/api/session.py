"""One call's run: it reports progress, stops at limits and Ctrl-C, and becomes a `Result`."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from binlsq.api.statement import Statement
from binlsq.model.run import Budget, LimitReached, Run
from binlsq.result import Result, Stage, Status
from binlsq.runtime.arrays import Array
from binlsq.runtime.clock import clock
from binlsq.runtime.parallel.cores import blas_threads
from binlsq.solver.exact_arithmetic import Judged, tolerance

log = logging.getLogger("binlsq")

# Without a better point, the callback is called after this many seconds, and a line is logged.
CALLBACK_SECONDS, LOG_SECONDS = 0.1, 1.0
# BLAS uses one thread anyway on a matrix with fewer entries.
THREADED_ENTRIES = 30_000


class Session:
    """Watches the run of a statement, which began at `start` on `clock`.

    Attributes:
        exact: The best point with its scores in exact arithmetic, where floats are too coarse.
        doubted: Whether exact arithmetic has yet to confirm the floating search's proof.
    """

    def __init__(
        self,
        statement: Statement,
        budget: Budget,
        method: str,
        start: float,
        callback: Callable[[Result], Any] | None = None,
        verbose: bool = False,
    ) -> None:
        self.statement, self.run = statement, Run(statement.problem, budget)
        self.method, self.start, self.callback, self.verbose = method, start, callback, verbose
        self.interrupted = self.doubted = self._stopped = False
        self.exact: Judged | None = None
        self._told, self._told_at, self._logged_at = math.inf, start, -math.inf
        self._stages: dict[str, Stage] = {}
        self._entered = start, budget.nodes

    def attempt(self, stage: str | None, work: Callable[[], object]) -> bool:
        """Do `work`, and say whether it ended before a limit, the callback or Ctrl-C stopped it."""
        budget, finished = self.run.budget, False
        watch, budget.on_stage = budget.watch, self._leave_stage
        if self.callback is not None or self.verbose:
            budget.watch = self._watch
        threaded = self.run.problem.A.size > THREADED_ENTRIES
        try:
            budget.enter(stage)
            with blas_threads(budget.workers) if threaded else contextlib.nullcontext():
                work()
            finished = True
        except LimitReached:
            pass
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            budget.enter(None)
            budget.watch, budget.on_stage = watch, None
        return finished

    def close(self) -> Result:
        """The final result, which the callback hears of too if its point is news."""
        result = self.result()
        if self.callback is not None and self.run.objective < self._told and not self.interrupted:
            try:
                self.callback(result)
            except KeyboardInterrupt:
                self.interrupted = True
        if self.verbose:
            for stage in result.stages:
                _say(
                    "  stage %-18s %7.3f s  best %-12.7g bound %-12.7g nodes %d",
                    stage.name,
                    stage.seconds,
                    stage.objective,
                    stage.lower_bound,
                    stage.nodes,
                )
            _log(result, result.status)
        return result

    def result(self) -> Result:
        """The answer as it stands."""
        run, (choice, objective) = self.run, self.run.incumbent()
        proved = run.proved and objective == run.objective and not self.doubted
        proved = proved and self.method not in ("pinv", "heuristic")
        unit = run.problem.unit
        x: Array | None = None
        sse, bound, gap = math.inf, run.lower_bound * unit * unit, math.inf
        status = Status.INFEASIBLE if run.lower_bound == math.inf and proved else Status.UNKNOWN
        if choice is not None:
            high, low = objective, min(run.lower_bound, objective)  # In the problem's unit.
            x, sse, objective = self._scored(choice, objective)
            if self.doubted:
                low = max(low - tolerance(run, high)[1] / unit / unit, run.floor)
            status = Status.OPTIMAL if proved else Status.FEASIBLE
            bound = objective if proved else min(low * unit * unit, objective)
            if proved:
                gap = 0.0
            else:
                gap = _gap(objective, bound) if self.exact and objective else _gap(high, low)
        stages, seconds = tuple(self._stages.values()), clock() - self.start
        return Result(
            x, sse, objective, bound, gap, status, self.method, run.budget.nodes, seconds, stages
        )

    def _scored(self, choice: Array, objective: float) -> tuple[Array, float, float]:
        """The caller's x, its SSE and its objective."""
        statement, problem = self.statement, self.run.problem
        if self.exact is not None:
            x = statement.points(np.array([self.exact.choice])).x[0]
            return x, float(self.exact.sse), float(self.exact.objective)
        if statement.plain and not statement.model.domains.integers:
            sse, unit = problem.sse(choice) if problem.priced else objective, problem.unit
            x = problem.values(choice).astype(statement.x_type)
            return x, sse * unit * unit, objective * unit * unit
        points = statement.points(choice[None])
        return points.x[0], float(points.sse[0]), float(points.objective[0])

    def _leave_stage(self, following: str | None) -> None:
        run, name, unit = self.run, self.run.budget.stage, self.run.problem.unit
        (since, nodes), self._entered = self._entered, (clock(), run.budget.nodes)
        if name is not None:
            seconds, nodes = self._entered[0] - since, run.budget.nodes - nodes
            if earlier := self._stages.pop(name, None):
                seconds, nodes = seconds + earlier.seconds, nodes + earlier.nodes
            bound = run.objective if run.settled and run.proved else run.lower_bound
            objective, bound = float(run.objective * unit * unit), float(bound * unit * unit)
            self._stages[name] = Stage(name, seconds, nodes, objective, bound)

    def _watch(self) -> None:
        if self._stopped:  # A stage with limits of its own has caught the first request.
            raise LimitReached
        now, objective = clock(), self.run.objective
        if objective < self._told or now >= self._told_at + CALLBACK_SECONDS:
            result = self.result()
            if self.verbose and (objective < self._told or now >= self._logged_at + LOG_SECONDS):
                self._logged_at = now
                _log(result, self.run.budget.stage or result.status)
            self._told, self._told_at = objective, now
            if self.callback is not None and self.callback(result):
                self._stopped = True
                raise LimitReached


def _gap(objective: float, bound: float) -> float:
    if objective == 0:
        return math.inf if bound else 0.0
    return (objective - bound) / abs(objective)


def _log(result: Result, doing: str) -> None:
    line = "%7.2f s  best %-12.7g bound %-12.7g gap %-9.3g nodes %-11d %s"
    _say(
        line, result.seconds, result.objective, result.lower_bound, result.gap, result.nodes, doing
    )


def _say(line: str, *fields: Any) -> None:
    with _audible():
        log.info(line, *fields)


@contextlib.contextmanager
def _audible() -> Iterator[None]:
    """Let the log's lines through, to standard error unless the program has set up logging."""
    level, handlers = log.level, [] if log.hasHandlers() else [logging.StreamHandler()]
    log.setLevel(logging.INFO)
    log.handlers += handlers
    try:
        yield
    finally:
        log.setLevel(level)
        for handler in handlers:
            log.removeHandler(handler)
