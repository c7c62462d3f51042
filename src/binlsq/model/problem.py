"""The checked problem that every method works on."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from binlsq.model.rows import Rows
from binlsq.runtime.arrays import Array, Bools, Floats, Ints, Matrix
from binlsq.runtime.lazy import lazy

# Residuals that `score` holds at once.
SCORING_ENTRIES = 2**20
# What is worked out from a table of levels up to this size is kept for the next small solve.
REMEMBERED_LEVELS = 1024


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ‖A x − b‖² + Σᵢ cost[i, choice[i]], where x[i] = levels[i, choice[i]].

    A point is always passed as its `choice`, the index of each unknown's level. Arrays are
    float64 or int64, C-contiguous and writable, which gives each kernel one signature. They may
    be the caller's own, so nothing writes to them.

    Attributes:
        A: Real, with the weights folded in; dense, or a CSC array without repeated entries.
        levels: (n, most levels). Each row ascends, and is padded by repeating its last level.
        counts: How many levels each unknown has, at least 1.
        cost: Shaped and padded like `levels`.
        rows: The constraints, or None.
        unit: A power of two that keeps A and b near 1 when they are extreme. The caller's
            objective is this one times unit².
    """

    A: Matrix
    b: Floats
    levels: Floats
    counts: Ints
    cost: Floats
    rows: Rows | None = None
    unit: float = 1.0
    point_type: ClassVar[type] = np.int64

    @lazy
    def n(self) -> int:
        return len(self.counts)

    @lazy
    def sparse(self) -> bool:
        return not isinstance(self.A, np.ndarray)

    @lazy
    def traits(self) -> "Traits":
        return traits_of(self.levels)

    @lazy
    def priced(self) -> bool:
        """Whether there is any cost."""
        return bool(np.count_nonzero(self.cost))

    def values(self, choice: Ints) -> Floats:
        """The x that `choice` stands for."""
        return self.levels.take(self.traits.starts + choice)

    def nearest(self, x: Floats) -> Ints:
        """The choice nearest to a real vector; a tie goes to the lower level."""
        if self.levels.shape[1] == 2:
            return ((x + x > self.traits.sums) & (self.counts > 1)).astype(np.int64)
        return np.abs(self.levels - x[:, None]).argmin(axis=1)

    def sse(self, choice: Ints) -> float:
        residual = self.A.dot(self.values(choice)) - self.b
        return float(residual.dot(residual))

    def price(self, choice: Ints) -> float:
        """The part of the objective that comes from `cost`."""
        return float(self.cost.take(self.traits.starts + choice).sum()) if self.priced else 0.0

    def objective(self, choice: Array) -> float:
        return self.sse(choice) + self.price(choice)

    def score(self, choices: Ints) -> tuple[Floats, Floats]:
        """The SSE and the price of each row of `choices`."""
        unknowns, height = np.arange(self.n), max(1, SCORING_ENTRIES // len(self.b))
        sse = np.empty(len(choices))
        for top in range(0, len(choices), height):
            residual = self.levels[unknowns, choices[top : top + height]] @ self.A.T - self.b
            sse[top : top + height] = np.einsum("ij,ij->i", residual, residual)
        return sse, self.cost[unknowns, choices].sum(axis=1)

    def allows(self, choice: Ints) -> bool:
        return self.rows is None or self.rows.allow(self.values(choice))

    def least_price(self) -> float:
        """The least that `cost` can add, which is a lower bound on the objective."""
        return float(self.cost.min(axis=1).sum()) if self.priced else 0.0

    @lazy
    def squared_norm(self) -> float:
        """‖A‖_F²."""
        entries = self.A.data if self.sparse else self.A
        return float(np.vdot(entries, entries))

    @lazy
    def memo(self) -> dict[str, Any]:
        """What methods have worked out from the problem, for other methods to use."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "memo"}

    def size(self) -> float:
        """‖A · diag(largest |level|)‖_F, the scale of the rounding errors in a residual."""
        reach = self.traits.reach
        if self.sparse:
            return float(np.linalg.norm(self.A.data * np.repeat(reach, np.diff(self.A.indptr))))
        if self.traits.even:
            return math.sqrt(self.squared_norm) * self.traits.largest
        return math.sqrt(np.einsum("ij,ij->j", self.A, self.A) @ (reach * reach))

    def restricted(self, free: Bools | Ints, choice: Ints) -> tuple["Problem", float]:
        """The problem in the `free` unknowns with the others held at `choice`, and their price."""
        held = self.values(choice)
        held[free] = 0.0
        prices = self.cost[np.arange(self.n), choice]
        prices[free] = 0.0
        rows = self.rows and self.rows.holding(free, held)
        A = self.A[:, free] if self.sparse else np.ascontiguousarray(self.A[:, free])
        b = self.b - self.A @ held
        part = Problem(A, b, self.levels[free], self.counts[free], self.cost[free], rows)
        return part, float(prices.sum())

    def every_level(self) -> Bools:
        """Which places in the table of levels are not padding."""
        return np.arange(self.levels.shape[1]) < self.counts[:, None]

    def within(self, allowed: Bools) -> tuple["Problem", Ints]:
        """The problem with only the `allowed` levels, and the place here of each of its levels."""
        counts = allowed.sum(axis=1)
        last = np.minimum(np.arange(allowed.shape[1]), counts[:, None] - 1)
        kept = np.take_along_axis(np.argsort(~allowed, axis=1, kind="stable"), last, axis=1)
        levels, cost = (np.take_along_axis(each, kept, axis=1) for each in (self.levels, self.cost))
        return replace(self, levels=levels, counts=counts, cost=cost), kept


class Stack(NamedTuple):
    """Many problems with the same unknowns and constraints. Fields are as in `Problem`.

    `b` is (N, m). `A` and `cost` have a first axis of N, or of 1 if the problems share them.
    """

    A: Matrix
    b: Floats
    levels: Floats
    counts: Ints
    cost: Floats
    rows: Rows | None = None

    def problem(self, i: int) -> Problem:
        A, cost = self.A[i % len(self.A)], self.cost[i % len(self.cost)]
        return Problem(A, self.b[i], self.levels, self.counts, cost, self.rows)


class Traits(NamedTuple):
    """What follows from a table of levels."""

    starts: Ints  # Where each unknown's row begins in the flattened table.
    reach: Floats  # Each unknown's largest |level|,
    largest: float  # the largest of those,
    even: bool  # and whether they are all the same.
    kind: type  # What x is reported as: int64 if every level is an integer that a float holds.
    sums: Floats  # Of each unknown's lowest and highest level.


def traits_of(levels: Floats) -> Traits:
    if levels.size <= REMEMBERED_LEVELS:
        return _remembered_traits(levels.tobytes(), levels.shape[1])
    return _traits(levels)


@functools.lru_cache(maxsize=32)
def _remembered_traits(table: bytes, width: int) -> Traits:
    return _traits(np.frombuffer(table).reshape(-1, width))


def _traits(levels: Floats) -> Traits:
    reach = np.maximum(-levels[:, 0], levels[:, -1])
    largest = float(reach.max(initial=0.0))
    whole = (levels == np.rint(levels)).all() and largest <= 2.0**53
    starts, even = np.arange(0, levels.size, levels.shape[1]), bool((reach == largest).all())
    return Traits(
        starts,
        reach,
        largest,
        even,
        np.int64 if whole else np.float64,
        levels[:, 0] + levels[:, -1],
    )
