"""The box relaxation: every unknown is free between its lowest and highest level.

It is solved by accelerated projected gradients (FISTA, with restarts and a step found by
backtracking), using only products with A and Aᵀ. Constraints enter by an augmented Lagrangian.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.linalg.gram import squared_norms
from binlsq.model.run import Run
from binlsq.runtime.arrays import Floats

# Steps between updates of the multipliers: fewer adapts sooner, more lets x catch up.
INNER_STEPS = 10
# The curvature estimate falls by this factor at each step, at the price of some backtracking.
OPTIMISM = 0.93
# A constraint's curvature, relative to a column's: stiffer holds sooner but shortens the steps.
STIFFNESS = 4.0
# Power iterations for each of the two largest singular values. A clear leader shows in few.
POWER_STEPS = 3
# A direction is worth softening if the runner-up has less than this share of its curvature.
DOMINANCE = 0.2
# Softer than this, the direction would be lost in rounding.
LEAST_SOFTNESS = 1e-12


class Direction(NamedTuple):
    """A unit vector u of residuals, the factor that would level it with the rest, and Aᵀu."""

    axis: Floats
    softness: float
    along: Floats


class Point(NamedTuple):
    x: Floats
    residual: Floats
    activity: Floats


class Dual(NamedTuple):
    """Multipliers y for the residual and λ for the constraints, with Aᵀy and Cᵀλ."""

    y: Floats
    pull: Floats
    multipliers: Floats
    push: Floats


class Box:
    """The iteration's state.

    One direction of the residual often outweighs the rest, as when A is positive, and would set
    the step for all. It is softened, and the missing force is restored by a multiplier, `anchor`.
    """

    def __init__(self, run: Run) -> None:
        problem = self.problem = run.problem
        self.run, self.transposed = run, problem.A.T
        self.low, self.high = problem.levels[:, 0].copy(), problem.levels[:, -1].copy()
        width = self.high - self.low
        rise = problem.cost[:, -1] - problem.cost[:, 0]
        self.half_cost = np.divide(rise, 2 * width, out=np.zeros(problem.n), where=width > 0)
        norms = squared_norms(run.problem.A, run.tick)
        self.axis, self.softness, along = _strongest_direction(run, norms)
        scale = np.maximum(norms - (1 - self.softness) * along**2, self.softness * norms)
        self.scale = np.where(scale > 0, scale, scale.mean() or 1.0)
        self.anchor, self.curvature, self.momentum, self.steps = 0.0, 2.0, 1.0, 0
        self.multipliers = self.stiffness = np.zeros(0)
        if problem.rows is not None:
            reach = problem.rows.matrix.power(2) @ (1 / self.scale)
            self.stiffness = STIFFNESS / np.where(reach > 0, reach, 1.0)
            self.multipliers = np.zeros(len(reach))
            self.rows_transposed = problem.rows.matrix.T
        run.tick()
        self.point = self.ahead = self._point_at((self.low + self.high) / 2)
        run.tick()

    @property
    def step_work(self) -> int:
        """The work of one step."""
        return int(2 * self.problem.A.size + 40 * self.problem.n + 50_000)

    def step(self, tilt: Floats | float = 0.0) -> Dual:
        """Take one step, with `tilt` added to half the gradient. Returns the multipliers used."""
        ahead, last = self.ahead, self.point
        dual = self._dual_at(ahead)
        direction = (dual.pull + dual.push + self.half_cost + tilt) / self.scale
        point = self.point = self._descend(ahead, direction)
        if ((ahead.x - point.x) * self.scale) @ (point.x - last.x) > 0:
            self.momentum = 1.0
        earlier, self.momentum = self.momentum, 0.5 + math.sqrt(0.25 + self.momentum**2)
        carry = (earlier - 1) / self.momentum
        self.ahead = Point(
            *(new + carry * (new - old) for new, old in zip(point, last, strict=True))
        )
        self.steps += 1
        if self.steps % INNER_STEPS == 0:
            self._update_multipliers()
        self.run.tick(1, self.step_work)
        return dual

    def _point_at(self, x: Floats) -> Point:
        rows = self.problem.rows
        activity = self.multipliers if rows is None else rows.matrix @ x
        return Point(x, self.problem.A @ x - self.problem.b, activity)

    def _dual_at(self, point: Point) -> Dual:
        y = point.residual
        if self.softness < 1:
            y = y + (1 - self.softness) * (self.anchor - self.axis @ y) * self.axis
        multipliers = self._multipliers_at(point)
        push = self.rows_transposed @ multipliers if len(multipliers) else np.zeros(1)
        return Dual(y, self.transposed @ y, multipliers, push)

    def _multipliers_at(self, point: Point) -> Floats:
        rows = self.problem.rows
        if rows is None:
            return self.multipliers
        shifted = point.activity + self.multipliers / self.stiffness
        return self.stiffness * (shifted - shifted.clip(rows.lower, rows.upper))

    def _descend(self, start: Point, direction: Floats) -> Point:
        """The projected step, shortened until the curvature along it is no more than assumed."""
        self.curvature = max(OPTIMISM * self.curvature, 0.5)
        while True:
            point = self._point_at((start.x - direction / self.curvature).clip(self.low, self.high))
            moved, change = point.x - start.x, point.residual - start.residual
            bend = change @ change - (1 - self.softness) * (self.axis @ change) ** 2
            bend += self.stiffness @ (point.activity - start.activity) ** 2
            length = (moved * self.scale) @ moved
            # No true curvature exceeds the trace; beyond it there is only rounding.
            ceiling = self.problem.n + STIFFNESS * len(self.stiffness)
            if not (bend > self.curvature * length > 0 and self.curvature < ceiling):
                return point
            self.curvature *= 2
            self.run.tick()

    def _update_multipliers(self) -> None:
        self.multipliers = self._multipliers_at(self.point)
        residual = self.point.residual
        missing = self.axis @ residual - self.anchor
        self.anchor += self.softness * float(missing)
        if missing**2 > 0.5 * (residual @ residual):  # The box itself is in the way.
            self.softness = min(1.0, 2 * self.softness)


def _strongest_direction(run: Run, norms: Floats) -> Direction:
    """The leading left singular vector of A with unit columns; softness 1 if none stands out."""
    A, m = run.problem.A, len(run.problem.b)
    inverse = np.divide(1.0, norms, out=np.zeros(len(norms)), where=norms > 0)
    generator = np.random.default_rng(0)
    axis, strengths = np.zeros(m), []
    for vector in (A @ np.sqrt(inverse), generator.standard_normal(m)):
        for _ in range(POWER_STEPS):
            vector = A @ (inverse * (A.T @ vector))
            vector -= (axis @ vector) * axis
            strength = float(np.linalg.norm(vector))
            vector /= strength or 1.0
            run.tick()
        strengths.append(strength)
        axis = vector if len(strengths) == 1 else axis
    first, second = strengths
    if m > 1 and second < DOMINANCE * first:
        return Direction(axis, max(second / first, LEAST_SOFTNESS), A.T @ axis)
    return Direction(axis, 1.0, np.zeros(len(norms)))
