"""One call's run: it reports progress, stops at limits and Ctrl-C, and becomes a `Result`."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from typing import Any

from binlsq.model.run import LimitReached, Run
from binlsq.result import Result, Status
from binlsq.runtime.arrays import Array
from binlsq.runtime.clock import clock
from binlsq.runtime.parallel.cores import single_threaded_blas

log = logging.getLogger("binlsq")

# Without a better point, the callback is called after this many seconds, and a line is logged.
CALLBACK_SECONDS, LOG_SECONDS = 0.1, 1.0
# BLAS uses one thread anyway on a matrix with fewer entries.
THREADED_ENTRIES = 30_000


class Session:
    """Watches `run`, which began at `start` on `clock`."""

    def __init__(
        self,
        run: Run,
        method: str,
        start: float,
        callback: Callable[[Result], Any] | None = None,
        verbose: bool = False,
    ) -> None:
        self.run, self.method, self.start = run, method, start
        self.callback, self.verbose = callback, verbose
        self.interrupted = self._stopped = False
        self._told, self._told_at, self._logged_at = math.inf, start, -math.inf

    def attempt(self, work: Callable[[], object]) -> bool:
        """Do `work`, and say whether it ended before a limit, the callback or Ctrl-C stopped it."""
        run, finished = self.run, False
        if self.callback is not None or self.verbose:
            run.budget.watch = self._watch
        confined = run.budget.workers == 1 and run.problem.A.size > THREADED_ENTRIES
        try:
            with single_threaded_blas() if confined else contextlib.nullcontext():
                work()
            finished = True
        except LimitReached:
            pass
        except KeyboardInterrupt:
            self.interrupted = True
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
            _log(result)
        return result

    def result(self) -> Result:
        """The answer as it stands."""
        run, problem, (choice, objective) = self.run, self.run.problem, self.run.incumbent()
        proved = run.proved and objective == run.objective and self.method in ("exact", "dpbb")
        x: Array | None = None
        sse, bound, gap = math.inf, run.lower_bound, math.inf
        status = Status.INFEASIBLE if bound == math.inf and proved else Status.UNKNOWN
        if choice is not None:
            x = problem.values(choice).astype(problem.traits.kind)
            sse = problem.sse(choice) if problem.priced else objective
            status = Status.OPTIMAL if proved else Status.FEASIBLE
            bound = objective if proved else min(bound, objective)
            gap = (objective - bound) / abs(objective) if objective else math.inf if bound else 0.0
        sse, objective, bound = (v * problem.unit * problem.unit for v in (sse, objective, bound))
        seconds = clock() - self.start
        return Result(x, sse, objective, bound, gap, status, self.method, run.budget.nodes, seconds)

    def _watch(self) -> None:
        if self._stopped:  # A stage with limits of its own has caught the first request.
            raise LimitReached
        now, objective = clock(), self.run.objective
        if objective < self._told or now >= self._told_at + CALLBACK_SECONDS:
            result = self.result()
            if self.verbose and (objective < self._told or now >= self._logged_at + LOG_SECONDS):
                self._logged_at = now
                _log(result)
            self._told, self._told_at = objective, now
            if self.callback is not None and self.callback(result):
                self._stopped = True
                raise LimitReached


def _log(result: Result) -> None:
    line = "%7.2f s  best %-12.7g bound %-12.7g gap %-9.3g nodes %-11d %s"
    fields = result.seconds, result.objective, result.lower_bound, result.gap, result.nodes
    with _audible():
        log.info(line, *fields, result.status)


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
