"""Lists for meeting in the middle when only a few of many unknowns may be raised.

Any k of the n are ⌊k/2⌋ of them and ⌈k/2⌉ more, so both lists draw on all the unknowns. They hold
about n^(k/2) sums, where lists over half the unknowns each would hold (n/2)^k.
"""

import math

import numpy as np

from binlsq.runtime.arrays import Ints
from binlsq.special.subset_sum.gaps import count_limits
from binlsq.special.subset_sum.table import Table


class Subsets:
    """The sums of every `size` unknowns at their upper level, laid out as in `Sums`."""

    def __init__(self, table: Table, size: int) -> None:
        n, _, features = table.steps.shape
        self.members = np.zeros((0, 1), np.int32)
        last = np.array([-1])
        for _ in range(size):
            later = n - 1 - last
            last = np.arange(later.sum()) - np.repeat(np.cumsum(later) - n, later)
            self.members = np.vstack([self.members.repeat(later, axis=1), last.astype(np.int32)])
        self.points = np.zeros((features + 1, len(last)), np.int64)
        for f in range(features):
            self.points[f] = table.steps[:, 1, f][self.members].sum(axis=0)

    def __len__(self) -> int:
        return self.points.shape[1]

    def write(self, numbers: Ints, choices: Ints) -> None:
        """Raise the members of the subsets with these `numbers` in the rows of `choices`."""
        choices[np.arange(len(numbers)), self.members[:, numbers]] = 1


def few_counts(table: Table, capacity: float) -> range | None:
    """The allowed counts, if each unknown has two levels and every list is within `capacity`."""
    limits, n = count_limits(table), len(table.counts)
    if limits is None or (table.counts != 2).any():
        return None
    fewest, most = limits
    half = (most + 1) // 2
    if half > min(n // 2, math.log2(capacity)) or math.comb(n, half) > capacity:
        return None
    return range(fewest, most + 1)
