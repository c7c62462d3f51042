"""The k best and the margins of a program: of its integers, with the reals at their best."""

import dataclasses
import heapq
import itertools
import math

import numpy as np

from binlsq.model.program import Program
from binlsq.model.run import LimitReached, Run, cutoff_for
from binlsq.runtime.arrays import Floats
from binlsq.solver.scheduler import minimise
from binlsq.special.lattice import Enumeration


class BestPoints:
    """The `most` best points of a program that has no price unless `max_sse` is infinite."""

    def __init__(self, run: Run, most: int, max_sse: float, capped: bool) -> None:
        assert isinstance(run.problem, Program)
        self.run, self.program, self.most, self.capped = run, run.problem, most, capped
        self.max_sse, self.needed = max_sse, math.nextafter(max_sse + run.floor, math.inf)
        self._found: dict[bytes, tuple[float, bytes]] = {}
        self._cut_at: float = most

    def best_first(self) -> Floats:
        points = b"".join(x for _, x in sorted(self._found.values())[: self.most])
        return np.frombuffer(points).reshape(-1, self.program.n)

    def keep(self, points: Floats) -> None:
        program, run = self.program, self.run
        if program.rows is not None:
            points = points[[program.allows(x) for x in points]]
        sse, price = program.score(points)
        for x, own, objective in zip(
            points + 0.0, sse.tolist(), (sse + price).tolist(), strict=True
        ):
            if own <= self.max_sse:
                self._found[x[~program.real].tobytes()] = objective, x.tobytes()
        if len(self._found) >= self._cut_at:
            self._found = dict(sorted(self._found.items(), key=lambda item: item[1])[: self.most])
            last = -math.inf if self.capped else max(self._found.values())[0]
            self.needed = min(self.needed, cutoff_for(last, run.floor, run.size, run.share))
            self._cut_at = self.most + self.most // 10

    def search(self) -> None:
        """Find them all, and settle the run."""
        run, program = self.run, self.program
        free = program.rows is None and bool(np.isinf(program.levels).all())
        if free and self._enumerate():
            return
        minimise(run)
        if run.choice is None:
            return
        self.keep(run.choice[None])
        if not run.proved:
            raise LimitReached
        if not (
            run.settled_by == "lattice"
            and np.isinf(program.high - program.low).any()
            and self._enumerate()
        ):
            self._partition(run.choice)

    def _enumerate(self) -> bool:
        run, enumeration = self.run, Enumeration(self.run, self.program)
        if not enumeration.usable or (self.program.rows is not None and self.needed == math.inf):
            return False  # The rows may allow fewer points than are wanted, and it would never end.
        for batch in enumeration.points(
            lambda: self.needed if self.needed > run.floor else -math.inf, self.most
        ):
            self.keep(batch)
        if self._found:
            run.offer(self.best_first()[0])
        run.raise_bound(run.cutoff if self._found else self.needed)
        return True

    def _partition(self, first: Floats) -> None:
        """Lawler's partition: around each next best point, the boxes that hold all the others."""
        order, program = itertools.count(), self.program
        heap = [(self.run.objective, next(order), program.levels, first)]
        while heap and heap[0][0] < self.needed:
            _, _, box, x = heapq.heappop(heap)
            box = box.copy()
            for j in np.flatnonzero(~program.real).tolist():
                for side in _beside(box, j, x[j]):
                    if (best := best_within(self.run, side, self.needed)) is not None:
                        self.keep(best[None])
                        heapq.heappush(heap, (program.objective(best), next(order), side, best))
                box[j] = x[j]


def find_margins(run: Run, margin: Floats) -> None:
    """Lower each integer's `margin` to its true value. The run holds the optimum."""
    program, x = run.problem, run.choice
    assert isinstance(program, Program) and x is not None
    for j in np.flatnonzero(~program.real).tolist():
        for side in _beside(program.levels, j, x[j]):
            if (best := best_within(run, side, run.objective + margin[j])) is not None:
                objective = program.objective(best)
                tied = cutoff_for(objective, run.floor, run.size, 1.0) <= run.objective
                np.minimum(
                    margin, 0.0 if tied else objective - run.objective, out=margin, where=best != x
                )


def _beside(box: Floats, j: int, value: float) -> list[Floats]:
    """The parts of a box in which unknown j is below `value`, and above it."""
    below, above = box.copy(), box.copy()
    below[j, 1], above[j, 0] = value - 1, value + 1
    return [side for side in (below, above) if side[j, 0] <= side[j, 1]]


def best_within(run: Run, box: Floats, radius: float = math.inf) -> Floats | None:
    """The best point of the run's program in a box, if there is one under `radius`."""
    part = Run(dataclasses.replace(run.problem, levels=box), run.budget)
    part.horizon = radius
    minimise(part)
    run.tick(1)
    if not (part.proved or part.settled):
        raise LimitReached
    return part.choice if part.objective < radius else None
