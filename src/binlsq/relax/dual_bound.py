"""A lower bound for problems of any size, from the dual of the box relaxation.

For any y, ‖Ax − b‖² ≥ 2yᵀ(Ax − b) − ‖y‖². For any λ and an allowed x, λᵀCx is at most
σ(λ) = Σ max(λ·lower, λ·upper). So no allowed x is below

    Σᵢ min over levels of (2(Aᵀy + Cᵀλ)ᵢ·level + cost) − 2yᵀb − 2σ(λ) − ‖y‖².

That holds whether or not the iteration that supplies y and λ has converged.
"""

import math

import numpy as np

from binlsq.model.pace import paced
from binlsq.model.run import Run
from binlsq.relax.box import Box, Dual
from binlsq.runtime.arrays import EPS, Floats

# Steps between evaluations of the bound, each of which costs about as much as a step.
STRIDE = 5
# The bound has converged within this share of the incumbent's value...
CLOSE = 1e-4
# ...and has stalled if doubling the steps, at least this many, closes less of the gap than that.
LEAST_STEPS = 100
MOST_STEPS = 20_000
WORTHWHILE = 2e-3
# A first guess takes at most this many steps, and this share of the time left.
GUESS_STEPS, GUESS_SHARE = 30, 0.15


class Bound:
    """Raises the bound of a run, some steps at a time."""

    def __init__(self, run: Run) -> None:
        self.run, self.box = run, Box(run)
        self._left, self._gained = math.inf, math.inf
        self._value, self._checked = -math.inf, -math.inf
        self._next_check = LEAST_STEPS // 2
        rows, levels = run.problem.rows, run.problem.levels
        reach = run.problem.traits.reach
        self._row_sizes = np.zeros(0) if rows is None else abs(rows.matrix) @ reach
        self._columns = np.ascontiguousarray(levels.T), np.ascontiguousarray(run.problem.cost.T)

    @property
    def finished(self) -> bool:
        """Whether more steps would close little of the gap. A better incumbent may undo that."""
        run = self.run
        span = (self._value if run.choice is None else run.objective) - run.floor
        stalled = self._gained <= WORTHWHILE * span and self._left <= 10 * WORTHWHILE * span
        return self._left <= CLOSE * span or stalled or self.box.steps >= MOST_STEPS

    def advance(self, steps: int) -> None:
        run, box = self.run, self.box
        for _ in range(0, steps, STRIDE):
            if self.finished or run.settled:
                return
            for _ in range(STRIDE):
                dual = box.step()
            value = self._value_of(dual)
            self._value = max(self._value, value)
            run.raise_bound(math.inf if self._refutes(dual) else self._value)
            if box.steps >= self._next_check:
                self._take_stock()

    def finish(self) -> None:
        self.advance(MOST_STEPS)

    def _value_of(self, dual: Dual) -> float:
        """The better of the bounds from the multipliers as they are and shrunk.

        Far from convergence only the shrunk ones give more than the trivial bound.
        """
        levels, cost = self._columns
        terms = 2 * (dual.pull + dual.push) * levels
        square = float(dual.y @ dual.y)
        rest = 2 * (dual.y @ self.run.problem.b + self._support(dual.multipliers))
        error = self._rounding(dual)
        best = self.run.floor
        shrink = (terms.min(axis=0).sum() - rest) / (2 * square) if square > 0 else 1.0
        for t in {1.0, min(max(shrink, 0.0), 1.0)}:
            value = (t * terms + cost).min(axis=0).sum() - t * rest - t * t * square - error
            best = max(best, float(value)) if math.isfinite(value) else best
        return best

    def _refutes(self, dual: Dual) -> bool:
        """Whether λᵀCx exceeds σ(λ) on the whole box, so that no x is allowed (Farkas)."""
        rows = self.run.problem.rows
        if rows is None or self.run.choice is not None:
            return False
        least = (dual.push * self._columns[0]).min(axis=0).sum()
        beyond = least - self._support(dual.multipliers) > self._rounding(dual)
        return bool(beyond or (rows.lower > rows.upper).any())

    def _support(self, multipliers: Floats) -> float:
        rows = self.run.problem.rows
        if rows is None:
            return 0.0
        return float(np.maximum(multipliers * rows.lower, multipliers * rows.upper).sum())

    def _rounding(self, dual: Dual) -> float:
        """A sum of k terms errs by at most k·ε times the sum of their sizes."""
        problem, norm = self.run.problem, float(np.linalg.norm(dual.y))
        reach = self.run.size * math.sqrt(problem.n) + float(np.linalg.norm(problem.b))
        sizes = norm * (2 * reach + norm) + np.abs(self._columns[1]).max(axis=0).sum()
        if problem.rows is not None:
            limits = np.maximum(np.abs(problem.rows.lower), np.abs(problem.rows.upper))
            sizes += 2 * np.abs(dual.multipliers) @ (self._row_sizes + limits)
        return float((len(dual.y) + len(dual.multipliers) + problem.n + 8) * EPS * sizes)

    def _take_stock(self) -> None:
        """Note what the last half of the steps gained, and how far the relaxation's value is."""
        run, box = self.run, self.box
        x, residual, _ = box.point
        run.offer(run.problem.nearest(x))
        price = run.problem.cost[:, 0].sum() + 2 * box.half_cost @ (x - box.low)
        self._left = abs(float(residual @ residual + price) - self._value)
        self._gained, self._checked = self._value - self._checked, self._value
        self._next_check = 2 * box.steps


def relax(run: Run) -> None:
    """Raise the lower bound towards the box relaxation's value, until it stalls."""
    Bound(run).finish()


def first_guess(run: Run) -> None:
    """Give the run a fair point and a bound, in case it is stopped before it has better ones."""
    bound = Bound(run)
    try:
        for _ in paced(run, GUESS_STEPS // STRIDE, GUESS_SHARE):
            bound.advance(1)
    finally:
        run.offer(run.problem.nearest(bound.box.point.x))
