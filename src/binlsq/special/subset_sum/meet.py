"""Meet in the middle: an exhaustive search at about the square root of the usual cost."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from binlsq.model.run import Run, Steps
from binlsq.runtime.arrays import Floats, Ints
from binlsq.special.subset_sum import join
from binlsq.special.subset_sum.few import Subsets, few_counts
from binlsq.special.subset_sum.sums import Sums, capacity_for, list_sums
from binlsq.special.subset_sum.table import ERROR_SHARE, SLICE, Keep, Table

# The lists hold a problem of this many bits even if no sum is dropped or merged.
SURE_BITS = 44
# With one equation and this many bits, they are joined only a few times.
QUICK_BITS = 42
# The work that counts as one node,
NODE = 50
# and the nodes that one sum in a list, or one point judged in Python, is worth.
SUM_NODES = 4
POINT_NODES = 500
# The most points that `list_within` reads at a time: Python's overhead against a stale radius.
BLOCK = 256
# How far a join may overrun its effort: the work already spent against the time for other methods.
OVERRUN = 4

Lists = Sequence[Sums | Subsets]


def is_quick(table: Table) -> bool:
    """Whether the meeting takes a fraction of a second, whatever the data."""
    return table.rank == 1 and (table.bits <= QUICK_BITS or bool(_few(table, math.inf)))


def is_fine_enough(run: Run, table: Table) -> bool:
    """Whether the cost's grid errs by less than pruning has left of the tolerance."""
    return run.choice is None or table.cost_error <= ERROR_SHARE * (run.objective - run.cutoff)


def minimise(run: Run, table: Table, effort: float) -> Steps:
    """Settle `run` if that takes no more than a few times `effort` nodes."""
    splits = _splits(run, table, table.limit(run.cutoff), effort / SUM_NODES, table.decisive)
    if splits is None:
        return None
    left = OVERRUN * effort
    for pairs in _meet(run, table, splits, lambda: run.cutoff, 1):
        left -= pairs.nodes
        for which in np.argsort(pairs.penalties):
            if left < 0 or pairs.penalties[which] > table.limit(run.cutoff):
                break
            run.offer(pairs.choices(which[None])[0])
            if run.settled:
                return None
            left -= POINT_NODES
            run.tick(0, POINT_NODES * NODE)
        if left < 0:
            return None
        yield None
    run.raise_bound(run.cutoff - (0.0 if is_fine_enough(run, table) else table.cost_error))
    return None


def list_within(run: Run, table: Table, radius: Callable[[], float], keep: Keep) -> bool:
    """Pass on each point within `radius()`, and whether it may be passed again.

    Returns False if the lists do not fit.
    """
    splits = _splits(run, table, table.limit(radius()), math.inf, merge=False)
    if splits is None:
        return False
    for pairs in _meet(run, table, splits, radius, BLOCK):
        order = np.argsort(pairs.penalties)
        for penalty, choice in zip(pairs.penalties[order], pairs.choices(order), strict=True):
            if penalty > table.limit(radius()):
                break
            keep(choice, isinstance(pairs.lists[0], Subsets))
            run.tick()
    return True


def _few(table: Table, most: float) -> range | None:
    return few_counts(table, capacity_for(table, most)) if table.bits > SURE_BITS else None


def _splits(
    run: Run, table: Table, limit: float, most: float, merge: bool
) -> Iterable[Lists] | None:
    """Triples of lists whose totals include every point within `limit`; None if they do not fit."""
    if counts := _few(table, most):
        return ([Subsets(table, size) for size in (k // 2, k - k // 2, 0)] for k in counts)
    lists = list_sums(run, table, limit, most, merge)
    return None if lists is None else [lists]


class Pairs(NamedTuple):
    """What one slice of a join found, with the sum numbered `turn` from the short list."""

    unknowns: int
    lists: Lists
    numbers: Ints
    turn: int
    penalties: Floats
    nodes: int

    def choices(self, which: Ints) -> Ints:
        choices = np.zeros((len(which), self.unknowns), np.int64)
        numbers = *self.numbers[which].T, np.full(len(which), self.turn)
        for sums, own in zip(self.lists, numbers, strict=True):
            sums.write(own, choices)
        return choices


def _meet(
    run: Run, table: Table, splits: Iterable[Lists], radius: Callable[[], float], largest: int
) -> Iterator[Pairs]:
    """The points within `radius()`, in blocks that grow to about `largest`."""
    enough = 1
    for lists in splits:
        left, right, short = lists
        if min(map(len, lists)) == 0:
            continue
        run.tick()
        trees = join.plant(left.points), join.plant(right.points)
        search = join.prepare(*trees, table.windows, largest)
        for turn in range(len(short)):
            join.restart(search, short.points[:-1, turn])
            while search.sizes[0]:
                nodes = join.advance(search, table.limit(radius()), enough, SLICE) // NODE
                found = search.values[: search.sizes[1]]
                yield Pairs(run.problem.n, lists, search.pairs, turn, found, nodes)
                enough = min(enough + len(found), largest)
                run.tick(nodes, nodes * NODE)
