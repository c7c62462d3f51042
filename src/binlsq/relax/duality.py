"""A safe bound from anyone's multipliers (Neumaier and Shcherbina, 2004).

For any y and λ, an allowed x with the residual r = Ax − b has an objective of at least

    Σᵢ (rᵢ² − 2yᵢrᵢ) + (2Aᵀy + Cᵀλ + slope)·x − 2yᵀb − Σ max(λ·lower, λ·upper) + constant,

and each term is minimised alone. So a solver's duals need not be right, only good.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.linalg.steps import PRECISION
from binlsq.model.program import Program
from binlsq.runtime.arrays import EPS, Floats


class Relaxed(NamedTuple):
    """A node's relaxation: no allowed x is below bound + Σ |reduced|·(distance from the best end).

    `bound` is infinite if the node allows no point. `rounding` is what was taken off it.
    """

    x: Floats
    bound: float
    reduced: Floats
    rounding: float = 0.0


class Duality:
    """Checks multipliers for a program, on boxes within `low` and `high`, which are finite."""

    def __init__(self, program: Program, low: Floats, high: Floats, stepped: bool) -> None:
        self.program, self.reach = program, np.maximum(-low, high)
        A, rows, (m, n) = program.A, program.rows, program.A.shape
        self.AT, magnitudes = A.T, abs(A)
        self.sizes = magnitudes @ self.reach + abs(program.b)
        longest = np.diff(A.tocsc().indptr).max(initial=0) if program.sparse else m
        self.steps = program.steps if stepped else np.zeros(0)
        if stepped:
            middle, half = A @ (low + high) / 2, magnitudes @ (high - low) / 2
            self.sums = np.rint((middle - half) / self.steps), np.rint((middle + half) / self.steps)
        if rows is not None:
            self.CT, self.row_sizes = rows.matrix.T.tocsr(), abs(rows.matrix) @ self.reach
            if self.CT.nnz + 2000 > self.CT.shape[0] * self.CT.shape[1] / 8:
                self.CT = self.CT.toarray()
            longest += np.bincount(rows.matrix.indices).max(initial=0)
            # No sum passes its size, so that may stand in for a missing limit.
            far = 2 * self.row_sizes + 1
            self.limits = np.maximum(rows.lower, -far), np.minimum(rows.upper, far)
        # NumPy adds up a vector in pairs.
        self.precision = (longest + math.log2(m + n) + 32) * EPS

    def slope(self, low: Floats, high: Floats) -> Floats:
        """That of the chord of the cost, which lies under it."""
        return self.program.slope + self.program.curvature * (low + high)

    def bound(
        self, x: Floats, y: Floats, multipliers: Floats, low: Floats, high: Floats
    ) -> Relaxed:
        program, slope = self.program, self.slope(low, high)
        push, support, size = self._rows(multipliers)
        reduced = 2 * (self.AT @ y) + push + slope
        terms = -y * (y + 2 * program.b)
        if len(self.steps):  # A sum that moves in whole steps cannot always make r equal to y.
            nearest = np.rint((y + program.b) / self.steps).clip(*self.sums) * self.steps
            terms += np.maximum(abs(nearest - program.b - y) - 4 * PRECISION * self.sizes, 0) ** 2
        least = np.minimum(reduced * low, reduced * high) - program.curvature * low * high
        bound = least.sum() + terms.sum() - support + program.constant
        size += abs(y) @ (2 * self.sizes + abs(y)) + abs(terms).sum() + abs(program.constant)
        size += (abs(slope) - 3 * program.curvature * self.reach) @ self.reach
        rounding = self.precision * size + program.price_error
        rounding += 2 * program.error * math.sqrt(y @ y + abs(terms).sum())
        bound = float(bound - rounding)
        return Relaxed(x, bound if math.isfinite(bound) else -math.inf, reduced, float(rounding))

    def refutes(self, multipliers: Floats, low: Floats, high: Floats) -> bool:
        """Whether λᵀCx is beyond its limit on the whole box, so that no x is allowed (Farkas)."""
        push, support, size = self._rows(multipliers)
        return bool(np.minimum(push * low, push * high).sum() - support > self.precision * size)

    def _rows(self, multipliers: Floats) -> tuple[Floats | float, float, float]:
        """Cᵀλ, the most that λᵀCx may be, and the size of their terms."""
        if self.program.rows is None:
            return 0.0, 0.0, 0.0
        support = multipliers * np.where(multipliers > 0, self.limits[1], self.limits[0])
        size = abs(multipliers) @ self.row_sizes + abs(support).sum()
        return self.CT @ multipliers, float(support.sum()), float(size)
