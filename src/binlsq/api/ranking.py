"""`binlsq.solutions` and `binlsq.margins`: what lies near the optimum."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from binlsq.api.options import check_function, check_limits, check_start
from binlsq.api.session import Session
from binlsq.errors import InputError, Interrupted
from binlsq.model.checks import check_problem
from binlsq.model.problem import Problem
from binlsq.model.run import ABSOLUTE, Run
from binlsq.result import Margins, Result, Solutions
from binlsq.runtime.arguments import check_amount, check_count
from binlsq.runtime.arrays import Array, Floats
from binlsq.runtime.clock import clock
from binlsq.runtime.parallel.pool import check_workers
from binlsq.search.goals import KBest, Rivals
from binlsq.search.solution_pool import Questions
from binlsq.solver.near_optimal import search_near_optimum, workable
from binlsq.solver.scheduler import minimise

# A list holds at most this many points, and at most this many numbers.
MOST_SOLUTIONS, MOST_NUMBERS = 100_000, 10**8


def solutions(
    A: Any,
    b: Any,
    k: int | None = None,
    max_sse: float | None = None,
    *,
    values: Any = (0, 1),
    weights: Any = None,
    cost: Any = None,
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
    problem = check_problem(A, b, values, weights, cost, ones, constraints)
    session = _open(problem, start, x0, time_limit, node_limit, workers, seed, callback, verbose)
    run, unit = session.run, problem.unit
    room = max(MOST_NUMBERS // problem.n, 1)
    most = min(MOST_SOLUTIONS, room) if k is None else check_count(k, "k", 1)
    most = min(most, room)
    capped = k is None or most < k
    reach = math.inf if max_sse is None else check_amount(max_sse, "max_sse") / unit / unit
    # An SSE that equals max_sse but for rounding is within it.
    reach = (math.sqrt(reach) * (1 + ABSOLUTE) + ABSOLUTE / 10 * run.size) ** 2
    goals: list[KBest] = []
    if k is None and problem.priced:  # The cost only orders the list, and would widen the search.
        run = run.recast(dataclasses.replace(problem, cost=np.zeros(problem.cost.shape)), run.floor)

    def work() -> None:
        minimise(run)
        if run.choice is not None and run.proved:
            goals.append(KBest(workable(run), most + capped, reach, capped))
            search_near_optimum(goals[0])

    finished = session.attempt(work)
    choices = (goals[0] if goals else KBest(run, 1, reach, False)).best_first()
    complete = finished and run.proved and len(choices) <= most
    sse, price = problem.score(choices[:most])
    order = np.argsort(sse + price, kind="stable")
    x: Array = problem.values(choices[order]).astype(problem.traits.kind)
    with np.errstate(over="ignore"):
        sse, objective = sse[order] * unit * unit, (sse + price)[order] * unit * unit
    result = session.close()
    return _deliver(session, Solutions(x, sse, objective, complete, result.nodes, result.seconds))


def margins(
    A: Any,
    b: Any,
    *,
    values: Any = (0, 1),
    weights: Any = None,
    cost: Any = None,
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
    problem = check_problem(A, b, values, weights, cost, ones, constraints)
    session = _open(problem, start, x0, time_limit, node_limit, workers, seed, callback, verbose)
    run, n = session.run, problem.n
    questions = Questions.on_margins(problem.levels)
    goals: list[Rivals] = []

    def work() -> None:
        minimise(run)
        if run.choice is not None and run.proved:
            goals.append(Rivals(workable(run), questions))
            search_near_optimum(goals[0])

    complete = session.attempt(work) and run.proved
    margin = np.full(n, math.inf)
    if run.choice is not None:
        goal = goals[0] if goals else Rivals(run, questions)
        margin, run.choice = goal.answers()[:, 0], goal.known.best
        margin = _in_callers_units(margin, problem.unit)
    best = session.close()
    found = best.x, margin, best.sse, best.objective, best.status
    return _deliver(session, Margins(*found, complete, best.nodes, best.seconds))


def _in_callers_units(margin: Floats, unit: float) -> Floats:
    """Zero and infinity have meanings of their own, so no margin may round to them."""
    floats = np.finfo(float)
    with np.errstate(over="ignore"):
        scaled = (margin * unit * unit).clip(floats.smallest_subnormal, floats.max)
    return np.where((margin > 0) & (margin < math.inf), scaled, margin)


def _open(
    problem: Problem,
    start: float,
    x0: Any,
    time_limit: Any,
    node_limit: Any,
    workers: Any,
    seed: Any,
    callback: Any,
    verbose: bool,
) -> Session:
    check_function(callback, "callback")
    limits = check_limits(time_limit, node_limit, 0.0, seed)
    run = Run(problem, limits.budget(start, check_workers(workers)))
    if x0 is not None:
        run.offer(check_start(x0, problem))
    return Session(run, "exact", start, callback, verbose)


def _deliver(session: Session, answer: Any) -> Any:
    if session.interrupted:
        raise Interrupted(answer)
    return answer
