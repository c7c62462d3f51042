"""Branch and bound with triangle inequalities, for two-level problems whose spherical tree is huge.

Each node improves its parent's multipliers. They only guide: a node is closed by the sphere search,
which lists every point that the quadratic under the objective leaves in doubt.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from binlsq.linalg.gram import dense_gram
from binlsq.model.problem import Problem
from binlsq.model.run import Run, Solve, Steps
from binlsq.relax.triangles import Triangles
from binlsq.runtime.arrays import EPS, Floats, Ints
from binlsq.search.goals import Goal
from binlsq.search.solution_pool import SolutionPool, new_pool
from binlsq.search.worker import Worker, root_of

# A triangle's corners are packed into ten bits each.
MOST_UNKNOWNS = 1000
# Rounds between two looks at the gap, the looks that the root gets at least, and sweeps for one.
ROUNDS, ROOT_LOOKS, SWEEPS = 3, 12, 6
MOST_LOOKS = 100
# A node goes on while its gap would close within this many looks at the present pace.
PATIENCE = 5
# The sphere search is tried on gaps below this part of the first, for this many rounds' work.
FIRST_REACH, ATTEMPT = 0.03, 4
# The search is given up if the root is left with more than this part of its gap.
WORTHWHILE = 0.45
# With this few spins left, it gets the node for good.
FEW = 24


class _Node(NamedTuple):
    """Spin i of the problem is sign[i]·s[owner[i]] of the node's spins, of which s[0] is 1."""

    bound: float
    triangles: Triangles
    owner: Ints
    sign: Ints


class _InDoubt(Goal):
    """The points of a node's lower quadratic that are under the whole run's cutoff."""

    def __init__(self, run: Run, whole: Run, node: _Node, constant: float) -> None:
        super().__init__(run)
        self.whole, self.node, self.constant = whole, node, constant

    @property
    def radius(self) -> float:
        return self.whole.cutoff - self.constant

    def new_pool(self) -> SolutionPool:
        return new_pool(self.run.problem.n, room=64)

    def absorb(self, pool: SolutionPool) -> None:
        self.keep(pool.listed[: pool.header[0]["count"]])

    def keep(self, choices: Ints) -> None:
        _offer(self.whole, self.node, np.column_stack([np.ones(len(choices)), 2 * choices - 1]))


def _offer(run: Run, node: _Node, spins: Floats) -> None:
    choices = (spins[:, node.owner] * node.sign > 0) & (run.problem.counts > 1)
    for choice in choices[np.add(*run.problem.score(choices * 1)) < run.objective]:
        run.offer(choice * 1)


def search_with_triangles(run: Run, solve: Solve) -> Steps:
    problem, n = run.problem, run.problem.n
    if problem.levels.shape[1] != 2 or problem.rows is not None or n > MOST_UNKNOWNS:
        return None
    run.offer(np.zeros(n, np.int64))
    triangles, error = _in_spins(run)
    waiting = [_Node(run.lower_bound, triangles, np.arange(1, n + 1), np.ones(n, np.int64))]
    plain = triangles.estimate(SWEEPS)
    reach, looks = FIRST_REACH * (run.cutoff - plain), ROOT_LOOKS
    while waiting and not run.settled:
        node, gaps = waiting.pop(), [math.inf] * 2
        while len(node.triangles.C) > FEW:
            for _ in range(ROUNDS):
                node.triangles.take_round()
                run.tick(1, node.triangles.round_work)
            gaps.append(min(run.cutoff - node.triangles.estimate(SWEEPS), gaps[-1]))
            yield None
            slow = gaps[-1] - reach > PATIENCE * (gaps[-3] - gaps[-1]) / 2 and len(gaps) > looks
            if gaps[-1] < reach or slow or len(gaps) > MOST_LOOKS:
                break
        _offer(run, node, np.sign(node.triangles.X[:1] + 1e-300))
        if gaps[-1] < reach or looks or len(node.triangles.C) <= FEW:
            node = node._replace(bound=max(node.bound, (yield from _attempt(run, node, error))))
            if 0 < gaps[-1] < reach:  # Learn how wide a gap it closes.
                reach = 1.05 * reach if node.bound >= run.cutoff else 0.8 * gaps[-1]
        if looks and gaps[-1] > WORTHWHILE * (run.cutoff - plain) and node.bound < run.cutoff:
            run.raise_bound(node.bound)
            return None
        waiting, looks = waiting + (_halves(node) if node.bound < run.cutoff else []), 0
        run.raise_bound(min([run.cutoff, *(each.bound for each in waiting)]))
    return None


def _in_spins(run: Run) -> tuple[Triangles, float]:
    """The objective in spins, and the most by which that is wrong."""
    problem, n = run.problem, run.problem.n
    middle, half = problem.levels.mean(axis=1), np.ptp(problem.levels, axis=1) / 2
    residual, C = problem.A @ middle - problem.b, np.zeros((n + 1, n + 1))
    C[1:, 1:] = dense_gram(problem.A, run.tick) * half * half[:, None]
    C[0, 1:] = C[1:, 0] = (
        half * (residual @ problem.A) + (problem.cost[:, 1] - problem.cost[:, 0]) / 4
    )
    constant = float(residual @ residual + C.trace() + problem.cost.sum() / 2)
    norm = float(np.sqrt(C.diagonal()).sum() + np.linalg.norm(residual))
    given = math.sqrt(n) * run.size + float(np.linalg.norm(problem.b))
    np.fill_diagonal(C, 0.0)
    error = (
        4
        * (len(residual) + 2 * n + 8)
        * EPS
        * (norm * (norm + given) + float(abs(problem.cost).sum()))
    )
    return Triangles.of(C, constant), error


def _attempt(run: Run, node: _Node, error: float) -> Generator[None, None, float]:
    """Search the node's lower quadratic for a while. Returns its bound: infinite if closed."""
    triangles, (M, constant) = node.triangles, node.triangles.under()
    n, shift = len(M), abs(M).sum(axis=1) * 1.01 + triangles.scale
    R = np.linalg.cholesky(M + np.diag(shift)).T
    taken = triangles.constant - constant
    error += (
        4
        * EPS
        * (n * n * float(shift.sum()) / 8 + (len(triangles.gamma) + 8) * taken + abs(constant))
    )
    constant -= float(shift.sum()) + error
    levels = np.tile([-1.0, 1.0], (n - 1, 1))
    side = Run(
        Problem(R[:, 1:].copy(), -R[:, 0], levels, np.full(n - 1, 2), 0 * levels), run.budget
    )
    worker, waiting = Worker(_InDoubt(side, run, node, constant), run.tick), [root_of(side)]
    while waiting and (n <= FEW or worker.work < ATTEMPT * triangles.round_work):
        before = worker.work
        waiting += worker.visit(waiting.pop(), leading=not before)
        run.tick(0, worker.work - before)
        yield None
    return min((each.bound + constant for each in waiting), default=math.inf)


def _halves(node: _Node) -> list[_Node]:
    """Fix a spin that is both undecided and strongly coupled. The likelier half comes last."""
    triangles, X = node.triangles, node.triangles.X
    score = (1 - abs(X[0])) * (abs(triangles.under()[0]) * X * X).sum(axis=1)
    spin = 1 + int(score[1:].argmax())
    owner = np.where(node.owner == spin, 0, node.owner - (node.owner > spin))
    return [
        _Node(
            node.bound,
            triangles.merged(0, spin, sign),
            owner,
            np.where(node.owner == spin, sign, 1) * node.sign,
        )
        for sign in ((-1, 1) if X[0, spin] > 0 else (1, -1))
    ]
