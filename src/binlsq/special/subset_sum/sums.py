"""Lists the partial sums of the table: two long lists and a short one that share the unknowns.

Sums that cannot be completed within the limit are dropped, and equal sums may be merged. On tied
or coarse data that makes this dynamic programming, which reaches far more unknowns.
"""

import math
from collections.abc import Callable

import numpy as np

from binlsq.model.run import Run
from binlsq.runtime.arrays import Array, Ints
from binlsq.special.subset_sum.join import penalise
from binlsq.special.subset_sum.table import Table

# The memory cap: the sums, and the numbers (8 bytes each), in one long list.
MOST_SUMS = 2**20
MOST_NUMBERS = 6 * 2**20
# The long lists are joined once for each sum in the short one: reach against time.
MOST_JOINS = 64
# The sums that may be made on the way, each of which leaves up to 4 bytes of history: in all,
# and for each one that a list may hold.
MOST_MADE = 24_000_000
MADE_PER_SUM = 16
# A step's fixed cost, in sums.
STEP = 1000
# Below this many sums, looking for equal ones is nearly free.
FEW = 2**10
# Merging goes on while it leaves less than this part of the sums.
WORTHWHILE = 0.9
# The work of making one sum.
SUM_WORK = 100


class Sums:
    """The sums over some of the unknowns, and the history from which their levels are read."""

    def __init__(self, table: Table, capacity: int) -> None:
        self.table = table
        self.capacity = capacity
        # One row is spare: `join.plant` numbers the sums in it.
        self.points = np.zeros((table.steps.shape[2] + 1, 1), np.int64)
        self.box = np.zeros((2, table.steps.shape[2]), np.int64)
        self.history: list[tuple[int, int, Array | None]] = []
        self.merging_pays = False

    def __len__(self) -> int:
        return self.points.shape[1]

    def has_room(self, unknown: int) -> bool:
        return len(self) * self.table.counts[unknown] <= self.capacity

    def extend(
        self, unknown: int, others: Ints, limit: float, merge: bool, tick: Callable[[], None]
    ) -> None:
        """Take in `unknown`. The box `others` holds whatever the other unknowns can add."""
        steps = self.table.steps[unknown, : self.table.counts[unknown]]
        before = len(self)
        grown = np.empty((len(self.points), len(steps), before), np.int64)
        np.add(self.points[:-1, None, :], steps.T[:, :, None], out=grown[:-1])
        self.points = points = grown.reshape(len(grown), -1)
        penalties = np.empty(len(self))
        penalise(points, 0, others, self.table.windows, penalties)
        within = penalties <= limit
        kept = None
        tick()
        # Copying a long list to drop a few sums costs more than they do.
        if merge or np.count_nonzero(within) < WORTHWHILE * len(within):
            kept = np.flatnonzero(within)
            if merge and len(kept):
                distinct = self._distinct(kept, tick)
                self.merging_pays = len(distinct) < WORTHWHILE * len(kept)
                kept = distinct
            tick()
            self.points, kept = points.take(kept, axis=1), kept.astype(np.int32)
        self.history.append((unknown, before, kept))
        if len(self):
            self.box = np.array([self.points[:-1].min(axis=1), self.points[:-1].max(axis=1)])

    def _distinct(self, among: Ints, tick: Callable[[], None]) -> Ints:
        """The cheapest of each set of sums that agree in all but their cost."""
        rows = self.points[: -2 if self.table.priced else -1]
        digest = np.zeros(len(self), np.int64)
        for row in rows:
            digest += row
            digest *= 0x5851F42D4C957F2D
        # Sorting digests with the position in their low bits is far quicker than an argsort.
        mask = (1 << len(self).bit_length()) - 1
        order = np.sort((digest[among] & ~mask) | among) & mask
        first = np.zeros(len(order), bool)
        first[0] = True
        for row in rows:
            tick()
            ordered = row[order]
            first[1:] |= ordered[1:] != ordered[:-1]
        if not self.table.priced:
            return order[first]
        ranks = self.points[-2, order]
        group = np.cumsum(first) - 1
        cheapest = np.flatnonzero(ranks == np.minimum.reduceat(ranks, np.flatnonzero(first))[group])
        return order[cheapest[np.diff(group[cheapest], prepend=-1) > 0]]

    def write(self, numbers: Ints, choices: Ints) -> None:
        """Put the levels of the sums with these `numbers` into the rows of `choices`."""
        for unknown, before, kept in reversed(self.history):
            choices[:, unknown], numbers = np.divmod(
                numbers if kept is None else kept[numbers], before
            )


def capacity_for(table: Table, most: float) -> int:
    """The sums that one long list may hold."""
    return int(min(most, MOST_SUMS, MOST_NUMBERS // (table.steps.shape[2] + 1)))


def list_sums(run: Run, table: Table, limit: float, most: float, merge: bool) -> list[Sums] | None:
    """Two lists of up to `most` sums and a short one, or None if the unknowns do not fit in them.

    If a list is empty, no point is within `limit`.
    """
    capacity = capacity_for(table, most)
    lists = [Sums(table, capacity), Sums(table, capacity), Sums(table, MOST_JOINS)]
    order, repeats = _ordered(table)
    boxes = np.stack([table.steps.min(axis=1), table.steps.max(axis=1)], axis=1)
    waiting, bits_left = boxes.sum(axis=0), table.bits
    sums, allowance = lists[0], min(MADE_PER_SUM * most, MOST_MADE)
    for unknown, repeat in zip(order, repeats, strict=True):
        if not (repeat and sums.has_room(unknown)):
            sums = min(lists[:2], key=len)
            sums = sums if sums.has_room(unknown) else lists[2]
        if not sums.has_room(unknown) or allowance < 0:
            return None
        crowded = bits_left + math.log2(len(lists[0]) * len(lists[1]) / capacity**2) > 4
        hopeful = len(sums) < FEW or repeat or sums.merging_pays or crowded
        waiting -= boxes[unknown]
        others = waiting + sum(other.box for other in lists if other is not sums)
        sums.extend(unknown, others, limit, merge and hopeful, run.tick)
        bits_left -= math.log2(table.counts[unknown])
        allowance -= len(sums) + STEP
        run.tick(len(sums), len(sums) * SUM_WORK)
        if not len(sums):
            break
    return lists


def _ordered(table: Table) -> tuple[Ints, Array]:
    """The unknowns, longest column first, and which repeat the one before, up to sign and cost."""
    reach = np.abs(table.steps[:, -1, : table.steps.shape[2] - table.priced])
    order = np.lexsort((*reach.T, -table.squared_lengths.astype(np.float32)))
    repeats = np.zeros(len(order), bool)
    repeats[1:] = (reach[order[1:]] == reach[order[:-1]]).all(axis=1)
    return order, repeats
