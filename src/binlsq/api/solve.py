"""`binlsq.solve`: one problem, by any method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from binlsq.api.options import check_function, check_limits, check_method, check_start
from binlsq.api.session import Session
from binlsq.errors import InputError, Interrupted
from binlsq.heuristics.local_search import search
from binlsq.model.checks import check_problem
from binlsq.model.run import Run
from binlsq.paper.rounding import decide, factors_for
from binlsq.presolve.compression import compressed
from binlsq.result import Result
from binlsq.runtime.clock import clock
from binlsq.runtime.parallel.pool import check_executor, check_workers
from binlsq.solver.scheduler import minimise

# The paper's methods factor a dense copy of A, which may have this many entries.
MOST_DENSE_ENTRIES = 10**8


def solve(
    A: Any,
    b: Any,
    *,
    method: str = "exact",
    values: Any = (0, 1),
    weights: Any = None,
    cost: Any = None,
    ones: int | tuple[int, int] | None = None,
    constraints: Any = (),
    x0: Any = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    gap: float = 0.0,
    workers: int | None = None,
    executor: Any = None,
    seed: int = 0,
    callback: Callable[[Result], Any] | None = None,
    verbose: bool = False,
) -> Result:
    """Find the x in {0,1}ⁿ that minimises ‖Ax − b‖², and say whether that is proved.

    Args:
        A: An (m, n) matrix of any shape and rank: real or complex, dense or sparse.
        b: m numbers.
        method: "exact" proves its answer. "dpbb" is the paper's method, "pinv" rounds the
            pseudo-inverse's answer, and "heuristic" searches without a proof.
        values: The allowed levels: one sequence for all unknowns, or one sequence for each.
        weights: A weight for each squared error, or a weight matrix (inverse noise covariance).
        cost: Adds `cost @ x` to the objective.
        ones: How many unknowns are 1: a count, or (least, most).
        constraints: One `scipy.optimize.LinearConstraint`, or a list of them.
        x0: An allowed point to start from.
        time_limit: Stop after this many seconds, not counting compiling.
        node_limit: Stop after about this many nodes.
        gap: Stop once (objective − lower_bound) / |objective| is at most this.
        workers: Threads for a hard search; None is every usable core.
        executor: A `concurrent.futures.Executor` or a Dask Client to search on instead.
        seed: For the local search.
        callback: Gets a `Result` for each better point, and about ten times a second.
            A true return value stops the solve.
        verbose: Log progress to the logger "binlsq", or to standard error if logging is not set up.

    Raises:
        InputError: An argument is unusable. This is a ValueError.
        Interrupted: Ctrl-C was pressed. This KeyboardInterrupt's `result` is the best so far.
    """
    start = clock()
    limits = check_limits(time_limit, node_limit, gap, seed)
    check_method(method, cost=cost, ones=ones, constraints=constraints, x0=x0, gap=gap)
    check_function(callback, "callback")
    if check_executor(executor) is not None and method != "exact":
        raise InputError(f"method {method!r} cannot use executor on one problem; 'exact' can")
    problem = check_problem(A, b, values, weights, cost, ones, constraints)
    run = Run(problem, limits.budget(start, check_workers(workers), executor))
    if x0 is not None:
        run.offer(check_start(x0, problem))
    return run_method(Session(run, method, start, callback, verbose))


def run_method(session: Session) -> Result:
    """Run the session's method on its checked problem."""
    run, method = session.run, session.method
    if method in ("dpbb", "pinv"):
        session.attempt(lambda: _round(run, method))
    else:
        session.attempt(lambda: (minimise if method == "exact" else _search)(run))
        if run.choice is None and run.problem.rows is None:  # Stopped before the first point.
            run.offer(run.problem.nearest(np.zeros(run.problem.n)))
    result = session.close()
    if session.interrupted:
        raise Interrupted(result)
    return result


def _search(run: Run) -> None:
    search(run if run.problem.sparse else compressed(run, hurry=True))


def _round(run: Run, method: str) -> None:
    problem, (m, n) = run.problem, run.problem.A.shape
    if problem.sparse and m * n > MOST_DENSE_ENTRIES:
        raise InputError(
            f"method {method!r} needs a dense copy of A, and {m}x{n} is too large for that. "
            "The default method, 'exact', keeps A sparse"
        )
    A = problem.A.toarray(order="C") if problem.sparse else problem.A
    x, sse, bound = np.empty((1, n)), np.empty(1), np.empty(1)
    decide(factors_for(method, A[None]), problem.b[None], problem.levels, x, sse, bound)
    run.offer(problem.nearest(x[0]))
    run.raise_bound(float(bound[0]))
