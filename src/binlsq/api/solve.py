"""`binlsq.solve`: one problem, by any method."""

from collections.abc import Callable
from typing import Any

from binlsq.api.methods import run_method
from binlsq.api.options import check_function, check_limits, check_method
from binlsq.api.prepared import Begun
from binlsq.api.session import Session
from binlsq.api.small import solve_small
from binlsq.api.statement import Statement
from binlsq.errors import InputError
from binlsq.heuristics.beam.single import WIDTH
from binlsq.model.checks import check_model
from binlsq.result import Result
from binlsq.runtime.clock import clock
from binlsq.runtime.parallel.pool import check_executor, check_workers


def solve(
    A: Any,
    b: Any,
    *,
    method: str = "exact",
    values: Any = (0, 1),
    weights: Any = None,
    covariance: Any = None,
    cost: Any = None,
    penalty: Any = None,
    ones: int | tuple[int, int] | None = None,
    constraints: Any = (),
    x0: Any = None,
    width: int = WIDTH,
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
        method: "exact" proves its answer. "dpbb" is the paper's method, "beam" widens it, "pinv"
            rounds the pseudo-inverse's answer, and "heuristic" searches without a proof.
        values: The allowed levels, an `Integer` or a `Real`: one for all unknowns, or one for each.
        weights: A weight for each squared error, or a weight matrix (inverse noise covariance).
        covariance: Instead of weights: the variance of each equation's noise, or its matrix.
        cost: Adds `cost @ x` to the objective.
        penalty: A symmetric P, dense or sparse. Adds `x @ P @ x` to the objective.
        ones: How many unknowns are 1: a count, or (least, most).
        constraints: One `scipy.optimize.LinearConstraint`, or a list of them.
        x0: An allowed point to start from.
        width: The partial solutions that "beam" keeps.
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
    limits, begun = check_limits(time_limit, node_limit, gap, seed, width), None
    plain = (
        weights is covariance is cost is penalty is ones is x0 is None
        and type(constraints) is tuple
        and not constraints
    )
    unwatched = node_limit is executor is callback is None and not verbose and width == WIDTH
    if plain and unwatched and type(method) is str and method == "exact":
        if workers is not None:
            check_workers(workers)
        if type(begun := solve_small(A, b, values, limits, start)) is Result:
            return begun
    check_method(
        method,
        cost=cost,
        penalty=penalty,
        ones=ones,
        constraints=constraints,
        x0=x0,
        gap=gap,
        width=width,
    )
    check_function(callback, "callback")
    if check_executor(executor) is not None and method != "exact":
        raise InputError(f"method {method!r} cannot use executor on one problem; 'exact' can")
    model = check_model(A, b, values, weights, cost, ones, constraints, covariance, penalty, x0)
    budget = limits.budget(start, check_workers(workers), executor)
    session = Session(Statement(model, (A, b)), budget, method, start, callback, verbose)
    if x0 is not None:
        session.run.offer(session.statement.choice_of(x0))
    if isinstance(begun, Begun):
        session.run.offer(begun.choice)
        budget.nodes = begun.nodes
        if session.run.problem.unit == 1:  # The open nodes' bounds are in the caller's units.
            session.run.problem.memo.update(begun.memo)
    return run_method(session, limits.width)
