"""Searches the lattice within a residual norm that grows, so each finished search is a bound."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from binlsq.model.run import ABSOLUTE, Run, Steps
from binlsq.runtime.arrays import Floats
from binlsq.special.subset_sum.grid import Grain, grain_of
from binlsq.special.subset_sum.lattice import MOST_UNKNOWNS, PAUSE, Lattice, Unstable
from binlsq.special.subset_sum.table import Keep, Table

# A search of this many nodes costs about as much as changing the lattice's width.
CHEAP = 5000
# Each narrowing of the width asks for this many more bits of fit: fewer steps against rounding.
DESCENT_BITS = 20
# Each radius holds about 2^ASCENT_BITS times the points of the last: repeated work against
# overshooting. With many equations it grows by at least LEAST_GROWTH.
ASCENT_BITS = 3
LEAST_GROWTH = 1.12
# The margins of pruned searches, which find most points in a small part of the time.
MARGINS = (0.06, 0.1, 0.16, 0.25)
# The reduction's work for each node that it is expected to save, and its deepest insertion.
WORK_PER_NODE = 10
DEPTH = 30
# How far a search may overrun its expected size.
OVERRUN = 4
# How far the expected size may be too high, as it is when the data have structure.
OVERESTIMATE = 30
# The nodes of the pruned search by which a listing first tries to shrink its radius.
PROBING = 1e7


class ClosestVector:
    """`reach` is the residual norm of the next search; all within the last one is known."""

    def __init__(self, run: Run, table: Table, lattice: Lattice, grain: Grain) -> None:
        self.run, self.table, self.lattice, self.grain = run, table, lattice, grain
        self.reach = math.nan
        self.stable = True

    def search(self, effort: float) -> Steps:
        """Offer points and raise the bound, for a few times `effort` nodes."""
        run, lattice = self.run, self.lattice
        if self.stable:
            self.stable = False
            with contextlib.suppress(Unstable):
                if math.isnan(self.reach):
                    self._descend()
                reach, last = self.reach, lattice.nodes + OVERRUN * effort
                while not run.settled and lattice.nodes < last:
                    if (yield from self._search_within(reach, effort)):
                        self.reach = self._after(reach)
                    if reach >= self._needed(run.cutoff):
                        break
                    reach = self._after(reach)
                self.stable = True
        return None

    def _search_within(self, reach: float, effort: float) -> Steps:
        """Search within `reach`, ever less pruned; return whether no point was left out."""
        run, lattice = self.run, self.lattice

        def within() -> float:
            return min(reach, self._needed(run.cutoff))

        self._tune(within(), effort)
        for margin in self._margins(within(), effort):
            for choice in lattice.points(within, margin, OVERRUN * effort):
                if choice is PAUSE:
                    yield None
                elif choice is None:
                    beyond = max(self.grain.above(reach) - lattice.error, 0.0)
                    done = reach >= self._needed(run.cutoff)
                    run.raise_bound(run.cutoff if done else self.table.bound(beyond**2))
                    return True
                elif run.offer(choice) and run.settled:
                    return False
        return False

    def list_within(self, radius: Callable[[], float], keep: Keep, most: float) -> bool:
        """Pass on each point within `radius()`, and whether it may be passed again.

        Gives up, and returns False, at a radius that would take more than `most` nodes.
        """
        lattice = self.lattice

        def within() -> float:
            return min(self.reach, self._needed(radius()))

        with contextlib.suppress(Unstable):
            self._descend()
            while True:
                self._tune(within(), PROBING)
                for margin in [*(m for m in self._margins(within(), PROBING) if m < 1), 1.0]:
                    if margin == 1 and within() >= 0 and lattice.expected_nodes(within()) > most:
                        return False
                    last = self.reach >= self._needed(radius())
                    budget = math.inf if margin == 1 else PROBING
                    for choice in lattice.points(within, margin, budget):
                        if choice is not None and choice is not PAUSE:
                            keep(choice, margin < 1 or not last)
                if self.reach >= self._needed(radius()):
                    return True
                self.reach = self._after(self.reach)
        return False

    def proof_nodes(self) -> float:
        """The expected size of the search that would settle the run."""
        if self.stable and self.lattice.whole:
            with contextlib.suppress(Unstable):
                reach = self._needed(self.run.cutoff)
                self._tune(reach, PROBING)
                return self.lattice.expected_nodes(reach)
        return math.inf

    def _needed(self, objective: float) -> float:
        """The reach that takes in every point whose objective is at most `objective`.

        It is negative if there can be none.
        """
        if (limit := self.table.limit(objective)) < 0:
            return -1.0
        return self.grain.below(min(math.sqrt(limit) + self.lattice.error, self.lattice.farthest))

    def _after(self, reach: float) -> float:
        grown = reach * max(2 ** (ASCENT_BITS / self.table.rank), LEAST_GROWTH)
        least = self.grain.above(reach) * (1 + 1e-9)
        return self.grain.below(max(grown, least, self.lattice.error))

    def _width(self, reach: float) -> float:
        """The width that makes the ellipsoid smallest, until a step of the grid leaves it."""
        finest = max(self.lattice.spacing.min() / (4 * self.lattice.corner), self.lattice.error / 8)
        return max(reach / math.sqrt(self.table.rank), finest)

    def _descend(self) -> None:
        """Narrow the width by stages, to the least possible residual or until a search is cheap."""
        lattice, root = self.lattice, math.sqrt(self.table.rank)
        known = math.sqrt(max(self.run.lower_bound - self.table.constant, 0.0))
        least = max(self.grain.least, known) + lattice.error
        reach = lattice.width * root
        while True:
            reach = max(reach / 2 ** max(DESCENT_BITS / self.table.rank, 1), least)
            self.reach = self.grain.below(reach)
            lattice.reduce(self._width(reach))
            if reach == least or lattice.expected_nodes(self.reach) < CHEAP:
                return
            if self.reach < lattice.width:
                reach = least

    def _tune(self, reach: float, effort: float) -> None:
        """Reduce the basis for `reach`, as deeply as the search ahead repays."""
        self.lattice.reduce(self._width(reach))
        nodes = min(self.lattice.expected_nodes(reach), OVERRUN * effort)
        if nodes > CHEAP:
            self.lattice.reduce(self._width(reach), DEPTH, WORK_PER_NODE * nodes)

    def _margins(self, reach: float, effort: float) -> list[float]:
        """A pruned search that `effort` affords, and then the full one if that may finish."""
        full = self.lattice.expected_nodes(reach)
        if full <= CHEAP:
            return [1.0]
        allowed = min(effort, full / 10)
        cheap = [m for m in MARGINS if self.lattice.expected_nodes(reach, m) <= allowed]
        return [max(cheap, default=MARGINS[0])] + [1.0] * (full <= OVERESTIMATE * effort)


def closest_vector_of(run: Run, table: Table, odds: Floats) -> ClosestVector | None:
    """None unless the unknowns are few enough and their levels evenly spaced."""
    low, high, square, _ = (side[: table.rank] for side in table.windows)
    if not table.rank < np.count_nonzero(table.counts > 1) <= MOST_UNKNOWNS:
        return None
    if not (np.abs([low, high]) < 2.0**61).all():
        return None
    grain = grain_of(low, high, square)
    lattice = Lattice(run, table, odds, grain.centre)
    if lattice.error > ABSOLUTE * (run.size + np.linalg.norm(run.problem.b)):
        return None
    return ClosestVector(run, table, lattice, grain)
