"""Reduces A x ≈ b to as many equations as A has rank."""

import math
from typing import NamedTuple

import numpy as np

from binlsq.model.numeric import densified
from binlsq.model.problem import Problem
from binlsq.runtime.arrays import EPS, Floats

# What fits between two looks at the clock: entries, unknowns, and m·n·min(m, n) for an SVD.
MOST_ENTRIES = 2_000_000
MOST_COLUMNS = 100_000
MOST_SVD_PRODUCTS = 4e7
# Directions that move a residual by less than this times the problem's size are rounding noise.
NEGLIGIBLE = 2e-14


class Equations(NamedTuple):
    """‖A x − b‖² = ‖matrix @ (x − lowest levels) − target‖² + rest², up to `error` in each norm."""

    matrix: Floats
    target: Floats
    rest: float
    error: float

    @property
    def constant(self) -> float:
        """What every point's squared error has at least, beside these equations."""
        return max(self.rest - self.error, 0.0) ** 2


class Views(NamedTuple):
    """The equations as given, and turned onto their principal axes, of which there are `rank`."""

    given: Equations
    principal: Equations

    @property
    def rank(self) -> int:
        return len(self.principal.target)


def views_of(problem: Problem) -> Views | None:
    """Both forms of the equations, or None if the problem is too large to look at quickly."""
    m, n = problem.A.shape
    given = None if m * n * min(m, n) > MOST_SVD_PRODUCTS else given_equations(problem)
    if given is None:
        return None
    spans = problem.levels[:, -1] - problem.levels[:, 0]
    return Views(given, _turned(given, spans, problem.size()) if len(given.target) > 1 else given)


def given_equations(problem: Problem) -> Equations | None:
    """The equations that some unknown can change, or None if there are too many entries."""
    m, n = problem.A.shape
    if max(m, problem.levels.shape[1]) * n > MOST_ENTRIES or n > MOST_COLUMNS:
        return None
    A = densified(problem.A)
    lowest = problem.levels[:, 0]
    spans = problem.levels[:, -1] - lowest
    target = (problem.b - A.astype(np.longdouble) @ lowest).astype(float)
    error = 4 * EPS * float(np.linalg.norm(np.abs(A) @ np.abs(lowest) + np.abs(problem.b)))
    used = (A * spans).any(axis=1)
    return Equations(A[used], target[used], float(np.linalg.norm(target[~used])), error)


def _turned(given: Equations, spans: Floats, size: float) -> Equations:
    scaled = given.matrix * spans
    axes, strengths, _ = np.linalg.svd(scaled, full_matrices=False)
    noise = max(NEGLIGIBLE * size / math.sqrt(len(spans)), 8 * EPS * strengths[0])
    axes = axes[:, strengths > noise]
    # Unlike BLAS, einsum rounds equal columns equally, so they stay equal.
    matrix = np.einsum("ik,ij->kj", axes, given.matrix)
    target = axes.T @ given.target
    lost = np.linalg.norm(scaled - axes @ (matrix * spans), axis=0).sum()
    rest = math.hypot(given.rest, np.linalg.norm(given.target - axes @ target))
    rounding = 8 * EPS * (np.linalg.norm(scaled, axis=0).sum() + np.linalg.norm(given.target))
    return Equations(matrix, target, rest, given.error + float(lost + rounding))
