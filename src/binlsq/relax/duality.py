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
from binlsq.runtime.jit import kernel


class Relaxed(NamedTuple):
    """A node's relaxation: no allowed x is below bound + Σ |reduced|·(distance from the best end).

    `bound` is infinite if the node allows no point. `rounding` is what was taken off it.
    Without whole steps, ‖Ax − b − y‖² adds to the bound too.
    """

    x: Floats
    bound: float
    reduced: Floats
    rounding: float = 0.0
    y: Floats | None = None


class Duality:
    """Checks multipliers for a program, on boxes within `low` and `high`, which are finite."""

    def __init__(self, program: Program, low: Floats, high: Floats, stepped: bool) -> None:
        self.program, self.reach = program, np.maximum(-low, high)
        A, rows, (m, n) = program.A, program.rows, program.A.shape
        self.AT, magnitudes = A.T if program.sparse else None, abs(A)
        self.sizes = magnitudes @ self.reach + abs(program.b)
        longest = np.diff(A.tocsc().indptr).max(initial=0) if program.sparse else m
        self.steps = program.steps if stepped else np.zeros(0)
        self.sums = (np.zeros(0), np.zeros(0))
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
        self.precision = float(longest + (m + n) / 4 + 32) * EPS

    def slope(self, low: Floats, high: Floats) -> Floats:
        """That of the chord of the cost, which lies under it."""
        return self.program.slope + self.program.curvature * (low + high)

    def bound(
        self, x: Floats, y: Floats, multipliers: Floats, low: Floats, high: Floats
    ) -> Relaxed:
        program, (push, support, size) = self.program, self._rows(multipliers)
        reduced = 2 * (y @ program.A if self.AT is None else self.AT @ y) + push
        prices = program.slope, program.curvature, self.reach
        least, of_prices = _least_prices(reduced, *prices, low, high)
        terms, of_terms, squares = _least_terms(y, program.b, self.sizes, self.steps, *self.sums)
        rounding = self.precision * (size + of_prices + of_terms + abs(program.constant))
        rounding += program.price_error + 2 * program.error * math.sqrt(squares)
        bound = least + terms - support + program.constant - rounding
        return Relaxed(x, bound if math.isfinite(bound) else -math.inf, reduced, rounding, y)

    def refutes(self, multipliers: Floats, low: Floats, high: Floats) -> bool:
        """Whether λᵀCx is beyond its limit on the whole box, so that no x is allowed (Farkas)."""
        push, support, size = self._rows(multipliers)
        return bool(np.minimum(push * low, push * high).sum() - support > self.precision * size)

    def _rows(self, multipliers: Floats) -> tuple[Floats | float, float, float]:
        """Cᵀλ, the most that λᵀCx may be, and the size of their terms."""
        if self.program.rows is None:
            return 0.0, 0.0, 0.0
        return self.CT @ multipliers, *_support(multipliers, *self.limits, self.row_sizes)


@kernel
def _support(
    multipliers: Floats, lower: Floats, upper: Floats, sizes: Floats
) -> tuple[float, float]:
    support = size = 0.0
    for row, multiplier in enumerate(multipliers):
        term = multiplier * (upper[row] if multiplier > 0 else lower[row])
        support, size = support + term, size + abs(term) + abs(multiplier) * sizes[row]
    return support, size


@kernel
def _least_prices(
    reduced: Floats, slope: Floats, curvature: Floats, reach: Floats, low: Floats, high: Floats
) -> tuple[float, float]:
    """Add the cost's chord to `reduced`. Returns the least over the box, and the cost's size."""
    least = size = 0.0
    for j in range(len(reduced)):
        chord = slope[j] + curvature[j] * (low[j] + high[j])
        reduced[j] += chord
        least += min(reduced[j] * low[j], reduced[j] * high[j]) - curvature[j] * low[j] * high[j]
        size += (abs(chord) - 3 * curvature[j] * reach[j]) * reach[j]
    return least, size


@kernel
def _least_terms(
    y: Floats, b: Floats, sizes: Floats, steps: Floats, least: Floats, most: Floats
) -> tuple[float, float, float]:
    """The least of Σ r² − 2y(r + b), the size of its terms, and a bound on the squares of r."""
    total = size = squares = 0.0
    for i in range(len(y)):
        term, miss = -y[i] * (y[i] + 2 * b[i]), 0.0
        if len(steps):  # A sum that moves in whole steps cannot always make r equal to y.
            nearest = min(max(np.rint((y[i] + b[i]) / steps[i]), least[i]), most[i]) * steps[i]
            miss = max(abs(nearest - b[i] - y[i]) - 4 * PRECISION * sizes[i], 0.0)
        total, squares = total + term + miss * miss, squares + (abs(y[i]) + miss) ** 2
        size += abs(y[i]) * (2 * sizes[i] + abs(y[i])) + abs(term) + miss * miss
    return total, size, squares
