"""Replaces a tall or sparse A by a dense one with the same residual norms, in one pass."""

import dataclasses
import math

import numpy as np

from binlsq.model.numeric import densified
from binlsq.model.run import Run
from binlsq.runtime.arrays import EPS

# A is kept as it is up to this many rows for each unknown, or this many entries.
ROWS_PER_UNKNOWN, ENTRIES = 8, 50_000
# Entries factored at once: they should fit the cache, and dwarf the triangle carried along.
PIECE = 400_000
# Columns in each of LAPACK's blocks.
BLOCK = 32
# The part of the time limit that is kept for the search.
RESERVE = 0.25


def compressed(run: Run, hurry: bool = False) -> Run:
    """`run`, or a part of it that has a dense A of few rows and the same points.

    In a `hurry`, rows that would take too much of the time limit are left out. The part is then a
    relaxation: its bound holds, and its optimum is a good point.
    """
    problem = run.problem
    A, b, (m, n) = problem.A, problem.b, problem.A.shape
    tall = m > ROWS_PER_UNKNOWN * n and m * n > ENTRIES
    if tall:
        A, b = _triangle(run, RESERVE * run.seconds_left if hurry else -math.inf)
    elif problem.sparse:
        A = densified(A)
    else:
        return run
    part = run.recast(dataclasses.replace(problem, A=A, b=b), 0.0)
    if tall:  # The triangle's last equation has no unknown in it.
        rounding = (m + n) * EPS * (math.sqrt(n) * part.size + float(np.linalg.norm(b)))
        part.raise_bound(part.floor + max(abs(b[-1]) - rounding, 0.0) ** 2)
    return part


def _triangle(run: Run, reserve: float) -> tuple[np.ndarray, np.ndarray]:
    """The R of [A b] = QR, split into its A and its b. It stops `reserve` seconds early."""
    from scipy.linalg.lapack import dtpqrt

    problem, (m, n) = run.problem, run.problem.A.shape
    A = problem.A.tocsr() if problem.sparse else problem.A
    R, height = np.zeros((n + 1, n + 1), order="F"), max(PIECE // n, BLOCK)
    for top in range(0, m, height):
        rows = A[top : top + height]
        piece = np.empty((rows.shape[0], n + 1), order="F")
        piece[:, :n] = rows.toarray() if problem.sparse else rows
        piece[:, n] = problem.b[top : top + height]
        R = dtpqrt(0, min(BLOCK, n + 1), R, piece, overwrite_a=True, overwrite_b=True)[0]
        run.tick()
        if run.seconds_left < reserve:
            break
    return np.ascontiguousarray(R[:, :n]), R[:, n].copy()
