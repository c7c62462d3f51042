"""Finds the points that `solutions` is asked for, by the search that suits the statement."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from binlsq.api.session import Session
from binlsq.api.statement import Points, Statement
from binlsq.model.program import Program
from binlsq.model.run import ABSOLUTE, Run
from binlsq.runtime.arrays import Array
from binlsq.search.goals import KBest
from binlsq.solver.exact_arithmetic import Ranking, is_coarse
from binlsq.solver.near_intervals import BestPoints, best_within
from binlsq.solver.near_optimal import search_near_optimum, workable
from binlsq.solver.scheduler import minimise

# A list holds at most this many points, and at most this many numbers.
MOST_SOLUTIONS, MOST_NUMBERS = 100_000, 10**8


class Wanted(NamedTuple):
    """The `most` best points within `max_sse`. If `capped`, more would be wanted too."""

    most: int
    max_sse: float
    capped: bool


def list_points(session: Session, wanted: Wanted) -> tuple[Points, bool]:
    """The points, best first, and whether they are proved to be all."""
    statement = session.statement
    if wanted.max_sse < math.inf and not statement.keeps_sse:
        return _without_price(session, wanted)
    run, unit = session.run, statement.problem.unit
    # An SSE that equals max_sse but for rounding is within it.
    norm = (
        math.sqrt(wanted.max_sse) / unit * (1 + ABSOLUTE)
        + ABSOLUTE / 10 * run.size
        + statement.noise
    )
    room = wanted.most + wanted.capped
    if isinstance(run.problem, Program):
        goal = BestPoints(run, room, (norm + ABSOLUTE * run.size) ** 2, wanted.capped)
        complete = session.attempt("list", goal.search) and (
            run.proved or run.lower_bound >= goal.needed
        )
        return _in_order(statement.points(goal.best_first()), wanted, complete)
    if (
        wanted.capped and run.problem.priced
    ):  # The cost only orders the list, and would widen the search.
        run = run.recast(
            dataclasses.replace(run.problem, cost=np.zeros(run.problem.cost.shape)), run.floor
        )
    proved = session.attempt(None, lambda: minimise(run)) and run.proved
    if (
        run.choice is not None
        and is_coarse(run, run.objective, of_norm=True)
        and statement.integers
    ):
        return _exactly(session, wanted, proved)
    goals: list[KBest] = []

    def work() -> None:
        goals.append(KBest(workable(run), room, norm * norm, wanted.capped))
        search_near_optimum(goals[0])

    complete = proved and (run.choice is None or session.attempt("list", work))
    choices = (goals[0] if goals else KBest(run, 1, norm * norm, False)).best_first()
    return _in_order(statement.points(choices), wanted, complete)


def _in_order(points: Points, wanted: Wanted, complete: bool) -> tuple[Points, bool]:
    order = points.objective.argsort(kind="stable")
    whole = complete and not (wanted.capped and len(order) > wanted.most)
    return Points(*(field[order[: wanted.most]] for field in points)), whole


def _exactly(session: Session, wanted: Wanted, proved: bool) -> tuple[Points, bool]:
    """For integer data that floats cannot rank."""
    run, statement = session.run, session.statement
    assert statement.integers is not None and run.choice is not None
    ranking = Ranking(run, statement.integers, wanted.most + wanted.capped, wanted.max_sse)
    ranking.keep(run.choice[None])
    complete = proved and session.attempt("exact arithmetic", ranking.complete)
    choices = np.array([point.choice for point in ranking.best], np.int64).reshape(
        -1, run.problem.n
    )
    scores = np.array([(point.sse, point.objective) for point in ranking.best], float).reshape(
        -1, 2
    )
    return _in_order(Points(statement.points(choices).x, *scores.T), wanted, complete)


def _without_price(session: Session, wanted: Wanted) -> tuple[Points, bool]:
    """Presolve has mixed the price into the SSE, so `max_sse` needs a search without it."""
    statement, limit = session.statement, wanted.max_sse * (1 + 4 * ABSOLUTE)
    limit += (ABSOLUTE * session.run.size * statement.problem.unit) ** 2
    if not wanted.capped:
        points, complete = list_points(session, wanted._replace(max_sse=math.inf))
        if not complete or (points.sse <= limit).all():
            return Points(*(field[points.sse <= limit] for field in points)), complete
    bare = Statement(statement.model._replace(cost=None, penalty=None), statement.given)
    aside = Session(
        bare, session.run.budget, "exact", session.start, session.callback, session.verbose
    )
    found, complete = list_points(
        aside, Wanted(max(wanted.most, MOST_SOLUTIONS), wanted.max_sse, True)
    )
    session.interrupted = aside.interrupted
    choices = [statement.choice_of(x) for x in found.x]

    def refit() -> None:
        choices[:] = [_with_best_reals(session.run, choice) for choice in choices]

    if isinstance(statement.problem, Program) and statement.problem.real.any():
        complete = not session.interrupted and session.attempt("list", refit) and complete
    points = statement.points(
        np.array(choices, statement.problem.point_type).reshape(-1, statement.problem.n)
    )
    return _in_order(Points(*(field[points.sse <= limit] for field in points)), wanted, complete)


def _with_best_reals(run: Run, x: Array) -> Array:
    assert isinstance(run.problem, Program)
    best = best_within(run, np.where(run.problem.real[:, None], run.problem.levels, x[:, None]))
    return x if best is None else best
