"""Settles one node of the branch and bound, or splits it."""

from collections.abc import Callable

import numpy as np

from binlsq.heuristics.tabu import Tabu
from binlsq.linalg.gram import dense_gram
from binlsq.model.numeric import densified
from binlsq.model.run import Run
from binlsq.relax.spherical.centring import Centring, step_work
from binlsq.relax.spherical.quadratic import Node
from binlsq.runtime.arrays import Floats
from binlsq.runtime.lazy import lazy
from binlsq.runtime.workspaces import WorkspacePool
from binlsq.search.batches import DEEPEST, Batches, new_batches
from binlsq.search.estimate import Probes, estimate_nodes, new_probes
from binlsq.search.goals import Goal
from binlsq.search.ordering import order_by_certainty, plant
from binlsq.search.propagation import by_column, propagate_rows
from binlsq.search.qr_tree import build_qr_tree
from binlsq.search.quick import factorise, new_basis, project
from binlsq.search.solution_pool import DenseProblem, explore, explore_in_batches
from binlsq.search.tree import new_tree

# Tabu moves for each unknown before the first centring.
FIRST_EFFORT = 3
# The work of one node of a tree, depth first and in batches.
NODE_WORK, BATCHED_NODE_WORK = 12, 3
# Batches cannot prune by rows. So they take at most this many, and then only a small enough tree.
FEW_ROWS = 2
# A walk returns to Python after this many nodes, about 10 ms.
WALK_SLICE = 1_000_000
# In Newton steps' worth of nodes: the walk that every tree gets, and the largest estimate that
# is walked to its end. Splitting instead costs some steps, and shrinks the trees.
FIRST_WALK, AFFORDABLE = 1.0, 25.0
# A step counts as this much dearer for the Python around it, which threads cannot share.
OVERHEAD = 96_000
# A walk is given up after this many times the affordable size.
OVERRUN = 3
# A tree this many times the affordable size is worth a tighter bound to report.
HOPELESS = 1e5
# A node is centred again if a first walk takes this part off its gap.
SHRUNK = 0.15
# Rounding in the Gram matrix that is above this part of the gap calls for a QR tree instead.
BLURRED = 0.01


def root_of(run: Run) -> Node:
    """The node of all points."""
    low = np.zeros(run.problem.n, np.int64)
    return Node(low, run.problem.counts - 1, np.zeros(0), 0.0, run.lower_bound)


class Worker:
    """One thread's workspace for the search of a dense problem.

    Attributes:
        work: All that it has done.
        estimate: The work of the last tree that was too large to walk.
        pivot: The unknown along which to split the node whose tree was grown last.
        in_batches: Whether that tree is being walked in batches, rather than depth first.
    """

    def __init__(self, goal: Goal, tick: Callable[[int], None], gram: Floats | None = None) -> None:
        problem = goal.run.problem
        self.goal, self._tick, self._gram = goal, tick, gram
        A = densified(problem.A)
        self.model = DenseProblem(A, problem.b, problem.levels, problem.cost)
        self.columns = by_column(problem.rows, problem.n)
        self.workspaces = WorkspacePool()
        self.tree = self.workspaces.take(
            new_tree, problem.n, problem.levels.shape[1], len(self.columns.row)
        )
        self.pool = goal.new_pool()
        self.work = self.estimate = 0.0
        self.pivot, self.in_batches = 0, False
        plain = len(self.columns.rows) <= FEW_ROWS and not len(self.pool.masks)
        self.can_batch = plain and problem.levels.shape[1] == 2 and problem.n <= DEEPEST

    @property
    def _node_work(self) -> int:
        return BATCHED_NODE_WORK if self.in_batches else NODE_WORK

    @property
    def _collects(self) -> bool:
        return bool(len(self.pool.listed) or len(self.pool.masks))

    @lazy
    def gram(self) -> Floats:
        run = self.goal.run
        return dense_gram(run.problem.A, run.tick) if self._gram is None else self._gram

    @lazy
    def centring(self) -> Centring:
        return Centring(self.goal.run, self.gram, self._count, self.workspaces)

    @lazy
    def tabu(self) -> Tabu:
        return Tabu(self.goal.run, self.gram)

    def polish(self, root: Node) -> None:
        """Look for a good point near the root's centre: a better one gives a smaller ellipsoid."""
        if (guide := self.centring.guide(root)) is not None:
            self.tabu.improve(FIRST_EFFORT, guide)

    @lazy
    def batches(self) -> Batches:
        return self.workspaces.take(new_batches, len(self.model.levels))

    @lazy
    def _probes(self) -> Probes:
        return self.workspaces.take(new_probes, *self.model.levels.shape)

    def search_quickly(self, nodes: float) -> bool:
        """Walk the quick tree of the whole problem for a while, and say whether that was all."""
        basis = self.workspaces.take(new_basis, *self.model.A.shape)
        factorise(self.model, self.goal.run.problem.counts, basis, self.tree)
        project(self.model, basis, self.tree)
        self.in_batches = False
        return self.walk(nodes, fresh=True)

    def dive(self, node: Node, work: float) -> list[Node]:
        """Search below `node`, depth first, for about `work`. Return the nodes left open."""
        stop, waiting = self.work + work, self.visit(node, leading=True)
        while waiting and self.work < stop:
            waiting += self.visit(waiting.pop())
        return waiting

    def visit(self, node: Node, leading: bool = False) -> list[Node]:
        """Centre the node and walk its tree. If that is too large, return the node's halves.

        Each `break` settles the node: it has no point under the cutoff that the goal has not seen.
        A `leading` node may be the one whose bound is reported.
        """
        goal, centring = self.goal, self.centring
        while node.bound < (cutoff := goal.cutoff(node)):
            free = centring.centre(node, cutoff)
            if free == 0 and goal.run.problem.allows(node.low):
                goal.keep(node.low[None])
            if free <= 0 or not self._grow(node):
                break
            step = step_work(centring.members) + OVERHEAD
            if self.walk(FIRST_WALK * step / self._node_work, fresh=True):
                break
            gap = cutoff - centring.bound
            if cutoff - goal.cutoff(node) > SHRUNK * gap > 0:
                continue
            affordable = AFFORDABLE * step
            if self._walk_if_small(affordable, self.can_batch):
                break
            blurred = centring.slack > BLURRED * min(gap, cutoff - goal.run.floor)
            if blurred:
                build_qr_tree(self.model, node, self.tree)
                self.in_batches = False
                if self.walk(1, fresh=True) or self._walk_if_small(affordable, False):
                    break
            if leading and not blurred and self.estimate > HOPELESS * affordable:
                centring.sharpen(node, cutoff)
            return self._split(node, self.tree.steps[0]["unknown"] if blurred else self.pivot)
        return []

    def _grow(self, node: Node) -> bool:
        """Make the tree of the node that was just centred, or return False if it is empty."""
        centring = self.centring
        self.pivot = order_by_certainty(centring.part, node.low, node.high, centring.order)
        if not centring.load(node):
            return False
        plant(centring.whole, centring.part, node.low, node.high, centring.drift, self.tree)
        self.in_batches = self.can_batch and not len(self.columns.rows)
        self._count(0, step_work(centring.members))
        return True

    def _walk_if_small(self, affordable: float, in_batches: bool) -> bool:
        """Go on with the walk if the tree's estimate allows, and say whether that ended it."""
        switched, self.in_batches = in_batches != self.in_batches, in_batches
        self.estimate = estimate_nodes(self.tree, self._probes) * self._node_work
        nodes = OVERRUN * affordable / self._node_work
        return self.estimate <= affordable and self.walk(nodes, fresh=switched)

    def walk(self, nodes: float, fresh: bool) -> bool:
        """Walk up to `nodes` nodes of the tree, and say whether that was all of it."""
        tree, goal, budget = self.tree, self.goal, self.goal.run.budget
        if fresh and len(self.columns.rows):
            depth = int(tree.header[0]["depth"])
            if not propagate_rows(self.columns, self.model.levels, tree.steps, depth, tree.terms):
                return True
        while nodes > 0:
            goal.brief(self.pool)
            allowed = max(min(nodes, WALK_SLICE, budget.node_limit - budget.nodes), 1)
            given = tree, self.model, self.pool, int(allowed), fresh
            if self.in_batches:
                over, count = explore_in_batches(*given, self.batches)
            else:
                over, count = explore(*given)
            # Where points tie, judging the leaves uses up the allowance with few nodes.
            found = self.pool.header[0]
            early = over or found["improved"] or found["doubtful"] or self._collects
            used = count if early else max(count, int(allowed))
            work = used * self._node_work
            goal.absorb(self.pool)
            if over:  # No tick: a limit that falls now must not undo a proof.
                budget.nodes, self.work = budget.nodes + count, self.work + work
                return True
            self._count(count, work)
            fresh, nodes = False, nodes - used
        return False

    def _split(self, node: Node, pivot: int) -> list[Node]:
        """Two halves of the node. The incumbent's half comes last, and so is searched first."""
        unknown, best = self.goal.pivot(node, pivot), self.goal.run.choice
        lower, upper = node.copy(), node.copy()
        lower.high[unknown] = (node.low[unknown] + node.high[unknown]) // 2
        upper.low[unknown] = lower.high[unknown] + 1
        above = best is not None and best[unknown] >= upper.low[unknown]
        return [lower, upper] if above else [upper, lower]

    def _count(self, nodes: int, work: float) -> None:
        self.work += work
        self._tick(nodes)
