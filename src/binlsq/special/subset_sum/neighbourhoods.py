"""Random subsets of the unknowns, small enough to search while the others are held."""

from collections.abc import Callable

import numpy as np

from binlsq.model.parts import holding
from binlsq.model.run import Run
from binlsq.runtime.arrays import Ints
from binlsq.special.subset_sum.table import Table

# How strongly a `short` subset prefers short columns, whose sums lie closer together.
SHORT_BIAS = 3.0


def neighbourhood(
    run: Run, table: Table, base: Ints, bits: int, rng: np.random.Generator, short: bool
) -> tuple[Run, Callable[[Ints], Ints]]:
    """A part of `run` with about 2^bits points, which agree with `base` elsewhere, and the
    function that makes them whole."""
    order = _shuffled(table, base, rng, short)
    free = order[np.cumsum(np.log2(table.counts[order])) <= bits]
    part, lift, _ = holding(run, free, base)
    part.share = run.share
    part.size = run.size  # A fit that is exact for the whole ends the part too.
    part.offer(base[free])
    return part, lift


def _shuffled(table: Table, base: Ints, rng: np.random.Generator, short: bool) -> Ints:
    """The unknowns that matter, in a random order that takes equally from each level of `base`.

    A subset that is all zeros, as most are around a sparse point, could only move one way.
    """
    keys = rng.exponential(size=len(base))
    if short:
        keys = keys ** (1 / SHORT_BIAS) * np.sqrt(table.squared_lengths)
    order = np.lexsort((keys, base))
    order = order[table.steps[order].any(axis=(1, 2))]
    levels = base[order]
    place = np.arange(len(order)) - np.searchsorted(levels, levels)
    return order[np.argsort(place, kind="stable")]
