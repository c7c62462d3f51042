"""The constraints of a problem, and the one test of whether a point meets them."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from binlsq.runtime.arrays import Array, Bools, Floats, Ints, Matrix


class Rows(NamedTuple):
    """The constraints lower ≤ matrix @ x ≤ upper, as pruning sees them. `matrix` is a CSR array.

    The limits are finite, and looser than `test` by the most that rounding can do to a sum taken
    in any order. So a point outside them fails the test, and one that is inside by `doubt`
    passes. Only `test` can judge a point in between.

    Attributes:
        doubt: Zero for a row whose sums are exact.
        rounded: Whether `matrix` or the levels only approximate the caller's integers.
    """

    matrix: Matrix
    lower: Floats
    upper: Floats
    doubt: Floats
    test: Callable[[Floats], bool] | None = None
    rounded: bool = False

    def allow(self, x: Floats) -> bool:
        activity = self.matrix @ x
        room = np.minimum(activity - self.lower, self.upper - activity)
        if (room >= self.doubt).all():
            return True
        return bool((room >= 0).all()) and (self.test is None or self.test(x))

    def holding(self, free: Bools | Ints, held: Floats) -> "Rows":
        """The rows in the `free` unknowns, with the others at `held`, which is 0 where free."""
        activity, slack = self.matrix @ held, self.doubt / 2
        lower, upper = self.lower - activity - slack, self.upper - activity + slack
        test = None if self.test is None else _Embedded(self.test, free, held)
        return Rows(self.matrix[:, free], lower, upper, 2 * self.doubt, test, self.rounded)


@dataclass(frozen=True)
class _Embedded:
    test: Callable[[Floats], bool]
    free: Bools | Ints
    held: Floats

    def __call__(self, own: Floats) -> bool:
        x = self.held.copy()
        x[self.free] = own
        return self.test(x)


@dataclass(frozen=True)
class RowTest:
    """The constraints as they were stated, judged in exact arithmetic.

    Attributes:
        entries, lower, upper: The caller's own numbers, which may be integers beyond a float.
        integers: The integer that a level stands for, by unknown and level, where it is not exact.
    """

    matrix: Matrix
    entries: Array
    lower: Array
    upper: Array
    tolerance: Floats
    error: Floats  # The most that rounding moves each row's sum.
    integers: dict[tuple[int, float], int]

    def __call__(self, x: Floats) -> bool:
        activity = self.matrix @ x
        with np.errstate(over="ignore"):
            room = np.minimum(
                activity - self.lower.astype(float), self.upper.astype(float) - activity
            )
        doubtful = np.flatnonzero(room + self.tolerance <= self.error)
        return all(self._meets(row, x) for row in doubtful.tolist())

    def _meets(self, row: int, x: Floats) -> bool:
        own = slice(*self.matrix.indptr[row : row + 2])
        places = self.matrix.indices[own]
        levels = map(self.integers.get, zip(places.tolist(), x[places].tolist(), strict=True))
        terms = zip(self.entries[own].tolist(), levels, x[places].tolist(), strict=True)
        total = sum(Fraction(entry) * Fraction(exact or level) for entry, exact, level in terms)
        tolerance = Fraction(self.tolerance[row])
        lower, upper = self.lower.item(row), self.upper.item(row)
        return lower <= total + tolerance and total - tolerance <= upper
