"""The tree of one Cholesky factorisation of AᵀA, in the given order, for tall problems.

Its first leaf is the paper's point. When the noise is light every other level costs more than the
whole radius, and the walk ends there, for about the price of solving the normal equations.
"""

import functools
import math

import numpy as np

from binlsq.linalg.dense import solve_backward
from binlsq.linalg.lapack import cholesky_in_place, load_potrf
from binlsq.model.run import Run, Solve, Steps
from binlsq.runtime.arrays import EPS, TINY, Floats
from binlsq.runtime.jit import kernel
from binlsq.runtime.lanes import index, lane_matrix
from binlsq.runtime.memory import require_memory
from binlsq.runtime.parallel.cores import blas_threads
from binlsq.runtime.parallel.pool import responsively
from binlsq.search.goals import Goal
from binlsq.search.solution_pool import NODE_ENTRIES
from binlsq.search.tree import Tree
from binlsq.search.worker import Worker

# A squared pivot below this part of its diagonal entry has lost too many digits to decide by.
LEAST_PIVOT = 1e-8
# A factorisation of more work than this runs on a thread, so that limits and Ctrl-C can act.
RESPONSIVE = 1.5e8


def factor_work(m: int, n: int) -> float:
    """The work of forming AᵀA and factoring it."""
    return (m + n / 2) * n * n / 45 + 4 * m * n + 100_000


def search_normal_equations(run: Run, solve: Solve) -> Steps:
    """Walk the tree for a small part of what it cost to make."""
    yield from ()
    if (worker := _planted(run)) is not None:
        m, n = run.problem.A.shape
        leaves = 2 * m * n // NODE_ENTRIES
        if worker.walk(4 * n + leaves + factor_work(m, n) / (100 + n), fresh=True):
            run.raise_bound(run.cutoff)
        else:
            run.raise_bound(min(run.cutoff, _least_left(worker.tree, run.floor)))
    return None


def take_first_leaf(run: Run) -> bool:
    """Offer the paper's point with its bound, unless A is too near a lower rank for this way."""
    if (worker := _planted(run)) is None:
        return False
    over = worker.walk(1, fresh=True)
    run.raise_bound(run.cutoff if over else min(run.cutoff, _least_left(worker.tree, run.floor)))
    return True


def _least_left(tree: Tree, floor: float) -> float:
    """A bound on the paths that the walk has still to take."""
    header = tree.header[0]
    least = float(tree.stack[: header["top"]]["value"].min(initial=math.inf))
    height = max(least - floor, 0.0)
    rounding = (
        header["slack"] + header["drift"] * math.sqrt(height) + len(tree.steps) * EPS * height
    )
    return least - float(rounding) if least < math.inf else least


def _planted(run: Run) -> Worker | None:
    problem, (m, n) = run.problem, run.problem.A.shape
    if m < n or problem.sparse:
        return None
    require_memory(m, n)
    work, worker = factor_work(m, n), Worker(Goal(run), run.tick)
    factor = functools.partial(_factor, problem.A, worker.tree)
    load_potrf()
    with blas_threads(run.budget.workers):  # SciPy's library may have been loaded only now.
        squares = responsively(factor, run.tick) if work > RESPONSIVE else factor()
    run.budget.work += work
    if squares is None:
        return None
    tree, levels, cost = worker.tree, problem.levels, problem.cost
    problem.memo["dpbb"] = True
    half = (levels[:, -1] - levels[:, 0]) / 2
    middle, cheapest, target = levels[:, 0] + half, cost.min(axis=1), lane_matrix(1, n)
    residual = problem.b - problem.A @ middle
    target[0, :n] = residual @ problem.A
    _solve(tree.factor, target, n)
    steps, header, square = tree.steps[:n], tree.header[0], float(residual @ residual)
    steps["unknown"], steps["diagonal"] = np.arange(n), tree.factor.diagonal()[:n]
    steps["low"], steps["high"], tree.sums[0, :n] = 0, problem.counts - 1, target[0, :n]
    tree.options["x"], tree.options["point"] = levels, levels - middle[:, None]
    tree.options["penalty"] = cost - cheapest[:, None]
    # The errors of the Gram matrix and its factor, and of moving b to the middle, as in `project`.
    scale = float(np.sqrt(squares) @ half) + 2 * math.sqrt(square)
    drift = 2 * (n + 8) * EPS * (math.sqrt(n) * run.size + float(np.linalg.norm(problem.b))) + TINY
    header["depth"], header["offset"] = n, square - target[0] @ target[0] + cheapest.sum()
    header["slack"] = (m + n + 16) * EPS * (scale * scale + abs(cheapest).sum()) + drift * drift
    header["drift"], header["tight"], header["blocked"] = drift, True, False
    return worker


def _factor(A: Floats, tree: Tree) -> Floats | None:
    """Give the tree the upper triangle F with FFᵀ = AᵀA, and return the diagonal of AᵀA.

    LAPACK factors from the other corner, so the matrix is turned round in `sums`, and back.
    """
    n = A.shape[1]
    gram = np.matmul(A.T, A, out=tree.factor[:, :n])
    squares = gram.diagonal().copy()
    _turn(tree.factor, tree.sums, True)
    if not cholesky_in_place(tree.sums, n):
        return None
    _turn(tree.sums, tree.factor, False)
    tree.factor[:, n:] = 0.0
    return squares if (gram.diagonal() ** 2 > LEAST_PIVOT * squares).all() else None


@kernel
def _turn(source: Floats, target: Floats, lower: bool) -> None:
    """Fill the lower or the upper triangle of `target` from `source`, turned by half a turn."""
    n = len(source)
    for i in range(n):
        for j in range(0 if lower else i, i + 1 if lower else n):
            target[i, index(j)] = source[index(n - 1 - i), index(n - 1 - j)]


@kernel
def _solve(factor: Floats, target: Floats, n: int) -> None:
    solve_backward(factor, target, 0, n)
