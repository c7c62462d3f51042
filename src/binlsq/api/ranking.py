"""`binlsq.solutions` and `binlsq.margins`: what lies near the optimum."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from binlsq.api.lists import MOST_NUMBERS, MOST_SOLUTIONS, Wanted, list_points
from binlsq.api.methods import judge_exactly
from binlsq.api.options import check_function, check_limits
from binlsq.api.session import Session
from binlsq.api.small import list_nearest, list_small
from binlsq.api.statement import Statement
from binlsq.errors import InputError, Interrupted
from binlsq.model.checks import check_model
from binlsq.model.domains import Integer
from binlsq.model.program import Program
from binlsq.model.run import Budget
from binlsq.result import Margins, Result, Solutions
from binlsq.runtime.arguments import check_amount, check_count
from binlsq.runtime.arrays import Floats
from binlsq.runtime.clock import clock
from binlsq.runtime.parallel.pool import check_workers
from binlsq.search.goals import Rivals
from binlsq.search.solution_pool import Questions
from binlsq.solver.exact_arithmetic import Ranking, is_coarse
from binlsq.solver.near_intervals import find_margins
from binlsq.solver.near_optimal import search_near_optimum, workable
from binlsq.solver.scheduler import minimise


def solutions(
    A: Any,
    b: Any,
    k: int | None = None,
    max_sse: float | None = None,
    *,
    values: Any = (0, 1),
    weights: Any = None,
    covariance: Any = None,
    cost: Any = None,
    penalty: Any = None,
    ones: int | tuple[int, int] | None = None,
    constraints: Any = (),
    x0: Any = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    workers: int | None = None,
    seed: int = 0,
    callback: Callable[[Result], Any] | None = None,
    verbose: bool = False,
) -> Solutions:
    """The k best points, all whose SSE is at most `max_sse`, or the k best of those.

    Points that tie are listed one by one; of several that tie for the kth place, any may fill it.
    Without `k` the list stops at 100,000 points, and is then not `complete`. The other options
    are those of `solve`.
    """
    start = clock()
    if k is None and max_sse is None:
        raise InputError("solutions needs k, max_sse or both")
    budget = _budget(start, time_limit, node_limit, workers, seed, callback)
    bare = (
        weights is cost is penalty is ones is x0 is None
        and type(constraints) is tuple
        and not constraints
    )
    if bare and max_sse is node_limit is callback is None and not verbose:
        if type(values) is Integer and values.low is values.high is None:
            found = list_nearest(A, b, covariance, k, start)
        else:
            found = list_small(A, b, values, k, start) if covariance is None else None
        if found is not None:
            return found
    model = check_model(A, b, values, weights, cost, ones, constraints, covariance, penalty, x0)
    session = _open(Statement(model, (A, b)), budget, start, x0, callback, verbose)
    room = max(MOST_NUMBERS // model.A.shape[1], 1)
    most = min(MOST_SOLUTIONS if k is None else check_count(k, "k", 1), room)
    reach = math.inf if max_sse is None else check_amount(max_sse, "max_sse")
    points, complete = list_points(session, Wanted(most, reach, k is None or most < k))
    if callback is not None or verbose:
        session.close()
    return _deliver(session, Solutions(*points, complete, budget.nodes, clock() - start))


def margins(
    A: Any,
    b: Any,
    *,
    values: Any = (0, 1),
    weights: Any = None,
    covariance: Any = None,
    cost: Any = None,
    penalty: Any = None,
    ones: int | tuple[int, int] | None = None,
    constraints: Any = (),
    x0: Any = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    workers: int | None = None,
    seed: int = 0,
    callback: Callable[[Result], Any] | None = None,
    verbose: bool = False,
) -> Margins:
    """The best point, and for each unknown the least rise of the objective if it differs.

    The options are those of `solve`.
    """
    start = clock()
    budget = _budget(start, time_limit, node_limit, workers, seed, callback)
    model = check_model(A, b, values, weights, cost, ones, constraints, covariance, penalty, x0)
    session = _open(Statement(model, (A, b)), budget, start, x0, callback, verbose)
    run, statement = session.run, session.statement
    complete = session.attempt(None, lambda: minimise(run)) and run.proved
    margin = np.full(run.problem.n, math.inf)
    if run.choice is None:
        pass
    elif isinstance(run.problem, Program):
        complete = complete and session.attempt("margins", lambda: find_margins(run, margin))
        margin = _in_callers_units(margin, run.problem.unit)
    elif is_coarse(run, run.objective, of_norm=True) and statement.integers is not None:
        judge_exactly(session)
        complete = (
            complete
            and not session.doubted
            and session.attempt("margins", lambda: _exact_margins(session, margin))
        )
    else:
        margin, complete = _margins_of_levels(session, complete)
    best = session.close()
    found = best.x, statement.by_unknown(margin), best.sse, best.objective, best.status
    return _deliver(session, Margins(*found, complete, best.nodes, best.seconds))


def _margins_of_levels(session: Session, proved: bool) -> tuple[Floats, bool]:
    run, goals = session.run, list[Rivals]()
    questions = Questions.on_margins(run.problem.levels)

    def work() -> None:
        goals.append(Rivals(workable(run), questions))
        search_near_optimum(goals[0])

    complete = proved and session.attempt("margins", work)
    goal = goals[0] if goals else Rivals(run, questions)
    margin, run.choice = goal.answers()[:, 0], goal.known.best
    return _in_callers_units(margin, run.problem.unit), complete


def _exact_margins(session: Session, margin: Floats) -> None:
    run, data, best = session.run, session.statement.integers, session.exact
    assert data is not None and best is not None
    for i in np.flatnonzero(run.problem.counts > 1):
        ranking, allowed = Ranking(run, data), run.problem.every_level()
        allowed[i, best.choice[i]] = False
        ranking.complete(allowed)
        margin[i] = ranking.best[0].objective - best.objective if ranking.best else math.inf


def _in_callers_units(margin: Floats, unit: float) -> Floats:
    """Zero and infinity have meanings of their own, so no margin may round to them."""
    floats = np.finfo(float)
    with np.errstate(over="ignore"):
        scaled = (margin * unit * unit).clip(floats.smallest_subnormal, floats.max)
    return np.where((margin > 0) & (margin < math.inf), scaled, margin)


def _budget(
    start: float, time_limit: Any, node_limit: Any, workers: Any, seed: Any, callback: Any
) -> Budget:
    check_function(callback, "callback")
    return check_limits(time_limit, node_limit, 0.0, seed).budget(start, check_workers(workers))


def _open(
    statement: Statement, budget: Budget, start: float, x0: Any, callback: Any, verbose: bool
) -> Session:
    session = Session(statement, budget, "exact", start, callback, verbose)
    if x0 is not None:
        session.run.offer(statement.choice_of(x0))
    return session


def _deliver(session: Session, answer: Any) -> Any:
    if session.interrupted:
        raise Interrupted(answer)
    return answer
