"""The beam for any number of problems with one Gram matrix: xᵀGx − 2·pull·x + a penalty by level.

If G is singular or indefinite, δ(x − low)(x − high) is added to it for each unknown, and taken off
again in the penalty, which that leaves positive.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.heuristics.beam.lookahead import Lookahead, Outlook, is_lost, outlook_of
from binlsq.heuristics.beam.steps import (
    BLOCK,
    CHILD,
    UNKNOWN,
    Grid,
    Paths,
    decide_block,
    trace_back,
)
from binlsq.linalg.pivoted import weakest_first
from binlsq.runtime.arrays import EPS, TINY, Floats
from binlsq.runtime.lanes import lane_matrix
from binlsq.runtime.memory import physical_memory

# A squared pivot below this part of its diagonal entry counts as zero.
LEAST_PIVOT = 1e-11
# The first δ, as a part of the diagonal, for two levels, and how it grows while G is indefinite.
RIDGE, GROWTH = 0.02, 2.0
# Survivors that go through the unknowns together: enough for a quick matrix product.
TOGETHER = 256


class Survivors(NamedTuple):
    """For each problem the best choices that were kept, best first, and how far each is above it.

    No other point is less than `lead` above the best.
    """

    choices: Floats
    rises: Floats
    lead: Floats


def listed_grid(levels: Floats, counts: np.ndarray, penalty: Floats | None = None) -> Grid:
    """The grid of a `Problem`'s table of levels."""
    unknowns, last = np.zeros(len(counts), UNKNOWN), counts - 1
    step = np.where(last > 0, (levels[:, -1] - levels[:, 0]) / np.maximum(last, 1), 1.0)
    even = levels[:, :1] + step[:, None] * np.minimum(np.arange(levels.shape[1]), last[:, None])
    unknowns["origin"], unknowns["step"], unknowns["last"] = (
        levels[:, 0],
        step * (even == levels).all(axis=1),
        last,
    )
    return Grid(unknowns, levels, np.zeros(levels.shape) if penalty is None else penalty)


def integer_grid(low: Floats, high: Floats) -> Grid:
    """The grid of integers whose ranges may be too wide to list. A choice is its own level."""
    unknowns = np.zeros(len(low), UNKNOWN)
    unknowns["step"], unknowns["first"], unknowns["last"] = 1.0, low, high
    return Grid(unknowns, np.zeros((len(low), 0)), np.zeros((len(low), 0)))


class Recursion:
    """G factored so that the best-determined unknowns are decided first.

    Attributes:
        ridge: δ for each unknown, which is all zeros if G is definite.
    """

    def __init__(
        self, gram: Floats, grid: Grid, tick: Callable[[], None], scale: Floats | float = 1.0
    ) -> None:
        """`scale` is the typical size of a unit of each level."""
        unknowns, levels, penalty = grid
        n, listed = len(gram), levels.shape[1] > 0
        low, high = (
            (levels[:, 0], levels[:, -1]) if listed else (unknowns["first"], unknowns["last"])
        )
        gaps = np.maximum(unknowns["last"] - unknowns["first"], 1).clip(max=1e3)
        spacing = (high - low) / gaps if listed else np.ones(n)
        weight = (
            np.where(low < high, (spacing * scale) ** 2, np.max(spacing * scale) ** 2 * 1e6) + TINY
        )
        rows, order, self.ridge = _factor(gram, weight, RIDGE / gaps**2, tick)
        self.order, size = order[::-1].copy(), -(-n // BLOCK) * BLOCK
        self.factor = np.eye(size)
        self.factor[:n, :n] = rows[::-1].take(self.order, axis=1).T
        self.lengths = np.sqrt(abs(gram.diagonal()) + self.ridge)
        self.exact = listed or not self.ridge.any()
        self.middle, self.half = np.zeros(n).clip(low, high), np.zeros(n)
        if listed:
            self.middle, self.half = (low + high) / 2, (high - low) / 2
            penalty = penalty + self.ridge[:, None] * (levels - low[:, None]) * (
                high[:, None] - levels
            )
            penalty = penalty - penalty.min(axis=1, keepdims=True)
        unknowns = unknowns.copy()
        unknowns["penalised"] = penalty.any(axis=1)
        self.grid = Grid(unknowns[self.order], levels[self.order], penalty[self.order])
        self._steps = np.where(low < high, spacing * scale, 0.0)[self.order]
        self._outlook: Outlook | None = None

    def centres(
        self, pulls: Floats, scale: Floats | float = 1.0, offset: Floats | float = 0.0
    ) -> Floats:
        """The real x at which each problem's quadratic is least."""
        from scipy.linalg.lapack import dtrtrs

        n, solved = len(self.order), np.zeros((len(pulls), len(self.factor)))
        solved[:, :n] = (pulls + self.ridge * (offset + scale * self.middle))[:, self.order]
        for transposed in (1, 0):
            solved = dtrtrs(
                self.factor.T, solved.T, lower=True, trans=transposed, overwrite_b=True
            )[0].T
        return solved[:, self.order.argsort()]

    def search(
        self, start: Floats, scale: Floats, width: int, tick: Callable[[], None], kept: int = 1
    ) -> Survivors:
        """Keep `width` paths for each row of `start`, which is the offset less the centre."""
        (count, n), unknowns = start.shape, self.grid.unknowns
        points = np.log2(unknowns["last"] - unknowns["first"] + 1).sum()
        width = width if points > math.log2(width) else round(2**points)
        if (needed := 56 * width * (n + 2 * BLOCK)) > physical_memory() / 2:
            raise InputError(f"width is too large: {width:,} paths need {needed / 2**30:.1f} GiB")
        height, kept = min(max(TOGETHER // width, 1), count), min(kept, width)
        errors = np.zeros((1 + (width > 1), height * width, n))
        sums = np.empty((height * width, BLOCK))
        lists = np.zeros((height, n, width), np.int32), np.zeros((height, n, width))
        room = np.zeros(width, CHILD), lane_matrix(2 * width, BLOCK + 1)
        choices, rises, lead = np.empty((count, kept, n)), np.empty((count, kept)), np.empty(count)
        for top in range(0, count, height):
            own = slice(top, top + height)
            starts = start[own].take(self.order, axis=1)
            scales = (scale[own] if len(scale) > 1 else scale).take(self.order, axis=1)
            values = np.full((len(lead[own]), width), math.inf)
            values[:, 0] = 0.0
            dropped, ancestors = np.full(len(values), math.inf), np.zeros(values.shape, np.int64)
            paths = Paths(starts, scales, values, dropped, ancestors, *lists, *room)
            self._decide(paths, errors[:, : values.size], sums[: values.size], tick)
            ends = values.argsort(axis=1, kind="stable")
            trace_back(paths, ends[:, :kept].copy(), self.order, choices[own])
            values = np.take_along_axis(values, ends, axis=1)
            rises[own] = values[:, :kept] - values[:, :1]
            lead[own] = (
                np.minimum(paths.dropped, values[:, 1:2].min(axis=1, initial=math.inf))
                - values[:, 0]
            )
        return Survivors(choices, rises, lead - self._rounding(start, scale, choices[:, 0]))

    def _decide(self, paths: Paths, errors: Floats, sums: Floats, tick: Callable[[], None]) -> None:
        """Take the paths through every block."""
        unknowns, ahead = self.grid.unknowns, None
        may_look = paths.values.shape[1] > 1 and not unknowns["penalised"].any()
        for turn, first in enumerate(range(0, len(unknowns), BLOCK)):
            before, after = errors[turn % len(errors)], errors[(turn + 1) % len(errors)]
            np.matmul(before[:, :first], self.factor[:first, first : first + BLOCK], out=sums)
            if first + BLOCK >= len(unknowns):
                ahead = None
            elif may_look and ahead is None and is_lost(paths).any():
                self._outlook = self._outlook or outlook_of(self.factor, self._steps, tick)
                ahead = Lookahead(self._outlook, unknowns, paths, before[:, :first])
            if ahead is not None:
                ahead.bias(first, sums)
            decide_block(self.factor, self.grid, paths, first, sums, before, after)
            if ahead is not None:
                ahead.unbias(first, after)
            tick()

    def _rounding(self, start: Floats, scale: Floats, best: Floats) -> Floats | float:
        """What the errors of G, its factor and the centres can change between two points."""
        if not self.exact:
            return math.inf
        if self.grid.levels.shape[1]:
            reach = abs(start) + abs(scale) * (abs(self.middle) + self.half)
        else:  # A rival is no farther from the centre than a step times the factor's condition.
            pivots = self.factor.diagonal()[: len(self.order)]
            reach = abs(start) + abs(scale) * (
                abs(best) + len(pivots) * self.lengths.max() / pivots.min()
            )
        return 8 * (len(self.order) + 16) * EPS * (reach @ self.lengths) ** 2


def _factor(
    gram: Floats, weight: Floats, share: Floats, tick: Callable[[], None]
) -> tuple[Floats, np.ndarray, Floats]:
    """The factor of G with the least ridge that makes it definite, of those that are tried."""
    ridge, shifted, sizes = np.zeros(len(gram)), gram, abs(gram.diagonal())
    while (found := weakest_first(shifted, weight, LEAST_PIVOT * sizes, tick)) is None:
        if not ridge.any():
            sizes = np.where(sizes > 0, sizes, abs(gram).max(axis=1))
            sizes[sizes == 0] = sizes.max() * EPS or 1.0
            ridge = share * sizes - np.minimum(gram.diagonal(), 0.0)
        elif np.isfinite(ridge).all():
            ridge = GROWTH * np.maximum(ridge, RIDGE / 8 * sizes)
        else:
            raise InputError("A is too large: times the weights, its squares overflow")
        shifted = gram + np.diag(ridge)
    return *found, ridge
