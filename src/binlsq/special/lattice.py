"""The nearest points of a lattice: reduce the basis, then enumerate (Schnorr and Euchner, 1994).

This is a second tree walk because its unknowns have no list of levels. In a reduced basis they are
unlimited, the box applies only to a leaf, and each node steps outwards from its own centre.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from binlsq.linalg import lll, reduced_basis
from binlsq.model.numeric import densified
from binlsq.model.program import Program, program_of
from binlsq.model.run import Budget, Run, Solve, Steps
from binlsq.presolve.enclosure import enclose
from binlsq.relax.quadratic import QuadraticRelaxation, is_small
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
# The level of a walk that has not begun.
NEW = -1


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
    target: Floats
    box: Floats
    sums: Floats
    stale: Ints
    levels: Floats
    least: Floats
    listed: Floats
    state: Ints


class Lattice:
    """The integer combinations of A's columns, which are `usable` if they are independent."""

    def __init__(self, A: Floats, budget: Budget, tick: Callable[[], None]) -> None:
        self.A = np.ascontiguousarray(A)
        self.budget = budget
        self.tick = tick
        self.usable = False
        m, n = A.shape
        if not 0 < n <= min(m, MOST_UNKNOWNS):
            return
        self.reduced = reduced = reduced_basis.new_reduced(m, n)
        if not reduced_basis.begin(self.A, reduced):
            return
        for depth in (1, DEPTH) if n >= DEEP else (1,):
            position, stop = np.array([1]), budget.work + SLICE + 100 * n**4 // depth**3
            budget.work += lll.reduce(reduced.rows, position, depth, SLICE) + m * n * n // 2
            while 0 <= position[0] < n and budget.work < stop:
                tick()
                budget.work += lll.reduce(reduced.rows, position, depth, SLICE)
            if position[0] == lll.OVERFLOW:
                return
        self.error = reduced_basis.finish(self.A, reduced)
        self.usable = self.error < MOST_ERROR

    def aim(self, b: Floats) -> bool:
        """Measure from b, and say whether the integers near it fit a float."""
        self.distance, outside, self.drift = reduced_basis.aim(self.A, b, self.reduced)
        self.rest = outside * outside
        return bool(self.reduced.origin.dot(self.reduced.origin) < 2.0**104)

    def points(self, sse: Callable[[], float], box: Floats, most: int = 0) -> Iterator[Floats]:
        """The points of the box with at most `sse()`, in batches; or only the `most` best."""
        own, n = self.reduced, self.A.shape[1]
        lists = np.empty(most if most <= ROOM else 0), np.empty((ROOM, n)), np.array([NEW, 0])
        walk = Walk(
            own.triangle,
            own.basis,
            own.origin,
            own.target,
            box,
            np.empty((n + 1, n)),
            np.empty(n, np.int64),
            np.zeros((3, n + 1)),
            *lists,
        )
        while (limit := sse()) >= 0:
            error = self.error * (math.sqrt(min(limit, 1e300)) + 2 * self.distance) + self.drift
            radius = (math.sqrt(limit) + error) ** 2 - self.rest
            nodes = _advance(walk, radius, 1 + 8 * self.error, SLICE // NODE_WORK)
            self.budget.nodes += nodes
            self.budget.work += nodes * NODE_WORK + CALL_WORK
            level, count = walk.state.tolist()
            yield walk.listed[:count]
            if level == n:
                return
            self.tick()


@kernel
def _advance(walk: Walk, radius: float, spare: float, budget: int) -> int:
    """Walk on for `budget` nodes or until the list is full. A stride of 0 marks a new level."""
    triangle = walk.triangle
    sums = walk.sums
    stale = walk.stale
    levels = walk.levels
    least = walk.least
    n, k, nodes, count = len(stale), walk.state[LEVEL], 0, 0
    if k == NEW:
        k = n - 1
        for j in range(n):
            sums[n, j], stale[j] = walk.target[j], n - 1
        for j in range(len(least)):
            least[j] = math.inf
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
        inside &= walk.box[j, 0] <= x[j] <= walk.box[j, 1]
    return inside


class Enumeration:
    """The points of a program of integers, from the best outwards. `usable` says if it can be."""

    def __init__(self, run: Run, program: Program) -> None:
        self.run, self.program, self.free = run, program, program.low < program.high
        self.usable, self.reached = False, -math.inf
        if program.real.any() or program.curvature.any() or len(program.b) * program.n > SLICE:
            return
        A = densified(program.A)
        self.base = np.where(self.free, 0.0, program.low)
        b = program.b
        self.constant = program.constant
        if not self.free.all():
            A, b, self.constant = A[:, self.free], b - A @ self.base, program.price(self.base)
        self.lattice = lattice = Lattice(A, run.budget, run.tick)
        if not lattice.usable:
            return
        self.slack = program.price_error
        if program.priced:  # ‖r‖² + wᵀA x = ‖r + w/2‖² + w·b − ‖w‖²/4.
            own = lattice.reduced
            w = own.inverse @ (own.basis @ program.slope[self.free]) @ own.axes
            b, self.constant = b - w / 2, self.constant + float(w @ b - w @ w / 4)
            self.slack += lattice.error * float(abs(w) @ (abs(b) + abs(w)) + abs(self.constant))
        self.usable = lattice.aim(b)

    def points(self, radius: Callable[[], float], most: int) -> Iterator[Floats]:
        """Batches that hold the `most` best under `radius()`. Points may come more than once.

        All the points under `reached` have come.
        """
        program, lattice, n = self.program, self.lattice, self.lattice.A.shape[1]
        most = most if program.rows is None and not program.priced else 0
        origin = lattice.reduced.origin  # If it is deep in the box, the first leaves give a radius.
        room = np.minimum(origin - program.low[self.free], program.high[self.free] - origin)
        unlimited = 0 < most <= ROOM and bool((room >= (1 if most == 1 else math.inf)).all())
        pivots = lattice.reduced.triangle.diagonal() ** 2
        reach = float(min(pivots.sum() / 12, 4 * pivots.min()))
        if unlimited:
            reach = 1.01 * float(pivots.sum()) / 4 if most == 1 else math.inf
        horizon = math.inf

        def sse() -> float:
            height = min(radius(), horizon) - self.constant + self.slack
            return (math.sqrt(height) + program.error) ** 2 if height >= 0 else -1.0

        while self.reached < radius():
            horizon = self.constant + lattice.rest + reach
            horizon = math.inf if radius() < horizon + reach / 2 else horizon
            for batch in lattice.points(sse, program.levels[self.free], most):
                x = np.tile(self.base, (len(batch), 1))
                x[:, self.free] = batch
                yield x
            self.reached, reach = horizon, reach * max(2 ** (6 / n), 1.2)


def _recentred(run: Run, program: Program) -> Program | None:
    """A program that lies under this one, and is least where its continuous relaxation is.

    When limits or rows cut b off, the lattice points near b are of no use, and those near the
    relaxed optimum are. An unknown that its limit holds back firmly enough is fixed there.
    """
    box: tuple[Floats, Floats] | None = program.low, program.high
    if not np.isfinite(program.levels).all():
        box = enclose(program, run.cutoff) if run.choice is not None else None
    if box is None or not is_small(program):
        return None
    low, high = map(np.ascontiguousarray, box)
    x, bound, reduced, _, y = QuadraticRelaxation(run, program, low, high).solve(
        low, high, run.cutoff
    )
    run.offer(program.nearest(x).astype(run.problem.point_type))
    run.raise_bound(min(bound, run.cutoff))
    if y is None or abs(bound) == math.inf:
        return None
    firm = abs(reduced) > (run.cutoff - bound) * (1 + 1e-6)
    levels = np.column_stack(
        [np.where(firm & (reduced < 0), high, low), np.where(firm & (reduced > 0), low, high)]
    )
    error = program.error + 4 * EPS * float(np.linalg.norm(abs(program.b) + abs(y)))
    return replace(
        program, b=program.b + y, levels=levels, slope=0 * reduced, constant=bound, error=error
    )


def search_lattice(run: Run, solve: Solve) -> Steps:
    """Settle a problem of evenly spaced levels whose columns are independent."""
    program = program_of(run.problem)
    if program is None or not (enumeration := Enumeration(run, program)).usable:
        return None
    corner, ceiling, most = np.maximum(-program.low, program.high), math.inf, 1
    if np.isfinite(corner).all():
        sizes = abs(program.A) @ corner + abs(program.b)
        ceiling = 2 * float(sizes @ sizes + abs(program.slope) @ corner + abs(program.constant)) + 1
    x = enumeration.base.copy()
    x[enumeration.free] = enumeration.lattice.reduced.origin
    run.offer(program.nearest(x).astype(run.problem.point_type))
    if not program.allows(x) and (inside := _recentred(run, program)) is not None:
        if run.settled or not (enumeration := Enumeration(run, inside)).usable:
            return None
        most = 0
    for batch in enumeration.points(lambda: min(run.cutoff, ceiling), most):
        for x in batch[::-1]:
            run.offer(x.astype(run.problem.point_type))
        run.raise_bound(min(enumeration.reached, run.cutoff))
        yield None
    run.raise_bound(run.cutoff)
    return None
