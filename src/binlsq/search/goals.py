"""What a search is for: the best point, a ranked list, or margins.

Each thread walks with a `SolutionPool` of its own. Before a slice of the walk the goal briefs the
pool with the present radius, and after it absorbs what the pool has found.
"""

import math
import threading

import numpy as np

from binlsq.model.run import ABSOLUTE, RELATIVE, Run, cutoff_for
from binlsq.relax.spherical.quadratic import Node
from binlsq.runtime.arrays import TINY, Floats, Ints
from binlsq.runtime.lazy import lazy
from binlsq.search.solution_pool import Questions, SolutionPool, new_pool, update_needs

# Points that a walk lists before the radius is brought up to date, at least and at most.
LEAST_ROOM, MOST_ROOM = 32, 4096
# A ranking may grow by this factor before it is sorted and cut.
OVERFILL = 1.1


class Goal:
    """The best point."""

    def __init__(self, run: Run) -> None:
        self.run = run

    @property
    def radius(self) -> float:
        """No point at or above this is needed."""
        return self.run.cutoff

    @property
    def reached(self) -> bool:
        """Whether the open nodes can be dropped."""
        return self.run.settled

    @lazy
    def ceiling(self) -> float:
        """More than any point's objective: a node whose bound is above it allows no point."""
        problem = self.run.problem
        norm = math.sqrt(problem.n) * self.run.size + float(np.linalg.norm(problem.b))
        return 2 * (norm * norm + float(np.abs(problem.cost).max(axis=1).sum())) + TINY**0.25

    def cutoff(self, node: Node) -> float:
        """No point of the node at or above this is needed. It is finite."""
        radius = self.radius
        return radius if radius < math.inf else self.ceiling

    def pivot(self, node: Node, usual: int) -> int:
        """The unknown to split the node along."""
        return usual

    def keep(self, choices: Ints) -> None:
        """Consider allowed points, one in each row, which may have been seen before."""
        for choice in choices:
            self.run.offer(choice)

    def new_pool(self) -> SolutionPool:
        return new_pool(self.run.problem.n)

    def brief(self, pool: SolutionPool) -> None:
        """Write the pool's whole header at once: a field at a time is slow."""
        run, radius = self.run, self.radius
        if radius == math.inf and run.problem.rows is not None:
            radius = self.ceiling
        tolerance = run.floor, run.size, run.share, run.budget.gap
        pool.header[0] = run.objective, radius, math.inf, *tolerance, False, False, 0, 0, 0

    def absorb(self, pool: SolutionPool) -> None:
        if pool.header[0]["improved"]:
            self.run.offer(pool.best)
        if pool.header[0]["doubtful"] and self.run.problem.allows(pool.leaf):
            self.keep(pool.leaf[None])


class NearOptimal(Goal):
    """Points near the optimum, which the run already holds. Those beyond `horizon` can wait.

    Attributes:
        needed: The radius without the horizon.
    """

    def __init__(self, run: Run, needed: float) -> None:
        super().__init__(run)
        self.needed, self.horizon = needed, math.inf
        self._lock = threading.Lock()

    @property
    def radius(self) -> float:
        return min(self.needed, self.horizon)

    @property
    def reached(self) -> bool:
        return self.needed <= self.run.floor

    def _cutoff_for(self, objective: float) -> float:
        return cutoff_for(objective, self.run.floor, self.run.size, self.run.share)


class KBest(NearOptimal):
    """The `most` best points among those whose SSE is at most `max_sse`.

    If `capped`, the caller wants them all, so finding `most` of them ends the search.
    """

    def __init__(self, run: Run, most: int, max_sse: float, capped: bool) -> None:
        dearest = max_sse + float(run.problem.cost.max(axis=1).sum())
        # A leaf's value is rounded, so the walk goes a little farther and `keep` judges.
        spare = RELATIVE * (dearest - run.floor) + ABSOLUTE * (abs(dearest) + abs(run.floor))
        super().__init__(run, dearest + spare + TINY**2)
        self.most, self.max_sse, self.capped = most, max_sse, capped
        self._objectives: dict[bytes, float] = {}
        self._compact = np.min_scalar_type(int(run.problem.counts.max()))
        self._cut_at: float = most
        if run.choice is not None:
            self.keep(run.choice[None])

    def new_pool(self) -> SolutionPool:
        room = min(max(self.most // 4, LEAST_ROOM), MOST_ROOM)
        return new_pool(self.run.problem.n, room=room)

    def absorb(self, pool: SolutionPool) -> None:
        super().absorb(pool)
        if count := pool.header[0]["count"]:
            self.keep(pool.listed[:count])

    def keep(self, choices: Ints) -> None:
        sse, price = self.run.problem.score(choices)
        wanted = sse <= self.max_sse
        keys = map(bytes, choices[wanted].astype(self._compact))
        with self._lock:
            self._objectives.update(zip(keys, (sse + price)[wanted].tolist(), strict=True))
            if len(self._objectives) >= self._cut_at:
                ranked, self._cut_at = self._sorted(), OVERFILL * self.most
                self._objectives = {key: value for value, key in ranked}
                last = -math.inf if self.capped else ranked[-1][0]
                self.needed = min(self.needed, self._cutoff_for(last))

    def best_first(self) -> Ints:
        with self._lock:
            keys = b"".join(key for _, key in self._sorted())
        return np.frombuffer(keys, self._compact).reshape(-1, self.run.problem.n).astype(np.int64)

    def _sorted(self) -> list[tuple[float, bytes]]:
        return sorted((value, key) for key, value in self._objectives.items())[: self.most]


class Rivals(NearOptimal):
    """The answers to `questions` about the best point.

    Attributes:
        known: All that the walks have found. Its `best` is the point that the answers are about.
    """

    def __init__(self, run: Run, questions: Questions) -> None:
        super().__init__(run, math.inf)
        self.questions, self._levels = questions, np.arange(questions.labels.shape[1])
        self.known = self.new_pool()
        self._note(after_one_move(run))

    def cutoff(self, node: Node) -> float:
        return min(self._cutoff_for(self._needs(node).max()), self.radius, self.ceiling)

    def pivot(self, node: Node, usual: int) -> int:
        """An unknown that alone keeps the radius large, so that one half is rid of it."""
        needs, free = self._needs(node).max(axis=1), node.low < node.high
        unknown = int(np.where(free, needs, -np.inf).argmax())
        others = min(max(needs[usual], needs[~free].max(initial=-np.inf)), self.radius)
        return unknown if min(needs[unknown], self.radius) > others else usual

    def new_pool(self) -> SolutionPool:
        return new_pool(self.run.problem.n, self.questions)

    def brief(self, pool: SolutionPool) -> None:
        super().brief(pool)
        pool.header["clip"] = self.radius - self.run.objective
        with self._lock:
            pool.best[:], pool.least[:] = self.known.best, self.known.least
            pool.need[:] = self.known.need

    def absorb(self, pool: SolutionPool) -> None:
        super().absorb(pool)
        self._note(pool.least)

    def keep(self, choices: Ints) -> None:
        least = np.full(self.known.least.shape, np.inf)
        objectives = np.add(*self.run.problem.score(choices))
        np.minimum.at(least, (np.arange(len(least)), choices), objectives[:, None])
        self._note(least)

    def rivals(self) -> np.ndarray:
        """For each unknown, question and level, whether the level is a rival of the best."""
        labels, masks, _ = self.questions
        changed = labels ^ labels[np.arange(len(labels)), self.known.best][:, None]
        real = self._levels < self.run.problem.counts[:, None]
        return ((changed[:, None, :] & masks[:, None]) != 0) & real[:, None, :]

    def answers(self) -> Floats:
        """The rise for each unknown and question; an upper bound until the search is over."""
        run = self.run
        least = np.where(self.rivals(), self.known.least[:, None], np.inf).min(axis=2)
        tied = [cutoff_for(each, run.floor, run.size, 1.0) <= run.objective for each in least.flat]
        rises = np.minimum(least - run.objective, self.questions.clip)
        return np.where(np.reshape(tied, least.shape), 0.0, rises)

    def _needs(self, node: Node) -> Floats:
        inside = (node.low[:, None] <= self._levels) & (self._levels <= node.high[:, None])
        with self._lock:
            return np.where(inside, self.known.need, -np.inf)

    def _note(self, least: Floats) -> None:
        known, (choice, objective) = self.known, self.run.incumbent()
        with self._lock:
            np.minimum(known.least, least, out=known.least)
            known.best[:], known.header["objective"] = np.asarray(choice), objective
            update_needs(known)
            need = known.need[self._levels < self.run.problem.counts[:, None]].max()
            self.needed = min(self._cutoff_for(float(need)), objective + self.questions.clip)


def after_one_move(run: Run, constrained: bool = True) -> Floats:
    """The objective with one unknown of the best point at another level, if that is allowed."""
    problem, choice = run.problem, run.choice
    assert choice is not None
    x = problem.values(choice)
    step = problem.levels - x[:, None]
    slope, squares = (problem.A @ x - problem.b) @ problem.A, (problem.A * problem.A).sum(axis=0)
    price = problem.cost - problem.cost[np.arange(problem.n), choice][:, None]
    least = run.objective + step * (2 * slope[:, None] + step * squares[:, None]) + price
    if problem.rows is not None and constrained:
        matrix, lower, upper, doubt = problem.rows[:4]
        lower, upper = lower + doubt, upper - doubt
        entries = matrix.tocoo()
        after = (matrix @ x)[entries.row, None] + entries.data[:, None] * step[entries.col]
        broken = (after < lower[entries.row, None]) | (after > upper[entries.row, None])
        broken &= step[entries.col] != 0
        np.maximum.at(least, entries.col, np.where(broken, np.inf, -np.inf))
    return np.where(np.arange(least.shape[1]) < problem.counts[:, None], least, np.inf)
