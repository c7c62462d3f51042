"""Branch and bound on a continuous relaxation, with propagation and reduced-cost fixing.

The relaxation only guides: each bound has passed `Duality`, and each point is judged by the run.
"""

import dataclasses
import heapq
import itertools
import math
from typing import NamedTuple, Protocol

import numpy as np

from binlsq.heuristics.tabu import improve
from binlsq.linalg.steps import PRECISION, steps_of
from binlsq.model.activity import spacing
from binlsq.model.program import Program, program_of
from binlsq.model.run import Run, Solve, Steps
from binlsq.presolve.linearise import linearised
from binlsq.presolve.propagation import propagate, ranges_of
from binlsq.relax.duality import Relaxed
from binlsq.relax.linear import LinearRelaxation
from binlsq.relax.quadratic import QuadraticRelaxation, is_small
from binlsq.runtime.arrays import Floats

# Tabu moves for each unknown before the first branching.
FIRST_EFFORT = 4
# An integer's relaxed value counts as whole within this.
WHOLE = 1e-6
# Until it is whole, the relaxed point is rounded and offered at one node in this many.
ROUNDING = 4
# With real unknowns, a leaf is closed when its bound is within this part of the objective.
REAL_GAP = 1e-8
# With more numbers than this in the open nodes, the search goes depth first.
MOST_NUMBERS = 10**7
# The work of a node's Python, and for each unknown.
NODE_WORK, UNKNOWN_WORK = 60_000, 30


class Relaxation(Protocol):
    def solve(self, low: Floats, high: Floats, cutoff: float) -> Relaxed: ...


class _Node(NamedTuple):
    bound: float
    order: int  # Falls, so that of equal bounds the newest comes first.
    low: Floats
    high: Floats


def search_linear(run: Run, solve: Solve) -> Steps:
    """On the linear relaxation, if the objective is piecewise linear."""
    program = program_of(run.problem)
    if program is not None and (linear := linearised(program)) is not None:
        search = RelaxationSearch(run, program)
        if box := search.root():
            relaxation = LinearRelaxation(run, linear, *box)
            yield from relaxation.optimise()
            yield from search.search(relaxation, *box)
    return None


def search_quadratic(run: Run, solve: Solve) -> Steps:
    """On the convex quadratic relaxation."""
    program = program_of(run.problem)
    if program is not None and is_small(program):
        search = RelaxationSearch(run, program)
        if box := search.root():
            relaxation = QuadraticRelaxation(run, program, *box)
            guide = (
                run.problem.levels[:, 0] + spacing(run.problem) * relaxation.solve(*box, math.inf).x
            )
            improve(run, FIRST_EFFORT, guide)
            yield from search.search(relaxation, *box)
    return None


def search_allowed(run: Run, solve: Solve) -> Steps:
    """On the linear relaxation of the rows alone, until a point is allowed or none can be."""
    program = program_of(run.problem)
    if program is not None and run.choice is None:
        search = RelaxationSearch(run, program)
        rows = dataclasses.replace(program, A=program.A[:0], b=program.b[:0])
        if box := search.root():
            for _ in search.search(LinearRelaxation(run, rows, *box), *box):
                if run.choice is not None:
                    break
                yield None
    return None


def has_few_ones(program: Program) -> bool:
    """Whether a row lets only a few unknowns leave their lowest level."""
    if (rows := program.rows) is None or not np.isfinite(program.levels).all():
        return False
    sparing = rows.upper < rows.matrix @ program.high / 8
    return bool((sparing & (np.diff(rows.matrix.indptr) > program.n / 2)).any())


class RelaxationSearch:
    """Searches the points of `program`, which are the run's, that are under `horizon`.

    Attributes:
        upwards: Whether to branch on the unknown that is nearest to rising, and raise it first.
            Where few may rise, holding one down would change next to nothing.
    """

    def __init__(self, run: Run, program: Program, horizon: float = math.inf) -> None:
        self.run, self.program, self.horizon = run, program, horizon
        self.ranges = ranges_of(program, program.rows)
        self.open: list[_Node] = []
        self.unresolved = math.inf  # The least bound of a leaf that could not be closed.
        self._order = itertools.count(0, -1)
        self._least_gain, self.upwards = 0.0, has_few_ones(program)

    def root(self) -> tuple[Floats, Floats] | None:
        """The ranges that the rows leave, or None after recording that they allow no point."""
        if propagate(self.ranges):
            return self.ranges.low.copy(), self.ranges.high.copy()
        self.run.raise_bound(math.inf)
        return None

    @property
    def radius(self) -> float:
        """No point at or above this is needed."""
        return min(self.run.cutoff, self.horizon, self.run.objective - self._least_gain)

    def measure_gain(self, low: Floats, high: Floats) -> None:
        """Let `radius` allow for a grid that all objectives in this box lie on."""
        self._least_gain = _least_gain(self.program, np.maximum(-low, high))

    def raise_bound(self, least: float) -> None:
        """Record that no point that is needed is below `least`."""
        run = self.run
        run.raise_bound(min(run.cutoff, self.horizon) if least >= self.radius else least)

    def search(self, relaxation: Relaxation, low: Floats, high: Floats) -> Steps:
        """Dive from the open node with the least bound, again and again."""
        run, deep = self.run, list[_Node]()
        self.measure_gain(low, high)
        node: _Node | None = _Node(run.lower_bound, 0, low, high)
        while node is not None:
            children = self._visit(relaxation, node) if node.bound < self.radius else []
            crowded = len(self.open) * len(low) > MOST_NUMBERS or run.choice is None
            if len(children) == 2:
                deep.append(children[0]) if crowded else heapq.heappush(self.open, children[0])
            while deep and not crowded:
                heapq.heappush(self.open, deep.pop())
            node = children[-1] if children else deep.pop() if deep else None
            node = node or (heapq.heappop(self.open) if self.open else None)
            least = min(
                (each.bound for each in (*self.open[:1], *deep, node) if each), default=math.inf
            )
            least = min(least, self.unresolved)
            self.raise_bound(least)
            if run.settled or least >= self.radius:
                break
            run.tick(1, NODE_WORK + UNKNOWN_WORK * len(low))
            yield None
        return None

    def _visit(self, relaxation: Relaxation, node: _Node) -> list[_Node]:
        """The node's halves, with the one to search first last; or none, if it is closed."""
        program, low, high, real = self.program, node.low, node.high, self.program.real
        if not self._narrow(low, high):
            return []
        if (low == high).all():
            self._offer(low)
            return []
        x, own, reduced, rounding, _ = relaxation.solve(low, high, self.radius)
        if own >= self.radius:
            return []
        whole = np.where(real, x, np.rint(x))
        fraction = abs(x - whole)
        if fraction.max() <= WHOLE or self.run.budget.nodes % ROUNDING == 0:
            self._offer(whole)
        bound, gap = max(own, node.bound), self.radius - own
        if bound >= self.radius:
            return []
        leaf = (real | (low == high)).all()
        if gap < math.inf:
            with np.errstate(divide="ignore", over="ignore"):
                reach = np.where(real, math.inf, np.floor(gap / abs(reduced) * (1 + WHOLE)))
            low, high = (
                np.where(reduced < 0, np.maximum(low, high - reach), low),
                np.where(reduced > 0, np.minimum(high, low + reach), high),
            )
        if leaf:
            bend = -program.curvature * (x - low) * (high - x)
            tolerance = REAL_GAP * abs(self.radius) + 3 * rounding
            if gap <= tolerance < math.inf:
                return []
            if bend.sum() <= REAL_GAP * abs(bound) / 4 + rounding:
                self.unresolved = min(self.unresolved, bound)
                return []
            j = int(bend.argmax())
            below = above = (x[j] + (low[j] + high[j]) / 2) / 2
        else:
            free = ~real & (low < high)
            if not free.any():
                return [_Node(bound, next(self._order), low, high)]
            score = np.where(
                fraction > WHOLE,
                1 + (x % 1 if self.upwards else fraction),
                1 - 1 / (1 + high - low),
            )
            j = int(np.where(free, score, -1.0).argmax())
            below = min(max(math.floor(x[j] + WHOLE), low[j]), high[j] - 1)
            above = below + 1
        lower, upper = (_Node(bound, next(self._order), low.copy(), high.copy()) for _ in range(2))
        lower.high[j], upper.low[j] = below, above
        return [lower, upper] if self.upwards or x[j] - below >= above - x[j] else [upper, lower]

    def _narrow(self, low: Floats, high: Floats) -> bool:
        self.ranges.low[:], self.ranges.high[:] = low, high
        possible = self.program.rows is None or propagate(self.ranges)
        low[:], high[:] = self.ranges.low, self.ranges.high
        return possible

    def _offer(self, x: Floats) -> None:
        self.run.offer(x.astype(self.run.problem.point_type))


def _least_gain(program: Program, reach: Floats) -> float:
    """By how much any better point is better, if all objectives lie on one grid; else zero."""
    steps, b = program.steps, program.b
    if program.real.any() or not steps.all():
        return 0.0
    used = np.diff(program.equations.indptr) > 0
    squares = np.concatenate([steps[used] ** 2, 2 * (steps * b)[used]])
    sizes = abs(program.equations) @ reach + abs(b)
    prices = (abs(program.slope) - program.curvature * reach) @ reach
    size, data = sizes @ sizes + prices, np.concatenate([program.equations.data, b, steps])
    if size < 2.0**51 and not program.error and (data == np.rint(data)).all():
        # The SSE moves in exact steps, and between near ties by no more than the price does.
        squares, size = np.array([np.gcd.reduce(squares.astype(np.int64))], float), 2 * prices
    terms = np.concatenate([squares, program.slope, program.curvature])
    quantum = float(steps_of(np.array([0, len(terms)]), terms)[0])
    error = 8 * PRECISION * size + 2 * program.price_error + 4 * program.error * math.sqrt(size)
    return 0.99 * quantum if terms.any() and error < 0.005 * quantum else 0.0
