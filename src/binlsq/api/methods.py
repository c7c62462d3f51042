"""Runs one method on a session's problem."""

import math

import numpy as np

from binlsq.api.session import Session
from binlsq.errors import InputError, Interrupted
from binlsq.heuristics.beam.single import WIDTH, search_beam
from binlsq.model.program import Program
from binlsq.model.run import Budget, Run, complete
from binlsq.result import Result
from binlsq.search.normal_equations import factor_work
from binlsq.search.paper_point import round_as_published, start_from_paper
from binlsq.solver import settings, strategies
from binlsq.solver.exact_arithmetic import Ranking, is_coarse
from binlsq.solver.scheduler import minimise


def run_method(session: Session, width: int = WIDTH) -> Result:
    """The result of the session's method, or `Interrupted` with it."""
    run, method = session.run, session.method
    if method in ("exact", "heuristic"):
        session.attempt(None, lambda: (minimise if method == "exact" else _search)(run))
        _catch_up(session)
    elif run.problem.rows is not None:
        raise InputError(
            f"method {method!r} cannot take complex levels that are off a grid, or uneven levels "
            "beside a wide range; the default, 'exact', can"
        )
    elif method == "beam":
        if isinstance(run.problem, Program) and run.problem.real.any():
            raise InputError(
                "method 'beam' cannot take a Real with limits; the default, 'exact', can"
            )
        session.attempt(method, lambda: search_beam(run, width))
    else:
        session.attempt(method, lambda: round_as_published(run, method))
    if run.choice is None and run.problem.rows is None and method not in ("dpbb", "pinv"):
        run.offer(run.problem.nearest(np.zeros(run.problem.n)))  # Stopped before the first point.
    judge_exactly(session)
    result = session.close()
    if session.interrupted:
        raise Interrupted(result)
    return result


def _search(run: Run) -> None:
    if not isinstance(run.problem, Program):
        minimise(run, strategies.HEURISTICS)
        return
    if run.budget.deadline == math.inf:  # Intervals have no local search, only their exact ones.
        run.budget.work_limit = settings.INTERVAL_PATIENCE
    minimise(run)


def _catch_up(session: Session) -> None:
    """After a search that was cut short, make sure of the paper's point if that takes no time."""
    run, problem = session.run, session.run.problem
    if not (run.settled or session.interrupted) and factor_work(*problem.A.shape) < settings.MOMENT:
        aside = Run(problem, Budget())
        complete(start_from_paper(aside))
        if aside.choice is not None:
            run.offer(aside.choice)


def judge_exactly(session: Session) -> None:
    """Let exact arithmetic score the point of an integer problem, and check a proof of it.

    Where floats could confuse even the residual norms, the proof waits for that check. Otherwise
    it holds to the promised tolerance, and the check gets a limited time to find a better point.
    """
    run, budget = session.run, session.run.budget
    if run.choice is None or not is_coarse(run, run.objective, of_norm=False):
        return
    if (data := session.statement.integers) is None:
        return
    ranking = Ranking(run, data)
    ranking.keep(run.choice[None])
    session.doubted = is_coarse(run, run.objective, of_norm=True) and not ranking.reached
    if run.proved and session.method == "exact" and not (ranking.reached or session.interrupted):
        if not session.doubted:
            budget.work_limit = settings.CHECKING * budget.work + settings.BEFORE_SUBSET_SUM
        session.doubted &= not session.attempt("exact arithmetic", ranking.complete)
    session.exact = ranking.best[0]
