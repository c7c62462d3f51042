"""The dense search as the scheduler starts it: one quick tree, or centred trees with branching."""

from binlsq.model.run import Run, Steps
from binlsq.presolve.compression import compressed
from binlsq.runtime.jit import interpreting, is_cold
from binlsq.search.goals import Goal
from binlsq.search.node_queue import NodeQueue
from binlsq.search.solution_pool import explore
from binlsq.search.worker import Worker, root_of

# Rather than wait for the compiler, Python walks this many nodes of a tree that takes up to this
# many products to make.
INTERPRETED_NODES, INTERPRETED_PRODUCTS = 3000, 40_000


def search_quickly(goal: Goal, nodes: int) -> Steps:
    """Walk one cheap tree for at most `nodes`, and return whether that was enough."""
    run, worker, over = goal.run, Worker(goal, goal.run.tick), False
    if run.problem.A.size * run.problem.n <= INTERPRETED_PRODUCTS and is_cold(explore):
        with interpreting():
            over = worker.search_quickly(min(nodes, INTERPRETED_NODES))
    over = over or worker.search_quickly(nodes)
    worker.workspaces.release()
    run.budget.work += worker.work
    if over:
        run.raise_bound(run.cutoff)
    yield from ()
    return over


def branch_and_bound(run: Run, polish: bool) -> Steps:
    """Search until the run is settled. To `polish` is to look for a good point first."""
    run = compressed(run, hurry=True)
    worker, root = Worker(Goal(run), run.tick), root_of(run)
    begun = run.problem.memo.pop("open nodes", None)
    if polish and begun is None:
        worker.polish(root)
    yield from NodeQueue(worker, *begun or [root]).search()
    worker.workspaces.release()
    return True
