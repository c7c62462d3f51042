"""Decides whether any point meets the constraints, when the search has met none.

Without an incumbent the tree has no radius, and would prove a contradiction by enumeration.
"""

import contextlib
import math

import numpy as np

from binlsq.model.problem import Problem
from binlsq.model.rows import Rows
from binlsq.model.run import Budget, LimitReached, Run, Solve, Steps, complete
from binlsq.relax.dual_bound import relax
from binlsq.runtime.arrays import Floats, Ints, Matrix

# Rows of at most this many unknowns are also examined without the longer ones.
SHORT_ROW = 16
# Nodes for each group of short rows, and for the equalities.
GROUP_NODES, EQUALITY_NODES = 100_000, 10**7
# A row counts as an equality if its limits are closer than this part of its norm.
NARROW = 1e-6


def examine_constraints(run: Run, solve: Solve) -> Steps:
    """Try to find an allowed point or to refute the constraints, each step at a bounded cost."""
    for step in (lambda *_: relax(run), _examine_groups, _solve_equalities):
        if run.problem.rows is not None and run.choice is None and not run.settled:
            step(run, run.problem.rows, solve)
            yield None
    return None


def _examine_groups(run: Run, rows: Rows, solve: Solve) -> None:
    """Search each connected group of short rows alone."""
    from scipy.sparse.csgraph import connected_components

    short = np.flatnonzero(np.diff(rows.matrix.indptr) <= SHORT_ROW)
    pattern = abs(rows.matrix[short]).sign()
    unknown_group = connected_components(pattern.T @ pattern, directed=False)[1]
    group = (pattern * unknown_group).max(axis=1).toarray().ravel() if len(short) else short
    for label in np.flatnonzero(np.bincount(group.astype(np.int64)) > 1):
        own, used = short[group == label], np.flatnonzero(unknown_group == label)
        if len(used) < run.problem.n or len(own) < len(rows.lower):
            limits = Rows(rows.matrix[own][:, used], rows.lower[own], rows.upper[own], 0 * own)
            A = np.zeros((1, len(used)))
            if (
                _side_run(run, A, np.zeros(1), used, limits, GROUP_NODES, solve).lower_bound
                == math.inf
            ):
                run.raise_bound(math.inf)
                return


def _solve_equalities(run: Run, rows: Rows, solve: Solve) -> None:
    """Equalities are a least-squares problem whose optimum is zero if they can be met."""
    matrix, lower, upper = rows[:3]
    norms = np.sqrt(matrix.power(2).sum(axis=1))
    equal = np.flatnonzero((upper - lower <= NARROW * norms) & (norms > 0))
    if not len(equal):
        return
    scale = np.ldexp(1.0, -np.frexp(norms[equal])[1])  # Powers of two change no digit.
    A, b = (matrix[equal] * scale[:, None]).tocsc(), (lower + upper)[equal] / 2 * scale
    side = _side_run(run, A, b, np.arange(run.problem.n), None, EQUALITY_NODES, solve)
    if side.choice is not None:
        run.offer(side.choice)
    allowed = np.linalg.norm((upper - lower)[equal] * scale) + 1e-10 * side.size
    if side.lower_bound > allowed**2:
        run.raise_bound(math.inf)


def _side_run(
    run: Run, A: Matrix, b: Floats, used: Ints, rows: Rows | None, nodes: int, solve: Solve
) -> Run:
    """Solve another problem in the `used` unknowns, within `nodes` and the run's own limits."""
    levels, counts = run.problem.levels[used], run.problem.counts[used]
    budget = Budget(run.budget.deadline, nodes, seed=run.budget.seed, watch=run.tick)
    side = Run(Problem(A, b, levels, counts, np.zeros(levels.shape), rows), budget)
    with contextlib.suppress(LimitReached):
        complete(solve(side))
    run.tick(budget.nodes, budget.work)
    return side
