"""Cholesky with the smallest remaining pivot first. LAPACK's pivoting takes the largest."""

import math
from collections.abc import Callable

import numpy as np

from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import kernel
from binlsq.runtime.lanes import index

# Rows found one at a time, before one matrix product brings the rest up to date.
PANEL = 96


def weakest_first(
    gram: Floats, weight: Floats, least: Floats, tick: Callable[[], None]
) -> tuple[Floats, Ints] | None:
    """Rows whose products rows.T @ rows are `gram`, and the unknown that each one eliminates.

    Pivots are compared times `weight`. None says that one was not above its `least`.
    """
    n = len(gram)
    rows, order, left = np.zeros((n, n)), np.empty(n, np.int64), np.arange(n)
    for done in range(0, n, PANEL):
        panel, chosen = np.zeros((min(PANEL, len(left)), len(left))), order[done : done + PANEL]
        pivots = gram.diagonal().copy()
        if not _eliminate(gram, pivots, weight[left], least[left], panel, chosen):
            return None
        rows[done : done + PANEL, left], chosen[:] = panel, left[chosen]
        kept = np.flatnonzero(pivots < math.inf)
        panel, left = panel.take(kept, axis=1), left[kept]
        gram, before = panel.T @ panel, gram
        _subtract_from(before, kept, gram)
        tick()
    return rows, order


@kernel
def _eliminate(
    gram: Floats, pivots: Floats, weight: Floats, least: Floats, panel: Floats, chosen: Ints
) -> bool:
    for k in range(len(panel)):
        p, smallest, row = 0, math.inf, panel[k]
        for j in range(len(row)):
            if pivots[j] * weight[j] < smallest:
                p, smallest = j, pivots[j] * weight[j]
        if not least[p] < pivots[p] < math.inf:
            return False
        for j in range(len(row)):
            row[j] = gram[p, j]
        for earlier in range(k):
            times, other = panel[earlier, p], panel[earlier]
            for j in range(len(row)):
                row[j] -= times * other[j]
        root = math.sqrt(pivots[p])
        for j in range(len(row)):
            row[j] = row[j] * (1 / root) if pivots[j] < math.inf else 0.0
            pivots[j] -= row[j] * row[j]
        row[p], pivots[p], chosen[k] = root, math.inf, p
    return True


@kernel
def _subtract_from(gram: Floats, kept: Ints, products: Floats) -> None:
    for i in range(len(kept)):
        row = gram[index(kept[i])]
        for j in range(len(kept)):
            products[i, j] = row[index(kept[j])] - products[i, j]
