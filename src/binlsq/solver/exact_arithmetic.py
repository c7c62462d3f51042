"""Decides in exact arithmetic between the points of an integer problem that floats call tied.

The floating search lists every point that rounding could have hidden, and Python's integers judge
them. If there are too many, each equation is split into its high and low digits, with an unknown
for the carry, which leaves a problem in small numbers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from binlsq.model.constraints import StatedRows, rows_for
from binlsq.model.domains import MOST_LEVELS
from binlsq.model.integers import Integers
from binlsq.model.problem import Problem
from binlsq.model.rows import Rows
from binlsq.model.run import ABSOLUTE, RELATIVE, LimitReached, Run
from binlsq.runtime.arrays import EPS, Array, Bools, Floats, Ints
from binlsq.search.goals import KBest
from binlsq.solver.near_optimal import search_near_optimum, workable
from binlsq.solver.scheduler import minimise

# Points judged before the digits are split, beyond those that the caller asked for.
CANDIDATES = 2000
# The low digits are the remainder by this.
BASE = 2**24
# Floats order integers rightly if they cannot hide this much,
COARSE = 0.25
# which holds while the objective, and the squares of A's terms and of b, are below these.
PLAIN_OBJECTIVE, PLAIN_SQUARE = 1e7, 1e18


class Judged(NamedTuple):
    """A point with its exact scores. These sort best first."""

    objective: Any
    sse: Any
    choice: tuple[int, ...]


class _TooMany(Exception):
    pass


def tolerance(run: Run, objective: float) -> tuple[float, float]:
    """What floats may hide at `objective`, in the caller's units: of the norm, and of itself."""
    unit, b = run.problem.unit, run.problem.b
    norm = math.sqrt(max(objective - run.floor, 0.0)) * unit
    hidden = RELATIVE * norm + ABSOLUTE * (run.size + math.sqrt(b @ b)) * unit
    return hidden, hidden * (2 * norm + hidden) + ABSOLUTE * abs(run.floor) * unit * unit


def is_coarse(run: Run, objective: float, of_norm: bool) -> bool:
    """Whether floats could confuse two whole residual norms near `objective`, or two objectives."""
    square = run.problem.unit * run.problem.unit
    height, size = max(objective - run.floor, abs(run.floor)), run.size * run.size * run.problem.n
    if height * square < PLAIN_OBJECTIVE and size * square < PLAIN_SQUARE:
        return False
    return objective < math.inf and tolerance(run, objective)[not of_norm] >= COARSE


class Ranking:
    """The `most` best points of the run's problem whose SSE is at most `max_sse`.

    Attributes:
        best: Those found so far, best first.
    """

    def __init__(self, run: Run, data: Integers, most: int = 1, max_sse: float = math.inf) -> None:
        self.run, self.data, self.most, self.max_sse = run, data, most, max_sse
        self.step, self.allowance = int(data.whole), math.inf
        self.best: list[Judged] = []
        prices = data.levels * data.cost[:, None]
        self.least_price, self.most_price = prices.min(axis=1).sum(), prices.max(axis=1).sum()

    @property
    def needed(self) -> Any:
        """No point above this is wanted."""
        full = len(self.best) >= self.most
        return min(
            self.best[-1].objective - self.step if full else math.inf,
            self.max_sse + self.most_price,
        )

    @property
    def reached(self) -> bool:
        return len(self.best) >= self.most and self.best[-1].objective <= self.least_price

    def keep(self, choices: Ints) -> None:
        if self.run.problem.rows is not None:
            choices = choices[[self.run.problem.allows(choice) for choice in choices]]
        sse, objective = self.data.score(choices)
        found = map(Judged, objective, sse, map(tuple, choices.tolist()))
        self.best = sorted({*self.best, *(p for p in found if p.sse <= self.max_sse)})[: self.most]
        self.allowance -= len(choices)
        self.run.budget.work += 100 * len(choices) * self.data.A.size
        if self.allowance < 0:
            raise _TooMany

    def complete(self, allowed: Bools | None = None) -> None:
        """Find them all, among the points whose levels are `allowed`."""
        problem, kept = self.run.problem.within(
            self.run.problem.every_level() if allowed is None else allowed
        )
        levels = np.take_along_axis(self.data.levels, kept, axis=1)
        guide = _translated(problem, self.data, levels)
        try:
            self._list(guide, kept, CANDIDATES + 2 * self.most)
        except _TooMany:
            height = self.needed - self.least_price
            self._list(_with_carries(guide, self.data, levels, height) or guide, kept, math.inf)

    def _list(self, guide: Problem, kept: Ints, allowance: float) -> None:
        """Judge every point of `guide` that may be wanted. Its first unknowns are the problem's."""
        self.allowance, run = allowance, Run(guide, self.run.budget)
        if not self.reached:
            minimise(run)
            if not run.proved:
                raise LimitReached
        if run.choice is not None:
            search_near_optimum(_Candidates(workable(run), self, kept))


class _Candidates(KBest):
    """The points that rounding cannot rule out of a `Ranking`."""

    def __init__(self, run: Run, ranking: Ranking, kept: Ints) -> None:
        self.ranking, self.kept, n = ranking, kept, run.problem.n
        self.error = (
            (n + 8) * EPS * (math.sqrt(n) * run.size + float(np.linalg.norm(run.problem.b)))
        )
        super().__init__(run, ranking.most, math.inf, capped=False)

    def keep(self, choices: Ints) -> None:
        ranking, n = self.ranking, len(self.kept)
        with self._lock:
            ranking.keep(self.kept[np.arange(n), choices[:, :n]])
            height = float(ranking.needed - ranking.least_price)
            # The walk may take a leaf's value for its objective, which is right to RELATIVE / 20.
            norm = math.sqrt(max(height, 0.0)) * (1 + RELATIVE / 20) + self.error
            self.needed = -math.inf if ranking.reached or height < 0 else norm * norm + EPS


def _translated(problem: Problem, data: Integers, levels: Array) -> Problem:
    """The problem measured from its lowest levels, with its least price taken off."""
    rises, root = levels - levels[:, :1], np.sqrt(data.weights.astype(float))
    b = (data.b - data.A @ levels[:, 0]).astype(float)
    cost = levels * data.cost[:, None] - (data.levels * data.cost[:, None]).min(axis=1)[:, None]
    floats, rows = rises.astype(float), problem.rows
    for k in range(1, floats.shape[1]):  # Levels that round to the same float must stay apart.
        above = np.where(
            k < problem.counts, np.nextafter(floats[:, k - 1], np.inf), floats[:, k - 1]
        )
        floats[:, k] = np.maximum(floats[:, k], above)
    if rows is not None:  # Looser than the problem's, whose own test `Ranking.keep` applies.
        start, slack = rows.matrix @ problem.levels[:, 0], 2 * rows.doubt
        rows = Rows(rows.matrix, rows.lower - start - slack, rows.upper - start + slack, 0 * slack)
    A: Floats = data.A.astype(float) * root[:, None]
    return Problem(A, b * root, floats, problem.counts, cost.astype(float), rows)


def _with_carries(guide: Problem, data: Integers, levels: Array, height: Any) -> Problem | None:
    """The same points up to `height`, with A = BASE·high + low and a carry for each equation."""
    import scipy.sparse as sp

    m, spans = len(data.b), levels[:, -1] - levels[:, 0]
    if height == math.inf or not data.weights.all():
        return None
    b = data.b - data.A @ levels[:, 0]
    high, high_b = (data.A + BASE // 2) // BASE, (b + BASE // 2) // BASE
    low, low_b = data.A - BASE * high, b - BASE * high_b
    residual = np.sqrt((height / data.weights).astype(float)) + 1
    tops = np.ceil((residual + (abs(low) @ spans).astype(float)) / BASE) + 1
    if 2 * tops.max() >= MOST_LEVELS or (abs(high) @ spans).max() > 2**48 or not high.any():
        return None
    width = max(guide.levels.shape[1], int(2 * tops.max() + 1))
    places = np.minimum(np.arange(width), guide.levels.shape[1] - 1)
    carries = np.minimum(np.arange(width) - tops[:, None], tops[:, None])
    table = np.vstack([guide.levels[:, places], carries])
    matrix = sp.csr_array(np.hstack([high.astype(float), -np.eye(m)]))
    stated = StatedRows(matrix, high_b.astype(float), high_b.astype(float))
    if (rows := guide.rows) is not None:
        wider = sp.hstack([rows.matrix, sp.csr_array((len(rows.lower), m))])
        limits = np.append(stated.lower, rows.lower), np.append(stated.upper, rows.upper)
        stated = StatedRows(sp.vstack([matrix, wider], format="csr"), *limits)
    root = np.sqrt(data.weights.astype(float))
    return Problem(
        np.hstack([low.astype(float), BASE * np.eye(m)]) * root[:, None],
        low_b.astype(float) * root,
        table,
        np.append(guide.counts, 2 * tops + 1).astype(np.int64),
        np.vstack([guide.cost[:, places], np.zeros((m, width))]),
        rows_for(stated, table),
    )
