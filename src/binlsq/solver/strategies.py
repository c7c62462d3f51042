"""The strategy table: the exact method's whole plan. docs/search.md describes each row."""

import math
from collections.abc import Callable
from typing import NamedTuple

from binlsq.heuristics.anytime import search_anytime
from binlsq.heuristics.feasibility import examine_constraints
from binlsq.heuristics.tabu import keep_improving
from binlsq.model.run import Run, Solve, Steps
from binlsq.presolve.duplicates import merge_duplicates
from binlsq.relax.spherical.centring import step_work
from binlsq.search.branch_and_bound import branch_and_bound, search_quickly
from binlsq.search.goals import Goal
from binlsq.solver import settings
from binlsq.solver.features import Features
from binlsq.special.elimination.rounds import solve_by_elimination
from binlsq.special.subset_sum.rounds import solve_subset_sum

Measure = Callable[[Features], float]


class Strategy(NamedTuple):
    """One method.

    Attributes:
        name: As logs and `result.stages` show it.
        applies: Whether it is worth trying, which is asked when its first turn comes.
        work: What the other rows get before that turn: about what the method costs to set up.
            Rows that are due start in the table's order.
        start: Begins the method, which must be correct on any problem.
        share: Its weight among the rows under way. At 0 it waits; at infinity the others do.
    """

    name: str
    applies: Callable[[Features], bool]
    work: Measure
    start: Callable[[Run, Solve], Steps]
    share: Measure = lambda features: 1.0


def always(features: Features) -> bool:
    return True


def at_once(features: Features) -> float:
    return 0.0


def alone(features: Features) -> float:
    return math.inf


def _tree_waits(f: Features) -> float:
    if f.n >= settings.LARGE and f.gap_is(2 * settings.WIDE):
        return settings.FIRST_STEPS * step_work(f.n)
    return settings.SUBSET_SUM_LEAD if f.wide else 0.0


def _local_search_waits(f: Features) -> float:
    if f.n >= settings.LARGE:
        return 0.0
    if f.lacks_point:
        return settings.BRIEFLY
    patience = settings.PATIENCE if f.n > settings.MANY else settings.LONG_PATIENCE
    return patience if f.gap_is(settings.WIDE) else math.inf


STRATEGIES = (
    Strategy(
        "quick search",
        applies=lambda f: f.small,
        work=at_once,
        start=lambda run, solve: search_quickly(Goal(run), settings.QUICK_NODES),
    ),
    Strategy("elimination", always, at_once, solve_by_elimination, alone),
    Strategy(
        "subset sum",
        applies=always,
        work=lambda f: 0.0 if f.wide else settings.BRIEFLY,
        start=solve_subset_sum,
        share=lambda f: settings.SUBSET_SUM_SHARE,
    ),
    Strategy(
        "duplicate columns",
        applies=lambda f: f.searchable,
        work=lambda f: settings.SUBSET_SUM_LEAD if f.wide else 0.0,
        start=merge_duplicates,
        share=alone,
    ),
    Strategy(
        "local search",
        applies=always,
        work=_local_search_waits,
        start=search_anytime,
        share=lambda f: float(f.n >= settings.LARGE or f.lacks_point or f.gap_is(settings.WIDE)),
    ),
    Strategy(
        "sphere search",
        applies=lambda f: f.searchable,
        work=_tree_waits,
        start=lambda run, solve: branch_and_bound(run, polish=run.problem.n < settings.LARGE),
    ),
    Strategy(
        "feasibility",
        applies=lambda f: f.lacks_point and f.problem.rows is not None,
        work=lambda f: settings.BRIEFLY,
        start=examine_constraints,
        share=alone,
    ),
    Strategy(
        "tabu search",
        applies=lambda f: f.n < settings.LARGE,
        work=lambda f: settings.BRIEFLY + _tree_waits(f),
        start=keep_improving,
        share=lambda f: settings.TABU_SHARE / (1 + f.spent / settings.FADE),
    ),
)
