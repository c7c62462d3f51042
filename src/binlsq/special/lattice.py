"""The nearest points of a lattice: reduce the basis, then enumerate (Schnorr and Euchner, 1994).

This is a second tree walk because its unknowns have no list of levels. In a reduced basis they are
unlimited, the box applies only to a leaf, and each node steps outwards from its own centre.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from binlsq.linalg import lll
from binlsq.model.program import Program, program_of
from binlsq.model.run import Run, Solve, Steps
from binlsq.runtime.arrays import EPS, Floats, Ints
from binlsq.runtime.jit import inner, kernel

# Beyond this many unknowns a reduction takes seconds, and floats no longer steer it well.
MOST_UNKNOWNS = 300
# Points that the walk lists before it returns, which is also the longest ranking that it keeps.
ROOM = 64
# The work of a node and of a return to Python, and the work between two returns.
NODE_WORK, CALL_WORK, SLICE = 12, 30_000, 4_000_000
# With more rounding than this, relative to a residual's norm, nothing is proved.
MOST_ERROR = 1e-4
# From this many unknowns on, deep insertions repay their cost.
DEEP, DEPTH = 44, 12
# The rows of `Walk.levels`, and the entries of `Walk.state`.
VALUE, STRIDE, LENGTH = range(3)
LEVEL, LISTED = range(2)


class Walk(NamedTuple):
    """A walk through origin + z @ basis, which minimises ‖z @ triangle − target‖².

    Attributes:
        sums: sums[k, j] is target[j] less the part of the levels from k on.
        stale: The highest level that has changed since each column of `sums` was summed.
        least: The best lengths so far, if only so many are wanted.
    """

    triangle: Floats
    basis: Floats
    origin: Floats
    low: Floats
    high: Floats
    sums: Floats
    stale: Ints
    levels: Floats
    least: Floats
    listed: Floats
    state: Ints


class Lattice:
    """The integer combinations of A's columns. `basis` is None unless they are independent."""

    def __init__(self, run: Run, A: Floats) -> None:
        self.run, self.A, (m, n) = run, A, A.shape
        self.basis: Floats | None = None
        if not 0 < n <= min(m, MOST_UNKNOWNS):
            return
        lengths = np.sqrt(np.einsum("ij,ij->j", A, A))
        order, rows = lengths.argsort(), np.zeros((n, 2 * n))
        rows[:, :n], rows[np.arange(n), n + order] = np.linalg.qr(A[:, order], "r").T, 1.0
        if not (abs(rows.diagonal()) > 1e3 * m * EPS * lengths[order]).all():
            return
        for depth in (1, DEPTH) if n >= DEEP else (1,):
            position, budget = np.ones(1, np.int64), SLICE + 100 * n**4 // depth**3
            while 0 <= position[0] < n and budget > 0:
                work = lll.reduce(rows, position, depth, SLICE)
                budget -= work
                run.tick(0, work)
            if position[0] == lll.OVERFLOW or not np.isfinite(rows).all():
                return
        basis = rows[:, n:].copy()
        self.axes, R = np.linalg.qr(A @ basis.T)
        self.triangle, self.inverse = np.ascontiguousarray(R.T), np.linalg.inv(R)
        # The rounding of A @ basis and of its factors, for a move of unit length.
        moved = abs(basis) @ lengths
        self.error = 4 * (m + n) * EPS * math.sqrt(moved**2 @ (self.inverse**2).sum(axis=1) * n)
        self.basis = basis if self.error < MOST_ERROR else None

    def aim(self, b: Floats) -> None:
        """Put the origin near b, so that no digits are lost to a distant point."""
        assert self.basis is not None
        self.origin = np.rint(self.inverse @ (b @ self.axes)) @ self.basis
        residual = (b - self.A.astype(np.longdouble) @ self.origin).astype(float)
        self.target = residual @ self.axes
        outside = residual - self.axes @ self.target
        self.rest, self.distance = float(outside @ outside), math.sqrt(residual @ residual)
        self.drift = len(b) * float(np.finfo(np.longdouble).eps) * math.sqrt(b @ b)

    def points(
        self, sse: Callable[[], float], low: Floats, high: Floats, most: int = 0
    ) -> Iterator[Floats]:
        """The points of the box with at most `sse()`, in batches; or only the `most` best."""
        assert self.basis is not None
        n = len(self.target)
        sums, least = np.empty((n + 1, n)), np.full(most if most <= ROOM else 0, math.inf)
        sums[n], lists = self.target, (least, np.empty((ROOM, n)), np.array([n - 1, 0]))
        walk = Walk(
            self.triangle,
            self.basis,
            self.origin,
            low,
            high,
            sums,
            np.full(n, n - 1),
            np.zeros((3, n + 1)),
            *lists,
        )
        while walk.state[LEVEL] < n and (limit := sse()) >= 0:
            error = self.error * (math.sqrt(min(limit, 1e300)) + 2 * self.distance) + self.drift
            radius = (math.sqrt(limit) + error) ** 2 - self.rest
            nodes = _advance(walk, radius, 1 + 8 * self.error, SLICE // NODE_WORK)
            self.run.budget.nodes += nodes
            self.run.budget.work += nodes * NODE_WORK + CALL_WORK
            yield walk.listed[: walk.state[LISTED]]
            if walk.state[LEVEL] < n:
                self.run.tick()


@kernel
def _advance(walk: Walk, radius: float, spare: float, budget: int) -> int:
    """Walk on for `budget` nodes or until the list is full. A stride of 0 marks a new level."""
    triangle, sums, stale, levels, least = (
        walk.triangle,
        walk.sums,
        walk.stale,
        walk.levels,
        walk.least,
    )
    n, k, nodes, count = len(stale), walk.state[LEVEL], 0, 0
    while k < n and nodes < budget and count < len(walk.listed):
        stride, pivot = levels[STRIDE, k], triangle[k, k]
        if stride == 0:
            for j in range(stale[k], k, -1):
                sums[j, k] = sums[j + 1, k] - levels[VALUE, j] * triangle[j, k]
            if k:
                stale[k - 1] = max(stale[k - 1], stale[k])
            stale[k] = min(k + 1, n - 1)
            centre = sums[k + 1, k] / pivot
            levels[VALUE, k] = np.rint(centre)
            levels[STRIDE, k] = 1.0 if centre > levels[VALUE, k] else -1.0
        else:
            levels[VALUE, k] += stride
            levels[STRIDE, k] = -stride - math.copysign(1.0, stride)
        miss = sums[k + 1, k] - levels[VALUE, k] * pivot
        length = levels[LENGTH, k] = levels[LENGTH, k + 1] + miss * miss
        nodes += 1
        if not length <= radius or (len(least) and length > spare * least[-1]):
            levels[STRIDE, k] = 0.0
            k += 1
        elif k:
            k -= 1
        elif _list_leaf(walk, count):
            count, place = count + 1, len(least) - 1
            while place >= 0 and least[place] > length:
                least[min(place + 1, len(least) - 1)], least[place] = least[place], length
                place -= 1
        else:
            nodes += n * n // 32
    walk.state[LEVEL], walk.state[LISTED] = k, count
    return nodes


@inner
def _list_leaf(walk: Walk, place: int) -> bool:
    """Write the leaf's x at `place`, and say whether it is in the box."""
    x, inside = walk.listed[place], True
    for j in range(len(x)):
        x[j] = walk.origin[j]
    for k in range(len(x)):
        for j in range(len(x)):
            x[j] += walk.levels[VALUE, k] * walk.basis[k, j]
    for j in range(len(x)):
        inside &= walk.low[j] <= x[j] <= walk.high[j]
    return inside


class Enumeration:
    """The points of a program of integers, from the best outwards. `usable` says if it can be."""

    def __init__(self, run: Run, program: Program) -> None:
        self.run, self.program, self.free = run, program, program.low < program.high
        self.usable, self.reached = False, -math.inf
        if program.real.any() or program.curvature.any() or len(program.b) * program.n > SLICE:
            return
        A = program.A.toarray() if program.sparse else program.A
        self.base, b, self.constant = (
            np.where(self.free, 0.0, program.low),
            program.b,
            program.constant,
        )
        if not self.free.all():
            A, b, self.constant = A[:, self.free], b - A @ self.base, program.price(self.base)
        self.lattice = lattice = Lattice(run, A)
        if lattice.basis is None:
            return
        self.slack = program.price_error
        if program.priced:  # ‖r‖² + wᵀA x = ‖r + w/2‖² + w·b − ‖w‖²/4.
            w = lattice.axes @ (lattice.basis @ program.slope[self.free] @ lattice.inverse)
            b, self.constant = b - w / 2, self.constant + float(w @ b - w @ w / 4)
            self.slack += lattice.error * float(abs(w) @ (abs(b) + abs(w)) + abs(self.constant))
        lattice.aim(b)
        self.usable = bool(abs(lattice.origin).max() < 2.0**52)

    def points(self, radius: Callable[[], float], most: int) -> Iterator[Floats]:
        """Batches that hold the `most` best under `radius()`. Points may come more than once.

        All the points under `reached` have come.
        """
        program, lattice, n = self.program, self.lattice, len(self.lattice.target)
        low, high = program.low[self.free], program.high[self.free]
        most = most if program.rows is None and not program.priced else 0
        unlimited = 0 < most <= ROOM and bool(np.isinf(program.levels).all())
        pivots = lattice.triangle.diagonal() ** 2
        reach = math.inf if unlimited else float(min(pivots.sum() / 12, 4 * pivots.min()))
        horizon = math.inf

        def sse() -> float:
            height = min(radius(), horizon) - self.constant + self.slack
            return (math.sqrt(height) + program.error) ** 2 if height >= 0 else -1.0

        while self.reached < radius():
            horizon = self.constant + lattice.rest + reach
            horizon = math.inf if radius() < horizon + reach / 2 else horizon
            for batch in lattice.points(sse, low, high, most):
                x = np.tile(self.base, (len(batch), 1))
                x[:, self.free] = batch
                yield x
            self.reached, reach = horizon, reach * max(2 ** (6 / n), 1.2)


def search_lattice(run: Run, solve: Solve) -> Steps:
    """Settle a problem of evenly spaced levels whose columns are independent."""
    program = program_of(run.problem)
    if program is None or not (enumeration := Enumeration(run, program)).usable:
        return None
    corner = np.maximum(-program.low, program.high)
    ceiling = math.inf
    if np.isfinite(corner).all():
        sizes = abs(program.A) @ corner + abs(program.b)
        ceiling = 2 * float(sizes @ sizes + abs(program.slope) @ corner + abs(program.constant)) + 1
    for batch in enumeration.points(lambda: min(run.cutoff, ceiling), 1):
        for x in batch[::-1]:
            run.offer(x.astype(run.problem.point_type))
        run.raise_bound(min(enumeration.reached, run.cutoff))
        yield None
    run.raise_bound(run.cutoff)
    return None
