"""Lower bounds from the gaps between the values that one equation's sum can take.

A sum is a start plus some *rises*, each from one level of an unknown to the next. With k rises it
lies between the k smallest and the k largest, which leaves gaps when the rises are alike or k is
constrained. And it is a whole number of steps, or of larger strides when k is fixed.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.model.run import Run
from binlsq.runtime.arrays import Ints
from binlsq.special.subset_sum.table import FORBIDDEN, Table


class Climb(NamedTuple):
    """The sums of `start` and between `fewest` and `most` of the ascending `rises`."""

    start: int
    rises: Ints
    owners: Ints  # The unknown that each rise belongs to.
    downward: Ints  # 1 for an unknown that starts from its highest level.
    fewest: int
    most: int


def bound_by_gaps(run: Run, table: Table) -> None:
    """Raise the bound to the sum of what each equation must miss by, were it alone.

    With one equation, also offer the points at the edges of the gap.
    """
    low, high, square, _ = table.windows
    counted, total = count_limits(table), 0.0
    for f in range(table.rank):
        if not square[f]:
            continue
        climbs = [_climb(table, f, limits) for limits in ([None, counted] if counted else [None])]
        total += square[f] * max(_least_miss(climb, low[f], high[f]) for climb in climbs) ** 2
        if table.rank == 1:
            _offer_edges(run, table, climbs[-1], low[f])
    run.raise_bound(table.bound(total))


def count_limits(table: Table) -> tuple[int, int] | None:
    """The limits that a constraint such as `ones` sets on the sum of all the levels' indices."""
    indices = np.minimum(np.arange(table.steps.shape[1]), table.counts[:, None] - 1)
    low, high, _, linear = table.windows
    for f in np.flatnonzero(linear == FORBIDDEN):
        if (table.steps[:, :, f] == indices).all():
            fewest, most = max(int(low[f]), 0), min(int(high[f]), int(indices[:, -1].sum()))
            return (fewest, most) if fewest <= most else None
    return None


def _climb(table: Table, feature: int, limits: tuple[int, int] | None) -> Climb:
    """From the lowest levels, within `limits`; without them, from the least sum upward."""
    steps = table.steps[:, :, feature]
    owners, places = np.nonzero(np.arange(1, steps.shape[1]) < table.counts[:, None])
    rises = steps[owners, places + 1] - steps[owners, places]
    downward = np.zeros(len(steps), np.int64)
    if limits is None:
        downward[steps[:, -1] < 0] = 1
        owners, rises = owners[rises != 0], np.abs(rises[rises != 0])
    order = np.argsort(rises, kind="stable")
    start = int(steps[:, -1] @ downward)
    return Climb(start, rises[order], owners[order], downward, *(limits or (0, len(rises))))


def _totals(climb: Climb, rises: Ints) -> Ints:
    """The sum after each allowed number of `rises`."""
    return np.cumsum(np.append(climb.start, rises))[climb.fewest : climb.most + 1]


def _least_miss(climb: Climb, low: float, high: float) -> float:
    """How near [low, high] a sum can come."""
    least, most = _totals(climb, climb.rises), _totals(climb, climb.rises[::-1])
    by_count = max(float(np.maximum(low - most, least - high).min()), 0.0)
    stride = int(np.gcd.reduce(np.diff(climb.rises))) if climb.fewest == climb.most else 1
    if not stride or max(-low, high) > 2.0**52:
        return by_count
    under = math.floor(high) - (math.floor(high) - int(least[0])) % stride
    return max(by_count, min(low - under, under + stride - high))


def _offer_edges(run: Run, table: Table, climb: Climb, target: float) -> None:
    for way in (slice(None), slice(None, None, -1)):
        count = climb.fewest + np.abs(_totals(climb, climb.rises[way]) - target).argmin()
        run.offer(_point(table, climb, climb.owners[way][:count]))


def fresh_start(table: Table, rng: np.random.Generator) -> Ints | None:
    """A point near the first equation's target, made of a random number of rises.

    Prices that end in 99 fit a total only at certain counts, which may be far from the incumbent's.
    """
    climb, target = _climb(table, 0, count_limits(table)), table.windows.low[0]
    least, most = _totals(climb, climb.rises), _totals(climb, climb.rises[::-1])
    counts = climb.fewest + np.flatnonzero((least <= target) & (target <= most))
    if not len(counts):
        return None
    count, running = rng.choice(counts), np.cumsum(np.append(0, climb.rises))
    windows = climb.start + running[count:] - running[: len(running) - count]
    first = np.abs(windows - target).argmin()
    return _point(table, climb, climb.owners[first : first + count])


def _point(table: Table, climb: Climb, owners: Ints) -> Ints:
    taken = np.bincount(owners, minlength=len(table.counts))
    return np.where(climb.downward, table.counts - 1 - taken, taken)
