"""The sphere search's first dive, in a workspace that serves one problem after another.

Most problems of up to a hundred unknowns end at the root, in less time than Python takes to steer
a `Worker` there. So for two levels one kernel takes the same steps, and the worker does the rest.
"""

import math

import numpy as np

from binlsq.heuristics.moves import Moves
from binlsq.heuristics.tabu import NOW, Walk, advance
from binlsq.model.activity import NO_ROWS, Activity
from binlsq.model.problem import Problem
from binlsq.model.run import Run, cutoff_for
from binlsq.relax.spherical import centring
from binlsq.relax.spherical.centring import load_node, read_centre, step_work, take_steps
from binlsq.relax.spherical.quadratic import Node, Quadratic, Relaxation
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import Bound, inner, kernel
from binlsq.search.batches import Batches
from binlsq.search.goals import Goal
from binlsq.search.ordering import order_by_certainty, plant
from binlsq.search.solution_pool import (
    DenseProblem,
    SolutionPool,
    explore_in_batches,
    squared_error,
)
from binlsq.search.tree import Tree
from binlsq.search.worker import BATCHED_NODE_WORK, FIRST_EFFORT, OVERHEAD, Worker, root_of

# The root's tree is walked for this many Newton steps' worth of nodes.
ROOT_WALK = 3.0

_cutoff_for, _drift_of = inner(cutoff_for), inner(centring.drift_of)
_NOISE, _SHRUNK, _MOST_STEPS = centring.NOISE, centring.SHRUNK, centring.MOST_STEPS


class FirstDive:
    """For a dense problem without costs or constraints, whose owner rewrites its A and b."""

    def __init__(self, problem: Problem) -> None:
        self.run = run = Run(problem)
        self.worker = own = Worker(Goal(run), run.tick, np.empty((problem.n, problem.n)))
        self.root, self.pool = root_of(run), own.pool
        if own.can_batch:
            self.root.multipliers = np.zeros(problem.n)
            node = self.root.low, self.root.high, self.root.multipliers, own.centring.order
            self.visit_root = Bound(
                _visit_root,
                (own.centring.whole, own.centring.part, node, np.zeros(3)),
                (own.tabu.walk, own.tabu.moves, NO_ROWS),
                (own.tree, own.pool, own.batches),
                (step_work(problem.n) + OVERHEAD) / BATCHED_NODE_WORK * ROOT_WALK,
                run.share,
            )

    def search(self, start: Ints | None, seed: int, work: float) -> tuple[Ints, int, list[Node]]:
        """Search the present data for about `work`. Return the best choice, the count of nodes,
        and the nodes left open."""
        run, worker, root, A = self.run, self.worker, self.root, self.run.problem.A
        gram, nodes = np.dot(A.T, A, worker.gram), 0
        if worker.can_batch:
            if start is not None:
                self.pool.best[:] = start
            over, nodes, root.mu = self.visit_root(start is not None, seed % 2**63)
            if over:
                return self.pool.best, nodes, []
            start = self.pool.best
        run.size = math.sqrt(gram.diagonal().dot(run.problem.traits.reach**2))
        run.choice, run.objective, run.lower_bound = None, math.inf, run.floor
        run.budget.seed, run.budget.nodes = seed, nodes
        worker.centring.measure()
        if start is not None:
            run.offer(start)
        if not worker.can_batch:
            worker.polish(root)
        left = worker.dive(root.copy(), work)
        assert run.choice is not None
        return run.choice, run.budget.nodes, left


@kernel
def _visit_root(
    relaxing: tuple[Quadratic, Relaxation, tuple[Ints, Ints, Floats, Ints], Floats],
    polishing: tuple[Walk, Moves, Activity],
    walking: tuple[Tree, SolutionPool, Batches],
    patience: float,
    share: float,
    started: bool,
    seed: int,
) -> tuple[bool, int, float]:
    """Polish, centre and walk. Returns whether that proved `pool.best`, the nodes, and μ."""
    (whole, part, (low, high, multipliers, order), progress), walk = relaxing, polishing[0]
    (tree, pool, batches), (m, n) = walking, whole.A.shape
    model, found = DenseProblem(whole.A, whole.b, whole.levels, whole.cost), pool.header[0]
    size, square = 0.0, 0.0
    for i in range(n):
        low[i], high[i], walk.guide[i] = 0, polishing[1].counts[i] - 1, whole.levels[i, 0]
        size += whole.gram[i, i] * max(-whole.levels[i, 0], whole.levels[i, 1]) ** 2
        order[i] = i
    for i in range(m):
        square += whole.b[i] * whole.b[i]
    found.size, found.share, found.floor, found.gap = math.sqrt(size), share, 0.0, 0.0
    found.objective, found.radius, walk.dice[0] = math.inf, math.inf, seed
    if started:
        _keep(model, pool, pool.best)
    drift, mu, most, nodes, free = _drift_of(n, found.size, square), 0.0, math.inf, 0, _SHRUNK
    turn = -1
    while True:  # The guide's load, then centring's until it ends, then the tree's.
        turn += 1
        count, _, mu = load_node(whole, low, high, multipliers, order, part, mu, turn < 2, most)
        if count < 0:
            raise FloatingPointError("no shift makes the relaxation positive definite")
        if turn == 0:
            read_centre(part, walk.guide)
            _polish(model, *polishing, pool.x)
            _keep(model, pool, walk.best)
            most, progress[0], progress[1], progress[2] = _NOISE * found.radius / m, 0.0, 0.0, 0.0
            if found.radius <= 0:
                break
        elif free == _SHRUNK:
            limits = found.radius, 0.0, drift, _MOST_STEPS + 1
            free, steps, mu, _, _, _ = take_steps(
                part, whole.levels, low, high, multipliers, progress, limits, mu, 0.0, False
            )
            nodes += steps
            if free == 0:
                _keep(model, pool, low)
            if free > 0:
                order_by_certainty(part, low, high, order)
            elif free != _SHRUNK:
                break
        else:
            plant(whole, part, low, high, drift, tree)
            over, walked = explore_in_batches(tree, model, pool, int(patience), True, batches)
            return over, nodes + walked, mu
    return True, nodes, mu


@inner
def _polish(model: DenseProblem, walk: Walk, moves: Moves, limits: Activity, x: Floats) -> None:
    """Tabu search from the rounded guide."""
    (A, b, levels, _), n = model, len(x)
    for j in range(n):
        moves.choice[j] = 2 * walk.guide[j] > levels[j, 0] + levels[j, 1] and moves.counts[j] > 1
        x[j], moves.slope[j] = levels[j, moves.choice[j]], 0.0
    for i in range(len(b)):
        residual = -b[i]
        for j in range(n):
            residual += A[i, j] * x[j]
        for j in range(n):
            moves.slope[j] += 2 * residual * A[i, j]
    walk.tally[NOW] = 0
    advance(walk, moves, limits, FIRST_EFFORT * n)


@inner
def _keep(model: DenseProblem, pool: SolutionPool, choice: Ints) -> None:
    found = pool.header[0]
    for j in range(len(choice)):
        pool.x[j] = model.levels[j, choice[j]]
    objective = squared_error(model.A, model.b, pool.x)
    if objective < found.objective:
        found.objective = objective
        found.radius = _cutoff_for(objective, 0.0, found.size, found.share)
        for j in range(len(choice)):
            pool.best[j] = choice[j]
