"""Writes real numbers as whole multiples of one spacing, so that their sums are exact."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from binlsq.runtime.arrays import EPS, Floats, Ints

# Numbers lie on a grid if snapping moves their sum by less than this times their norm. That
# admits decimals held in floats, and is a small part of what `optimal` tolerates.
SNAP = 4e-14
# A grid finer than this part of the largest number would fit anything.
FINEST = 1e-12
# A ratio of floats reveals its fraction only up to about this denominator.
LARGEST_DENOMINATOR = 10**7
# Sums stay below 2^SUM_BITS, which leaves an int64 room to add a few of them.
SUM_BITS = 60


class Grid(NamedTuple):
    """A table of terms (unknown, level) as `steps` times `spacing`.

    A sum of one term for each unknown is off by at most `error`. `coarse` says that the terms
    lie on the grid by nature, as cents do, and were not merely rounded to it.
    """

    steps: Ints
    spacing: float
    error: float
    coarse: bool


def snap(terms: Floats, unit: float = 1.0) -> Grid:
    """The coarsest grid found for `terms`, which were decimals, if at all, times `unit`."""
    largest = np.abs(terms).max(axis=1)
    total, top = float(largest.sum()), float(largest.max())
    if total < 1e-280:
        return Grid(np.zeros(terms.shape, np.int64), 1.0, total, True)
    allowed = SNAP * top * float(np.linalg.norm(largest / top))
    spacing = _decimal_spacing(terms, top, allowed, unit) or _common_measure(terms, top, allowed)
    if not spacing or total / spacing > 2.0**SUM_BITS:
        spacing = math.ldexp(1.0, math.frexp(total)[1] - SUM_BITS)
    error = _moved(terms, spacing) + 4 * EPS * total
    steps = np.rint(terms / spacing).astype(np.int64)
    divisor = int(np.gcd.reduce(steps, axis=None))
    spacing *= divisor
    return Grid(steps // divisor, spacing, error, spacing >= FINEST * top)


def _moved(terms: Floats, spacing: float) -> float:
    """The most that snapping to `spacing` moves a sum."""
    moves = np.abs(terms - spacing * np.rint(terms / spacing))
    return float(np.asfortranarray(moves).max(axis=1).sum())  # Short rows are slow to reduce.


def _decimal_spacing(terms: Floats, top: float, allowed: float, unit: float) -> float | None:
    exponent = math.floor(math.log10(top) + math.log10(unit)) + 1
    if abs(exponent) > 290:
        return None
    while (spacing := 10.0**exponent / unit) >= FINEST * top:
        if _moved(terms, spacing) <= allowed:
            return spacing
        exponent -= 1
    return None


def _common_measure(terms: Floats, top: float, allowed: float) -> float | None:
    """A spacing for whole numbers times any factor, such as a weight or a third."""
    parts = 1
    while parts <= LARGEST_DENOMINATOR:
        spacing = top / parts
        if _moved(terms, spacing) <= allowed:
            return spacing
        multiples = terms.ravel() / spacing
        worst = multiples[np.abs(multiples - np.rint(multiples)).argmax()]
        finer = Fraction(worst).limit_denominator(LARGEST_DENOMINATOR // parts).denominator
        if finer == 1:
            break
        parts *= finer
    return None


class Grain(NamedTuple):
    """The residual norms that sums on a grid can have, when measured from `centre`.

    None is below `least`, and their squares are least² plus multiples of `quantum`, unless that
    is zero. So with whole numbers, an SSE of 1 is proved best once 0 is ruled out.
    """

    centre: Floats
    least: float
    quantum: float

    def below(self, norm: float) -> float:
        """About the largest possible norm up to `norm`, and never less than that one."""
        if not self.quantum or norm < self.least:
            return norm
        count = math.floor((norm**2 * (1 + 1e-12) - self.least**2) / self.quantum)
        return math.sqrt(self.least**2 + count * self.quantum) * (1 + 1e-12)

    def above(self, norm: float) -> float:
        """About the least possible norm beyond `norm`, and never more than that one."""
        if not self.quantum:
            return norm
        count = math.floor((norm**2 * (1 - 1e-13) - self.least**2) / self.quantum) + 1
        return max(math.sqrt(self.least**2 + max(count, 0) * self.quantum) * (1 - 1e-13), norm)


def grain_of(low: Floats, high: Floats, square: Floats) -> Grain:
    """The grain for targets between `low` and `high` steps, on grids with these squared spacings.

    Whole numbers have whole squares, and (k + ½)² is ¼ more than a whole number.
    """
    halves = np.rint(low + high) / 2
    ratios = square / square.min()
    regular = ((low <= halves) & (halves <= high)).all() and ratios.max() < 1e100
    regular = regular and (np.abs(ratios - np.rint(ratios)) <= 1e-14 * ratios).all()
    centre = halves if regular else (low + high) / 2
    least = math.sqrt(square @ (centre - np.rint(centre)) ** 2)
    return Grain(centre, least, float(square.min()) if regular else 0.0)
