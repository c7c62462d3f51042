"""The strategy table: the exact method's whole plan. docs/search.md describes each row."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from binlsq.heuristics.anytime import search_anytime
from binlsq.heuristics.beam.single import start_from_beam
from binlsq.heuristics.diving import dive_for_fit, dive_for_point
from binlsq.heuristics.feasibility import examine_constraints
from binlsq.heuristics.local_search import search
from binlsq.heuristics.tabu import keep_improving
from binlsq.model.run import Run, Solve, Steps
from binlsq.presolve.compression import compressed
from binlsq.presolve.duplicates import find_duplicates, merge_duplicates
from binlsq.relax.spherical.centring import step_work
from binlsq.search.branch_and_bound import branch_and_bound, search_quickly
from binlsq.search.core import search_core
from binlsq.search.goals import Goal
from binlsq.search.intervals import search_intervals, search_listed
from binlsq.search.normal_equations import factor_work, search_normal_equations
from binlsq.search.paper_point import start_from_paper
from binlsq.search.relaxation_search import (
    has_few_ones,
    search_allowed,
    search_linear,
    search_quadratic,
)
from binlsq.search.triangle_search import search_with_triangles
from binlsq.solver import settings
from binlsq.solver.features import Features, fits
from binlsq.special.elimination.rounds import solve_by_elimination
from binlsq.special.groups.rounds import solve_groups
from binlsq.special.lattice import search_lattice
from binlsq.special.lattice_rounding import round_in_lattice
from binlsq.special.min_cut import solve_by_cut, solve_by_roof_duality
from binlsq.special.subset_sum.rounds import solve_subset_sum

Measure = Callable[[Features], float]


@dataclass(frozen=True, eq=False, slots=True)
class Strategy:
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
    if f.summing and f.n < settings.GLANCED_UNKNOWNS and f.m > settings.FEWEST_EQUATIONS:
        return settings.BEFORE_GLANCE
    return _after_subset_sum(f)


def _tree_share(f: Features) -> float:
    return settings.GLANCE_SHARE if f.summing and f.spent < settings.SUBSET_SUM_LEAD else 1.0


def _after_subset_sum(f: Features) -> float:
    return settings.SUBSET_SUM_LEAD if f.summing else 0.0


def _subset_sum_waits(f: Features) -> float:
    return 0.0 if f.summing else settings.BRIEFLY / (3 if f.wide else 1)


def _subset_sum_share(f: Features) -> float:
    hampered = f.problem.priced or (f.ruled and f.m > settings.FEW_EQUATIONS)
    return 1.0 if hampered else settings.SUBSET_SUM_SHARE


def _local_search_waits(f: Features) -> float:
    if f.n >= settings.LARGE:
        return settings.SUBSET_SUM_LEAD if f.m <= settings.FEW_EQUATIONS else 0.0
    if f.lacks_point:
        return settings.BRIEFLY
    patience = settings.PATIENCE if f.n > settings.MANY else settings.LONG_PATIENCE
    return patience if f.gap_is(settings.WIDE) else math.inf


def _has_core(f: Features) -> bool:
    """Its relaxation takes one turn, which is long if it leaves many unknowns off their ends."""
    brief = f.n < settings.LARGE or (f.m <= settings.FEW_EQUATIONS and not f.ruled)
    return f.problem.priced and f.n >= settings.CORE_WIDTH * f.m and brief


def _core_waits(f: Features) -> float:
    first = f.n > settings.MANY and f.m <= settings.FEW_EQUATIONS
    return 0.0 if first else max(settings.BRIEFLY / 5, f.n * f.m**2)


def _is_linear(f: Features) -> bool:
    """The relaxation of large coefficients is weak, so it is tried only for the rows' sake."""
    return f.linear and (f.separable or f.counting or (f.constrained and f.n < settings.LARGE))


def _linear_waits(f: Features) -> float:
    first = (f.constrained or f.sparse) and f.thin and not f.chained
    return 0.0 if first else settings.BRIEFLY


def leading(lead: float, share: float) -> Measure:
    """The share of a row that is likely to end the run: all until `lead` is spent."""
    return lambda f: math.inf if f.spent < lead else share


def _linear_share(f: Features) -> float:
    """The relaxation of a network is nearly whole."""
    if f.separable or f.counting:
        return math.inf if f.spent < settings.LEAD + settings.LEAD_PER_UNKNOWN * f.n else 8.0
    return 0.1


def _is_costly(f: Features) -> bool:
    return factor_work(f.m, f.n) >= settings.MOMENT


PAPER = Strategy(
    "dpbb",
    applies=lambda f: f.tall and _is_costly(f) and "dpbb" not in f.problem.memo,
    work=at_once,
    start=start_from_paper,
)
BEAM = Strategy(
    "beam",
    applies=lambda f: (
        f.tall
        and not f.constrained
        and fits(f.problem)
        and (f.n >= settings.LARGE or (f.n > settings.MANY and f.problem.levels.shape[1] > 2))
    ),
    work=at_once,
    start=start_from_beam,
)
STRATEGIES = (
    Strategy(
        "quick search",
        applies=lambda f: (
            f.small
            and not (f.m >= f.n and f.problem.levels.shape[1] > settings.QUICK_LEVELS)
            and "quick search" not in f.problem.memo
        ),
        work=at_once,
        start=lambda run, solve: search_quickly(
            Goal(run), settings.quick_nodes(run.problem.levels.shape[1])
        ),
    ),
    Strategy(
        "normal equations",
        applies=lambda f: (
            f.tall
            and f.n >= settings.TALL_UNKNOWNS
            and (f.m >= settings.TALL * f.n or _is_costly(f))
        ),
        work=at_once,
        start=search_normal_equations,
    ),
    PAPER,
    Strategy(
        "groups",
        lambda f: f.grouped and not f.separable,
        at_once,
        solve_groups,
        leading(10 * settings.LEAD, 8.0),
    ),
    Strategy(
        "minimum cut",
        lambda f: not f.constrained and f.problem.levels.shape[1] == 2 and f.local,
        at_once,
        solve_by_cut,
    ),
    Strategy(
        "exact fit",
        lambda f: (
            (f.constrained or f.sparse)
            and not (f.problem.priced or f.chained)
            and f.counting
            and not f.separable
        ),
        at_once,
        dive_for_fit,
        lambda f: 2.0,
    ),
    Strategy("linear relaxation", _is_linear, _linear_waits, search_linear, _linear_share),
    Strategy("elimination", lambda f: f.local, at_once, solve_by_elimination, alone),
    BEAM,
    Strategy(
        "lattice",
        lambda f: f.many_levels and f.m >= f.n,
        at_once,
        search_lattice,
        leading(settings.LEAD / 5, 2.0),
    ),
    Strategy(
        "lattice rounding",
        lambda f: f.wide and f.problem.levels.shape[1] > 2 and f.m > 2 and f.stepped,
        at_once,
        round_in_lattice,
        alone,
    ),
    Strategy(
        "quadratic relaxation",
        applies=lambda f: (
            f.constrained
            and settings.FEW_EQUATIONS < f.m < f.n
            and f.program is not None
            and has_few_ones(f.program)
        ),
        work=at_once,
        start=search_quadratic,
        share=leading(5 * settings.LEAD, 8.0),
    ),
    Strategy(
        "core",
        applies=_has_core,
        work=_core_waits,
        start=search_core,
        share=lambda f: 4.0 if f.wide else 1.0,
    ),
    Strategy(
        "subset sum",
        applies=always,
        work=_subset_sum_waits,
        start=solve_subset_sum,
        share=_subset_sum_share,
    ),
    Strategy(
        "duplicate columns",
        applies=lambda f: f.searchable and not f.grouped and find_duplicates(f.run) is not None,
        work=lambda f: settings.SUBSET_SUM_LEAD if f.wide else 0.0,
        start=merge_duplicates,
        share=alone,
    ),
    Strategy(
        "roof duality",
        applies=lambda f: f.problem.sparse and not f.constrained and f.local,
        work=at_once,
        start=solve_by_roof_duality,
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
        share=_tree_share,
    ),
    Strategy(
        "triangles",
        applies=lambda f: (
            f.problem.levels.shape[1] == 2
            and f.n in settings.TRIANGLE_UNKNOWNS
            and not (f.constrained or f.wide)
        ),
        work=lambda f: settings.BEFORE_TRIANGLES,
        start=search_with_triangles,
        share=lambda f: 0.3 if f.gap_is(settings.WIDE) else settings.TRIANGLE_SHARE,
    ),
    DIVING := Strategy(
        "diving",
        lambda f: f.lacks_point and f.constrained,
        lambda f: settings.BRIEFLY / 4,
        dive_for_point,
        alone,
    ),
    Strategy(
        "linear feasibility",
        lambda f: f.lacks_point and f.constrained,
        lambda f: settings.BRIEFLY,
        search_allowed,
        lambda f: 4.0,
    ),
    Strategy(
        "feasibility",
        applies=lambda f: f.lacks_point and f.constrained,
        work=lambda f: 2 * settings.BRIEFLY,
        start=examine_constraints,
        share=lambda f: 4.0,
    ),
    Strategy(
        "tabu search",
        applies=lambda f: f.n < settings.LARGE,
        work=lambda f: settings.BRIEFLY + _after_subset_sum(f),
        start=keep_improving,
        share=lambda f: settings.TABU_SHARE / (1 + f.spent / settings.FADE),
    ),
)


def _search_locally(run: Run, solve: Solve) -> Steps:
    search(run if run.problem.sparse else compressed(run, hurry=True))
    yield from ()
    return True


# The plan of the heuristic method.
HEURISTICS = (
    PAPER,
    BEAM,
    replace(DIVING, work=at_once),
    Strategy("local search", always, at_once, _search_locally),
)


# The plan for a `Program`, whose unknowns are intervals. A part with listed levels gets STRATEGIES.
INTERVALS = (
    Strategy("lattice", always, at_once, search_lattice, lambda f: 2.0),
    Strategy("listed ranges", always, lambda f: settings.BRIEFLY / 8, search_listed),
    Strategy("interval search", always, lambda f: settings.BRIEFLY / 8, search_intervals),
)
