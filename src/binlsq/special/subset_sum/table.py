"""The problem as a table of whole numbers to be added up, one entry for each unknown.

Each equation, each constraint and the cost is a *feature*: a sum over the unknowns, which is
penalised for lying outside a window. Windows are widened by every rounding error, so the total
penalty never exceeds the true objective.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from binlsq.model.problem import Problem
from binlsq.model.run import ABSOLUTE
from binlsq.runtime.arrays import EPS, TINY, Floats, Ints
from binlsq.special.subset_sum.equations import MOST_ENTRIES, Equations, Views
from binlsq.special.subset_sum.grid import Grid, snap

# More features than this are beyond every search of the table.
MOST_FEATURES = 256
# The penalty for each step by which a constraint is missed, and a limit that excludes it.
FORBIDDEN = 1e200
NO_LIMIT = 1e190
# Points with equal features stand in for each other, so the table's error must fit in this part
# of the tolerance of `optimal`.
ERROR_SHARE = 0.2
# The work of a search between two ticks; a unit takes about a nanosecond.
SLICE = 10_000_000

# Takes a point that a search lists, and whether it may be passed again.
Keep = Callable[[Ints, bool], None]


class Windows(NamedTuple):
    """A sum that is e outside [low, high] costs e·(square·e + linear). One entry a feature."""

    low: Floats
    high: Floats
    square: Floats
    linear: Floats


class Table(NamedTuple):
    """objective ≥ constant + penalty of Σᵢ steps[i, choice[i]], and nearly equal to it.

    The features are `rank` equations, then the constraints, then the cost if `priced`.
    """

    steps: Ints
    counts: Ints
    windows: Windows
    constant: float
    rank: int
    priced: bool
    cost_error: float  # By how much two points with equal features may differ in cost.
    decisive: bool  # Whether points with equal features are all allowed, or none.

    @property
    def bits(self) -> float:
        """The logarithm of the number of points."""
        return float(np.log2(self.counts).sum())

    @property
    def squared_lengths(self) -> Floats:
        """How far each unknown's whole range moves the equations, squared."""
        return self.steps[:, -1, : self.rank] ** 2.0 @ self.windows.square[: self.rank]

    def bound(self, penalty: float) -> float:
        """The least objective of a point with at least this penalty."""
        rounding = MOST_FEATURES * EPS * penalty + 4 * EPS * abs(self.constant)
        return self.constant + penalty - rounding

    def limit(self, objective: float) -> float:
        """The largest penalty of a point whose objective is at most `objective`."""
        if objective == -np.inf:
            return -1.0
        rounding = 4 * EPS * (abs(objective) + abs(self.constant))
        return min((objective - self.constant + rounding) * (1 + MOST_FEATURES * EPS), NO_LIMIT)


Feature = tuple[Ints, float, float, float, float]


def tabulate(problem: Problem, views: Views, dearest: float = np.inf) -> Table | None:
    """The table, or None if it would be too large or too inexact.

    A level that costs more than `dearest` above its unknown's cheapest counts as costing that, so
    that a prohibitive cost does not set the grid for the others.
    """
    width = views.rank + (0 if problem.rows is None else len(problem.rows.lower)) + 1
    if views.rank == 0 or width > MOST_FEATURES or width * problem.levels.size > MOST_ENTRIES:
        return None
    rises = problem.levels - problem.levels[:, :1]
    equations, grids = _snapped(views, rises, problem.unit)
    error = equations.error + float(np.linalg.norm([grid.error for grid in grids]))
    if error > ERROR_SHARE * ABSOLUTE * (problem.size() + np.linalg.norm(problem.b)):
        return None
    features = [
        _equation(grid, target, equations.error)
        for grid, target in zip(grids, equations.target, strict=True)
    ]
    rows, decisive = _constraints(problem, rises)
    features += rows
    extra = np.minimum(problem.cost - problem.cost.min(axis=1, keepdims=True), dearest)
    if priced := bool(extra.any()):
        grid = snap(extra, problem.unit)
        features.append((grid.steps, -np.inf, grid.error / grid.spacing, 0.0, grid.spacing))
    steps, *windows = zip(*features, strict=True)
    constant = equations.constant + problem.least_price()
    return Table(
        np.stack(steps, axis=2),
        problem.counts,
        Windows(*(np.array(part, dtype=float) for part in windows)),
        constant,
        views.rank,
        priced,
        2 * grid.error if priced else 0.0,
        decisive,
    )


def _snapped(views: Views, rises: Floats, unit: float) -> tuple[Equations, list[Grid]]:
    """The given equations if they keep a grid that turning would lose; else the principal ones."""
    if len(views.given.target) == views.rank:
        each = (snap(row[:, None] * rises, unit) for row in views.given.matrix)
        grids = list(itertools.takewhile(lambda grid: grid.coarse or views.rank == 1, each))
        if len(grids) == views.rank:
            return views.given, grids
    return views.principal, [snap(row[:, None] * rises, unit) for row in views.principal.matrix]


def _equation(grid: Grid, target: float, error: float) -> Feature:
    error += grid.error + 4 * EPS * abs(target)
    # A grid far below the error adds nothing, and its square could underflow.
    if grid.spacing < TINY:
        return np.zeros_like(grid.steps), -np.inf, np.inf, 0.0, 0.0
    low, high = (target - error) / grid.spacing, (target + error) / grid.spacing
    return grid.steps, low, high, grid.spacing**2, 0.0


def _constraints(problem: Problem, rises: Floats) -> tuple[list[Feature], bool]:
    """The rows' features, and whether no sum on their grids is left for the row test to judge."""
    if problem.rows is None:
        return [], True
    matrix, *limits = problem.rows[:4]
    reach = problem.traits.reach
    features, decisive = [], True
    for row, lower, upper, doubt in zip(matrix.toarray(), *limits, strict=True):
        grid = snap(row[:, None] * rises)
        start = row @ problem.levels[:, 0]
        # `Problem.allows` has the last word, and its sum has rounding errors of its own.
        error = grid.error + (np.count_nonzero(row) + 4) * EPS * (np.abs(row) @ reach)
        low = np.ceil((lower - start - error) / grid.spacing)
        high = np.floor((upper - start + error) / grid.spacing)
        features.append((grid.steps, low, high, 0.0, FORBIDDEN))
        room = min(start + low * grid.spacing - lower, upper - start - high * grid.spacing)
        decisive &= doubt == 0 or room >= doubt + error
    return features, decisive
