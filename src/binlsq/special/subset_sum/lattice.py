"""The table as a lattice, in which the points that fit well are the ones near a target.

Unknown i at level l has the coordinate hᵢ·(2l / (count − 1) − 1), each equation has its residual
over `width`, and each equality constraint has its violation times a large weight. A point with a
residual norm of at most r then lies within √(‖h‖² + r²/width²) of the origin. That holds for any
h, width and basis: they decide only how long the search takes.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from binlsq.linalg import lll
from binlsq.model.run import Run
from binlsq.runtime.arrays import Floats, Ints
from binlsq.special.subset_sum import enumeration
from binlsq.special.subset_sum.table import FORBIDDEN, SLICE, Table

# Beyond this many unknowns a reduction takes seconds, and floats no longer steer it well.
MOST_UNKNOWNS = 200
# The nodes that a return to Python is worth.
CALL_NODES = 1000
# Log-odds are trusted up to this size in shaping the box.
SUREST = 8.0
# An equality with larger coefficients would swamp the reduction's floats; it is checked afterwards.
LARGEST_EQUALITY = 10**6
# With more rounding error than this, nothing is proved.
MOST_SLACK = 1e-3
# Hölder's test leaves about this power of the nodes that the ball's volume predicts.
HOLDER = 0.85
# The work of one node of the enumeration.
NODE_WORK = 50
# Stands between two slices of a walk, where a choice would.
PAUSE = np.zeros(0, np.int64)


class Unstable(Exception):
    """The numbers have outgrown what floats or int64 hold exactly."""


class Lattice:
    """A basis and an origin, both whole numbers, and their QR factors at the present `width`.

    Residuals are measured from `centre`, which is in steps of the grids, and differ from the
    true ones by at most `error`. None exceeds `farthest`. The lattice is `whole` if it leaves out
    no constraint and no cost. `nodes` is the effort spent so far.
    """

    def __init__(self, run: Run, table: Table, odds: Floats, centre: Floats) -> None:
        self.run, self.rank = run, table.rank
        self.free = np.flatnonzero(table.counts > 1)
        self.tops = table.counts[self.free] - 1
        steps, (low, high, square, linear) = table.steps[self.free], table.windows
        real = np.arange(steps.shape[1] - 1) < self.tops[:, None]
        uneven = np.abs(np.diff(steps, axis=1) - steps[:, 1:2])[real].sum(axis=0, dtype=float)
        equal = (linear == FORBIDDEN) & (low == high) & (uneven == 0)
        equal &= np.abs(steps).max(axis=(0, 1)) <= LARGEST_EQUALITY
        fitted = np.arange(len(low)) < table.rank
        self.steps = np.ascontiguousarray(steps[:, 1, fitted | equal])
        self.spacing = np.sqrt(square[fitted])
        off = np.maximum(high[fitted] - centre, centre - low[fitted]) + uneven[fitted]
        self.error = float(np.linalg.norm(off * self.spacing))
        extents = np.abs(steps[:, -1, fitted]).sum(axis=0) + np.abs(centre)
        self.farthest = 2 * float(np.linalg.norm(extents * self.spacing))
        self.whole = bool((fitted | equal).all())
        self.nodes = 0
        self.centre = np.append(centre, low[equal])
        # These h make the sphere through the box's corners centre on the relaxation's point.
        half_odds = np.clip(np.abs(odds[self.free]), 1e-3, SUREST) / 2
        self.halves = np.sqrt(half_odds / np.tanh(half_odds))
        self.corner = float(np.linalg.norm(self.halves))
        self.basis = np.eye(len(self.free), dtype=np.int64)
        self.origin = np.zeros(len(self.free), np.int64)
        self.width = float(np.abs(steps[:, -1, fitted] * self.spacing).max())
        self.axes: Floats = np.empty((0, 0))
        self.triangle: Floats = np.empty((0, 0))

    def reduce(self, width: float, depth: int = 1, budget: float = math.inf) -> None:
        """Change the width, and improve the basis for it until that ends or `budget` is spent."""
        n = len(self.free)
        if width == self.width and self.triangle.size and depth == 1:
            return
        if width != self.width or not self.triangle.size:
            self.width = width
            self.triangle = np.asarray(np.linalg.qr(self._columns(), mode="r"))
        rows = np.ascontiguousarray(np.hstack([self.triangle[:n, :n].T, self.basis]))
        position = np.ones(1, np.int64)
        # Rounding could make the swaps cycle, so even plain LLL has a limit.
        budget = min(budget, SLICE + 100 * n**4)
        while 0 <= position[0] < n and budget > 0:
            work = lll.reduce(rows, position, depth, math.ceil(min(budget, SLICE)))
            budget -= work
            self.run.tick(0, work)
        if position[0] == lll.OVERFLOW or not np.isfinite(rows).all():
            raise Unstable
        self.basis = rows[:, n:].astype(np.int64)
        self.axes, self.triangle = np.linalg.qr(self._columns())
        self._recentre()
        self.nodes += CALL_NODES + n**3 // 20
        self.run.budget.work += (CALL_NODES + n**3 // 20) * NODE_WORK

    def _columns(self) -> Floats:
        """The basis vectors and then the target, each exact but for its last rounding."""
        points = np.vstack([self.basis, self.origin])
        if np.abs(points @ self.steps.astype(float)).max() > 2.0**62:
            raise Unstable
        # Integer products may wrap around on the way; the totals fit, so they are right.
        sums, whole = points @ self.steps, np.rint(self.centre)
        sums[-1] -= whole.astype(np.int64)
        weights = np.full(len(whole), 4 * self.corner)
        weights[: self.rank] = self.spacing / self.width
        columns = np.hstack([points * 2.0, sums])
        columns[-1] -= np.append(self.tops, self.centre - whole)
        columns[-1] *= -1
        return (columns * np.append(self.halves / self.tops, weights)).T

    def _recentre(self) -> None:
        """Move the origin to Babai's point, so that the target is short and its rounding small."""
        n = len(self.free)
        target, moves = self.triangle[:n, n].copy(), np.zeros(n)
        for k in reversed(range(n)):
            if move := round(target[k] / self.triangle[k, k]):
                moves[k] = move
                target -= move * self.triangle[:n, k]
        if (np.abs(moves) @ np.abs(self.basis) + np.abs(self.origin)).max() > 2.0**50:
            raise Unstable
        if moves.any():
            self.origin += moves.astype(np.int64) @ self.basis
            self.axes, self.triangle = np.linalg.qr(self._columns())

    def bounds(self, reach: float, margin: float, slack: float = 0.0) -> tuple[Floats, float]:
        """The limits on ‖w‖² at each level, and the part of them that every point uses up.

        A typical point spreads its length evenly over the levels that leave a choice. It may be
        ahead of that by `margin` times the whole; a margin of 1 loses no point.
        """
        radius = self._radius(reach) + slack
        n, open_ = len(self.free), self._open_levels(radius)
        used = float(self.triangle[open_:, n] @ self.triangle[open_:, n])
        shares = np.clip(1 - np.arange(n) / max(open_, 1) + margin, 0, 1)
        shares[open_:] = 1
        return np.minimum(used + shares * (radius**2 - used), radius**2), used

    def _radius(self, reach: float) -> float:
        return math.hypot(self.corner, max(reach, 0.0) / self.width)

    def _open_levels(self, radius: float) -> int:
        """The levels from this one on have steps so long that only the nearest value can do."""
        short = np.flatnonzero(np.abs(self.triangle.diagonal()[:-1]) <= 2 * radius)
        return int(short[-1]) + 1 if len(short) else 0

    def expected_nodes(self, reach: float, margin: float = 1.0) -> float:
        """The size of the search, from the volume of a ball over that of a cell at each level."""
        bounds, used = self.bounds(reach, margin)
        open_ = self._open_levels(self._radius(reach))
        if not open_ or bounds[0] <= used:
            return 0.0
        depth = np.arange(1, open_ + 1)
        # Stirling's formula for the volume of a ball.
        squares = np.maximum(bounds[:open_][::-1] - used, 1e-300)
        volumes = (
            depth / 2 * np.log(math.tau * math.e * squares / depth) - np.log(np.pi * depth) / 2
        )
        cells = np.cumsum(np.log(np.abs(self.triangle.diagonal()[:open_][::-1])))
        return float(np.exp(np.minimum(HOLDER * (volumes - cells), 500)).sum())

    def points(
        self, reach: Callable[[], float], margin: float, budget: float
    ) -> Iterator[Ints | None]:
        """The choices with a residual norm within `reach()`, which may shrink; then None if that
        was all of them.

        The walk is given up after `budget` nodes, and yields PAUSE between slices.
        """
        walk = enumeration.begin(self.axes, self.triangle, self.halves, self.rank)
        slack = enumeration.slack_of(self.triangle, self._radius(reach()))
        if not slack <= MOST_SLACK:
            raise Unstable
        n = len(self.free)
        while walk.state[0] < n and (now := reach()) >= 0:
            if budget <= 0:
                return
            walk.bounds[:] = self.bounds(now, margin, slack)[0]
            nodes = enumeration.advance(
                walk, now / self.width, slack, math.ceil(min(budget, SLICE / n))
            )
            budget -= nodes + CALL_NODES
            self.nodes += nodes + CALL_NODES
            if walk.state[1]:
                choice = np.zeros(self.run.problem.n, np.int64)
                choice[self.free] = self.origin + walk.coefficients.astype(np.int64) @ self.basis
                if ((choice >= 0) & (choice < self.run.problem.counts)).all():
                    yield choice
            self.run.tick(nodes, (nodes + CALL_NODES) * NODE_WORK)
            yield PAUSE
        if margin >= 1:
            yield None
