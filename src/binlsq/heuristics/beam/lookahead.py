"""Ranks the beam's paths by what they have cost, and by what they can expect to cost.

Each decision moves the centres of the unknowns still to come. An unknown whose centre is now u
steps from a level, with a variance v still to be added, can expect to cost its squared pivot times

    1/12 − exp(−2π²v)·cos(2πu)/π² + …

The cosines of the unknowns past the present block are summed for each survivor, and linearised in
the block's residuals. That only shifts the block's targets, so its decisions are made as ever.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from binlsq.heuristics.beam.steps import BLOCK, Paths
from binlsq.runtime.arrays import Bools, Floats, Records
from binlsq.runtime.jit import kernel

# A centre's cosine is worth this part of its expectation, since the linearising overshoots.
TRUST = 0.85
# A target is shifted by at most this many steps: the linearising means nothing farther out.
REACH = 0.5

# A ruler's rows: a centre is RATE·error + SHIFT steps up, and a step's square is SIZE.
RATE, SHIFT, SIZE = range(3)


class Outlook(NamedTuple):
    """What all problems with one factor share.

    Attributes:
        inverse: Of the factor. Its row d is how residual d moves the later centres.
        weights: For each block, each later unknown's factor of −cos(2πu), for a step of 1.
    """

    factor: Floats
    inverse: Floats
    weights: Floats


def outlook_of(factor: Floats, steps: Floats, tick: Callable[[], None]) -> Outlook:
    """`steps` is the typical distance between each unknown's levels, or 0 if it has only one."""
    size, pivots, inverse = len(factor), factor.diagonal(), np.zeros_like(factor)
    steps = np.pad(steps, (0, size - len(steps)))
    spreads, variances = (pivots * steps) ** 2 / 12, np.zeros(size)
    weights = np.zeros((size // BLOCK, size))
    for first in range(size - BLOCK, -1, -BLOCK):
        block, later = slice(first, first + BLOCK), slice(first + BLOCK, size)
        inverse[block, block] = own = np.linalg.inv(factor[block, block])
        inverse[block, later] = -own @ factor[block, later] @ inverse[later, later]
        with np.errstate(all="ignore"):
            variances += spreads[block] @ np.triu(inverse[block], first + 1) ** 2 / steps**2
            weights[first // BLOCK] = np.exp(-2 * math.pi**2 * variances)
        tick()
    return Outlook(factor, inverse, TRUST / math.pi**2 * pivots**2 * np.nan_to_num(weights))


class Lookahead:
    """Biases the survivors of some problems before a block, and takes the bias off after it.

    Only a problem whose proof is already lost is biased. What it drops from then on is no better
    than what it has dropped, so its bound stands.

    Attributes:
        centres: For each survivor, the errors at which the later unknowns would cost nothing.
        residuals: Each survivor's, for the unknowns that `centres` has still to take in.
    """

    def __init__(self, outlook: Outlook, unknowns: Records, paths: Paths, errors: Floats) -> None:
        """`errors` are those of the unknowns that are decided."""
        self.outlook, self.paths, (rows, first) = outlook, paths, errors.shape
        steps = np.broadcast_to(paths.scale * unknowns["step"], paths.start.shape)
        rate = np.divide(1.0, steps, out=np.zeros(steps.shape), where=steps * steps > 0)
        origin = paths.start + paths.scale * unknowns["origin"]
        self.rulers = np.stack([rate, -origin * rate, steps * steps], axis=1)
        self.centres, self._earlier, self._slopes = np.zeros((3, rows, len(unknowns)))
        self._reach = REACH * abs(steps) * outlook.factor.diagonal()[: len(unknowns)]
        self.residuals = errors @ outlook.factor[:first, :first]

    def bias(self, first: int, sums: Floats) -> None:
        """Shift the values, and the `sums` of the block that begins at `first`."""
        (_, inverse, weights), paths = self.outlook, self.paths
        stop, n = first + BLOCK, self.centres.shape[1]
        self._lost, self._plain = (
            is_lost(paths),
            (paths.values.copy(), paths.dropped.copy(), sums.copy()),
        )
        self.centres, self._earlier = self._earlier, self.centres
        moves = inverse[first - self.residuals.shape[1] : first, stop:n]
        np.matmul(self.residuals, moves, out=self.centres[:, stop:])
        survivors = self._earlier, self.centres, self._slopes
        _expect(paths, self._lost, self.rulers, weights[first // BLOCK], stop, *survivors)
        shifts = self._slopes[:, stop:] @ inverse[first:stop, stop:n].T
        shifts, reach = shifts.reshape(*paths.values.shape, BLOCK), self._reach[:, None, first:stop]
        shifts = np.fmax(np.fmin(shifts, reach), -reach)
        sums += shifts.reshape(sums.shape)
        paths.values[:] -= np.vecdot(shifts, shifts)

    def unbias(self, first: int, errors: Floats) -> None:
        """Give the block's survivors their true values."""
        paths, (values, dropped, sums), block = self.paths, self._plain, slice(first, first + BLOCK)
        ancestors = paths.ancestors.ravel()
        self.residuals = errors[:, block] @ self.outlook.factor[block, block] + sums[ancestors]
        true = values.ravel()[ancestors] + np.vecdot(self.residuals, self.residuals)
        biased = self._lost[:, None] & (paths.values < math.inf)
        np.copyto(paths.values, true.reshape(values.shape), where=biased)
        np.copyto(paths.dropped, dropped, where=self._lost)


def is_lost(paths: Paths) -> Bools:
    """Which problems have dropped a path that is as good as any survivor."""
    return paths.dropped <= paths.values.min(axis=1)


@kernel
def _expect(
    paths: Paths,
    lost: Bools,
    rulers: Floats,
    weights: Floats,
    stop: int,
    earlier: Floats,
    centres: Floats,
    slopes: Floats,
) -> None:
    """From `stop` on, add each ancestor's centres to the moves that `centres` holds. For the
    problems that are `lost`, add the cosines to the values, and leave half their slopes."""
    (count, width), weight = paths.values.shape, weights[stop:]
    for p in range(count):
        rate, shift, size = rulers[p, RATE, stop:], rulers[p, SHIFT, stop:], rulers[p, SIZE, stop:]
        share = 2.0 if lost[p] else 0.0
        for s in range(width):
            centre, slope = centres[p * width + s, stop:], slopes[p * width + s, stop:]
            before, total = earlier[paths.ancestors[p, s], stop:], 0.0
            for j in range(len(centre)):
                centre[j] = own = centre[j] + before[j]
                place = own * rate[j] + shift[j]
                u = place - np.rint(place) if abs(place) < 1e15 else 0.0
                arch = 1 - 4 * u * u  # 2·arch² − 1 is close to cos(2πu).
                term = share * size[j] * weight[j] * arch
                total, slope[j] = total + term * arch, 8 * term * u * rate[j]
            paths.values[p, s] -= total
