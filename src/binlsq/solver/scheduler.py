"""The exact method: each stage costs more than the last, and runs only if that one fell short."""

from binlsq.heuristics.anytime import search_anytime
from binlsq.heuristics.feasibility import examine_constraints
from binlsq.model.problem import Problem
from binlsq.model.run import Run
from binlsq.presolve.compression import compressed
from binlsq.presolve.duplicates import find_duplicates, merged
from binlsq.relax.spherical.centring import NANOSECONDS_PER_NODE, step_work
from binlsq.search.goals import Goal
from binlsq.search.node_queue import NodeQueue
from binlsq.search.worker import Worker, root_of
from binlsq.solver.incumbent import LARGE, Scout
from binlsq.special.elimination.rounds import exploit
from binlsq.special.subset_sum.rounds import attempt

# The quick search takes problems up to this size, for about the time that centring would take.
QUICK_UNKNOWNS, QUICK_ENTRIES, QUICK_NODES = 48, 50_000, 20_000
# With this many unknowns for each equation, the quadratic bound is seldom worth a try.
VERY_WIDE = 3
# The dense search holds several n×n arrays. Beyond this it would take gigabytes, and never end.
MOST_UNKNOWNS = 2048
# It is not begun without the time for this many Newton steps.
FEWEST_STEPS = 3


def minimise(run: Run) -> None:
    """Settle the run, unless a limit stops it or it is too large to prove."""
    if not search_quickly(Goal(run)) and not exploit(run, _finish):
        _search_densely(run)


def _finish(part: Run) -> None:
    """Settle what presolve and elimination have left."""
    if not search_quickly(Goal(part)):
        _search_densely(part)


def search_quickly(goal: Goal) -> bool:
    """Walk one cheap tree for a moment if the problem is small. Say whether that was enough."""
    run, (m, n) = goal.run, goal.run.problem.A.shape
    if n > QUICK_UNKNOWNS or m * n > QUICK_ENTRIES:
        return False
    worker = Worker(goal, run.tick)
    over = worker.search_quickly(QUICK_NODES)
    worker.workspaces.release()
    if over:
        run.raise_bound(run.cutoff)
    return over


def _search_densely(run: Run) -> None:
    wide_first = VERY_WIDE * len(run.problem.b) <= run.problem.n or not fits(run.problem)
    if wide_first and not run.settled:
        attempt(run)
    if run.settled:
        return
    centring_seconds = FEWEST_STEPS * step_work(run.problem.n) * NANOSECONDS_PER_NODE / 1e9
    if not fits(run.problem) or (run.problem.n >= LARGE and centring_seconds > run.seconds_left):
        search_anytime(run)
        return
    twins = find_duplicates(run)  # First, as shortening rounds equal columns differently.
    run = compressed(run, hurry=True)
    if twins:
        _finish(merged(run, twins))
        return
    worker, root = Worker(Goal(run), run.tick), root_of(run)
    scout = Scout(worker)
    scout.begin(root)
    frontier = NodeQueue(worker, root, scout.between_dives)
    if run.settled or frontier.try_briefly():
        worker.workspaces.release()
        return
    examine_constraints(run, minimise)
    if not wide_first and not run.settled:
        attempt(run)
    frontier.exhaust()


def fits(problem: Problem) -> bool:
    """Whether n×n arrays are affordable. More is, if A is about as large as that itself."""
    large = not problem.sparse and len(problem.b) >= problem.n / 2
    return problem.n <= MOST_UNKNOWNS * (2 if large else 1)
