"""Merges unknowns that only count, such as identical items, so that no search permutes them."""

import hashlib

import numpy as np

from binlsq.model.problem import Problem
from binlsq.model.run import Run, Solve, Steps
from binlsq.presolve.compression import compressed
from binlsq.runtime.arrays import Bools, Floats, Ints, Matrix

# A larger family is merged in pieces: every unknown's table of levels is as wide as the widest.
LARGEST_FAMILY = 255
# Columns are compared in full only if they agree on about this many rows.
SAMPLED_ROWS = 1000

Families = list[list[int]]


def merge_duplicates(run: Run, solve: Solve) -> Steps:
    """Take over a run that has duplicate columns, and solve it in their sums."""
    families = find_duplicates(run)  # First, as compression rounds equal columns differently.
    if families is None:
        return False
    yield from solve(merged(compressed(run, hurry=True), families))
    return True


def find_duplicates(run: Run) -> Families | None:
    """The unknowns in families, or None if each is alone.

    Duplicates have the same two integer levels, and the same column in A and in the constraints.
    """
    problem = run.problem
    if not problem.sparse and len(set(problem.A[0].tolist())) == problem.n:
        return None
    suspects = _suspects(problem)
    if not suspects.any() or (problem.rows is not None and problem.rows.rounded):
        return None
    families = _families(run, suspects)
    return families if len(families) < problem.n else None


def merged(run: Run, families: Families) -> Run:
    """A part of a dense problem whose unknowns are the families' sums, cheapest members first."""
    problem = run.problem
    first = np.array([family[0] for family in families])
    sizes = np.array([len(family) for family in families])
    counts = problem.counts[first] + sizes - 1
    tables = (_table(problem, family, int(counts.max())) for family in families)
    levels, cost = map(np.array, zip(*tables, strict=True))
    rows = problem.rows and problem.rows.holding(first, np.zeros(problem.n))
    members, owner = np.concatenate(families), np.repeat(np.arange(len(sizes)), sizes)
    rank = np.arange(problem.n) - (sizes.cumsum() - sizes)[owner]

    def lift(own: Ints) -> Ints:
        choice = np.empty(problem.n, np.int64)
        choice[members] = np.where(sizes[owner] > 1, own[owner] > rank, own[owner])
        return choice

    A = problem.A.take(first, axis=1)
    part = run.part(Problem(A, problem.b, levels, counts, cost, rows), lift, 0.0)
    if part.size > run.size:  # The tolerance grows with the size, and must stay the whole's.
        part.share *= run.size / part.size
    if run.choice is not None:
        part.offer(np.add.reduceat(run.choice[members], sizes.cumsum() - sizes))
    return part


def _suspects(problem: Problem) -> Bools:
    """Which columns agree with another in a weighted sum of some rows."""
    A = problem.A if problem.sparse else problem.A[:: 1 + len(problem.b) // SAMPLED_ROWS]
    weights = np.cos(np.arange(A.shape[0]))
    # BLAS may round equal columns differently.
    sums = weights @ A if problem.sparse else np.einsum("i,ij->j", weights, A)
    ranked = np.sort(sums)
    return ranked.searchsorted(sums, "right") - ranked.searchsorted(sums) > 1


def _families(run: Run, suspects: Bools) -> Families:
    """The unknowns in families of duplicates, each in the order of what its upper level costs."""
    problem = run.problem
    whole = (problem.levels == np.rint(problem.levels)) & (np.abs(problem.levels) < 2.0**40)
    eligible = suspects & (problem.counts == 2) & whole.all(axis=1)
    matrices = [problem.levels.T, problem.A]
    if problem.rows is not None:
        matrices.append(problem.rows.matrix.tocsc())
    groups: dict[object, list[int]] = {}
    for j in np.argsort(problem.cost[:, -1] - problem.cost[:, 0], kind="stable").tolist():
        key = tuple(_digest(matrix, j) for matrix in matrices) if eligible[j] else j
        groups.setdefault(key, []).append(j)
        run.tick()
    return [
        group[start : start + LARGEST_FAMILY]
        for group in groups.values()
        for start in range(0, len(group), LARGEST_FAMILY)
    ]


def _digest(matrix: Matrix, j: int) -> bytes:
    """Stands for column j of a dense or CSC matrix."""
    if isinstance(matrix, np.ndarray):
        return hashlib.sha256((matrix[:, j] + 0.0).tobytes()).digest()  # −0.0 + 0.0 is 0.0.
    own = slice(*matrix.indptr[j : j + 2])
    return hashlib.sha256(matrix.indices[own].tobytes() + matrix.data[own].tobytes()).digest()


def _table(problem: Problem, family: list[int], width: int) -> tuple[Floats, Floats]:
    """The levels of a family's sum and their costs, padded to `width`."""
    levels, cost = problem.levels[family], problem.cost[family]
    if len(family) > 1:
        raised = np.tri(len(family) + 1, len(family), -1, dtype=bool)
        levels, cost = (
            np.where(raised, each[:, 1], each[:, 0]).sum(axis=1) for each in (levels, cost)
        )
    places = np.minimum(np.arange(width), levels.size - 1)
    return levels.ravel()[places], cost.ravel()[places]
