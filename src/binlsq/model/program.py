"""A problem whose unknowns are intervals, of integers or of reals, as relaxations see it."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from binlsq.linalg.steps import PRECISION, steps_of
from binlsq.model.constraints import ROW_TOLERANCE
from binlsq.model.problem import Problem
from binlsq.model.rows import Rows
from binlsq.runtime.arrays import EPS, Array, Bools, Floats, Matrix
from binlsq.runtime.lazy import lazy

# A row with a real unknown may miss its limit by this times Σ|coefficient|·max(|x|, 1).
REAL_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Program(Problem):
    """Minimise ‖A x − b‖² + slope·x + curvature·x² + constant, for x from `low` to `high`.

    A point is x itself. `levels` holds the two ends, which may be infinite, as may a row's limits.

    Attributes:
        curvature: Zero or negative.
        error: How far the residual norm may be from that of the problem which this restates,
        price_error: and the same for the rest of the objective.
    """

    real: Bools
    slope: Floats
    curvature: Floats
    constant: float = 0.0
    error: float = 0.0
    price_error: float = 0.0
    counts: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    cost: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    point_type: ClassVar[type] = np.float64

    @lazy
    def n(self) -> int:
        return len(self.real)

    @property
    def low(self) -> Floats:
        return self.levels[:, 0]

    @property
    def high(self) -> Floats:
        return self.levels[:, 1]

    @lazy
    def priced(self) -> bool:
        return bool(np.count_nonzero(self.slope) or np.count_nonzero(self.curvature))

    @lazy
    def equations(self) -> Matrix:
        """A as a CSR array."""
        import scipy.sparse

        return scipy.sparse.csr_array(self.A)

    @lazy
    def steps(self) -> Floats:
        """What each equation's sum is a multiple of at every point, or 0."""
        return _steps_on_integers(self.equations, self.real)

    def values(self, choice: Array) -> Floats:
        return choice

    def nearest(self, x: Floats) -> Array:
        return np.where(self.real, x, np.rint(x)).clip(self.low, self.high)

    def score(self, choices: Array) -> tuple[Floats, Floats]:
        residual = choices @ self.A.T - self.b
        price = ((self.slope + self.curvature * choices) * choices).sum(axis=1) + self.constant
        return np.einsum("ij,ij->i", residual, residual), price

    def price(self, choice: Array) -> float:
        priced = (self.slope + self.curvature * choice) @ choice if self.priced else 0.0
        return self.constant + float(priced)

    def least_price(self) -> float:
        if not self.priced:
            return self.constant
        ends = np.where((self.slope != 0) | (self.curvature != 0), self.levels.T, 0.0)
        bend = self.curvature * np.where(self.curvature != 0, ends, 0.0)
        return self.constant + float(((self.slope + bend) * ends).min(axis=0).sum())

    def size(self) -> float:
        """The limits say nothing of the size of a good x, but A x is about as large as b."""
        return math.sqrt(self.b @ self.b) / 100

    def allows(self, choice: Array) -> bool:
        if not ((self.low <= choice) & (choice <= self.high)).all():
            return False
        if self.rows is None:
            return True
        matrix, lower, upper, tolerance = self.rows[:4]
        activity, spare = matrix @ choice, tolerance * (abs(matrix) @ np.maximum(abs(choice), 1))
        return bool(((lower <= activity + spare) & (activity - spare <= upper)).all())


def _steps_on_integers(matrix: Matrix, real: Bools) -> Floats:
    steps = steps_of(matrix.indptr, matrix.data)
    return np.where(abs(matrix) @ real > 0, 0.0, steps) if real.any() else steps


def whole_rows(matrix: Matrix, lower: Floats, upper: Floats, real: Bools, reach: Floats) -> Rows:
    """Rows for a `Program`: those on a grid become integers, with their limits rounded inwards.

    `doubt` is then each row's relative tolerance. `reach` is the size of x that sums may lose
    digits to.
    """
    steps, lengths = _steps_on_integers(matrix, real), np.diff(matrix.indptr)
    size = abs(matrix) @ reach
    whole = (steps > 0) & (size < 2.0**45 * steps)
    scale = np.where(whole, steps, 1.0)
    entries = matrix.data / scale.repeat(lengths)
    entries = np.where(whole.repeat(lengths), np.rint(entries), entries)
    limits = np.array([lower, upper])
    spare = 2 * PRECISION * (size + np.where(np.isfinite(limits), abs(limits), 0.0))
    lower = np.where(whole, np.ceil((lower - spare[0]) / scale), lower)
    upper = np.where(whole, np.floor((upper + spare[1]) / scale), upper)
    tolerance = np.where(abs(matrix) @ real > 0, REAL_TOLERANCE, ROW_TOLERANCE) * ~whole
    matrix = type(matrix)((entries, matrix.indices, matrix.indptr), shape=matrix.shape)
    return Rows(matrix, lower, upper, tolerance)


def program_of(problem: Problem) -> Program | None:
    """The problem in the indices of its levels, if they are evenly spaced. Points are the same."""
    if isinstance(problem, Program):
        return problem
    if "program" not in problem.memo:
        problem.memo["program"] = _in_indices(problem)
    return problem.memo["program"]


def _in_indices(problem: Problem) -> Program | None:
    levels, cost, n = problem.levels, problem.cost, problem.n
    top, lowest = problem.counts - 1.0, levels[:, 0]
    step, slope = ((each[:, -1] - each[:, 0]) / np.maximum(top, 1) for each in (levels, cost))
    curvature, price_error = np.zeros(n), 0.0
    if levels.shape[1] > 2:
        index = np.minimum(np.arange(levels.shape[1]), top[:, None])
        uneven = abs(levels - lowest[:, None] - step[:, None] * index).max(axis=1)
        curvature = np.minimum((slope - (cost[:, 1] - cost[:, 0])) / np.maximum(top - 1, 1), 0.0)
        noise = 16 * EPS * abs(cost).max(axis=1)
        curvature[-curvature * top * top < 4 * noise] = 0.0
        slope = slope - curvature * top
        fitted = cost[:, :1] + (slope[:, None] + curvature[:, None] * index) * index
        missed = abs(cost - fitted).max(axis=1)
        if (uneven > 4 * EPS * problem.traits.reach).any() or (missed > 64 * noise).any():
            return None
        price_error = float(missed.sum())
    A = problem.A
    b = problem.b
    error = 0.0
    plain = not lowest.any() and (step == top.clip(0, 1)).all()
    if not plain:
        A, b = (A.multiply(step).tocsc() if problem.sparse else A * step), b - A @ lowest
        error = (n + 16) * EPS * (math.sqrt(n) * problem.size() + float(np.linalg.norm(b)))
    real, rows = np.zeros(n, bool), problem.rows
    if rows is not None:
        matrix, start = rows.matrix, rows.matrix @ lowest
        if not plain:
            matrix = matrix.multiply(step).tocsr()
            matrix.eliminate_zeros()
        slack = 2 * rows.doubt
        lower, upper = rows.lower - start - slack, rows.upper - start + slack
        rows = whole_rows(matrix, lower, upper, real, np.asarray(top, np.float64))
    price_error += (n + 8) * EPS * float(abs(cost[:, 0]).sum())
    return Program(
        A=A,
        b=b,
        levels=np.column_stack([0 * top, top]),
        rows=rows,
        real=real,
        slope=slope,
        curvature=curvature,
        constant=float(cost[:, 0].sum()),
        error=error,
        price_error=price_error,
    )
