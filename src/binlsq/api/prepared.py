"""Workspaces for small, plain problems, kept from one call to the next of the same shape."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.checks import SAFE_EXPONENT
from binlsq.model.domains import check_values
from binlsq.model.graph import find_pattern, looks_local
from binlsq.model.problem import Problem, Stack
from binlsq.model.run import Run
from binlsq.presolve.projection import project
from binlsq.runtime.arrays import Array, Ints
from binlsq.runtime.jit import Bound, is_cold
from binlsq.runtime.lazy import lazy
from binlsq.search.batches import new_batches
from binlsq.search.first_dive import FirstDive
from binlsq.search.solution_pool import DenseProblem, explore, explore_in_batches, new_pool
from binlsq.solver import settings
from binlsq.solver.exact_arithmetic import PLAIN_SQUARE
from binlsq.solver.stack import blank_answers, search_each, workspace_for
from binlsq.special.elimination.rounds import eliminate_quickly

MOST_KEPT = 16
LEAST_SQUARE = 4.0**-SAFE_EXPONENT

_idle: dict[tuple[Any, ...], "Prepared"] = {}


class Begun(NamedTuple):
    """What the scheduler takes over: the best choice so far, its work, and `Problem.memo`."""

    choice: Ints
    nodes: int
    proved: bool
    memo: dict[str, Any]


class Prepared:
    """The search of any problem of one shape and one set of levels, for its `most` best points.

    Attributes:
        real: Which of the caller's unknowns are free reals, if any are. `problem` has the others.
        quick, dives: Whether the quick search suits this shape, and the sphere search's first dive.
        limits: Between these, the data's sum of squares needs neither rescaling nor exact integers.
    """

    def __init__(self, shape: tuple[int, int], values: Any, most: int) -> None:
        domains, self.key = check_values(values, shape[1]), (shape, values, most)
        self.x_type, real = domains.x_type, domains.free_reals
        self.real = real if real.any() and not (real.all() or most) else None
        domains = domains if self.real is None else domains.of(~real)
        (levels, counts), m, n = domains.table, shape[0], len(domains.which)
        self.data, cost = np.zeros(m * n + m), domains.no_cost
        self.A, self.b = self.data[: m * n].reshape(m, n), self.data[m * n :]
        self.problem = Problem(self.A, self.b, levels, counts, cost)
        listed, self.width = domains.listed and not domains.integers, levels.shape[1]
        self.quick = listed and n <= settings.QUICK_UNKNOWNS and self.width <= settings.QUICK_LEVELS
        self.dives = listed and not most and settings.dives_first(m, n, self.width)
        largest = self.problem.traits.largest
        self.limits = (
            LEAST_SQUARE / min(largest or 1.0, 1.0) ** 2,
            PLAIN_SQUARE / max(largest, 1.0) ** 2,
        )
        if self.quick:
            stack = Stack(self.A[None], self.b[None], levels, counts, cost[None])
            self.pool = new_pool(n, room=most and most + 1)
            self.pool.header["most"] = most
            self.answers, self.proved = blank_answers(1, n), np.zeros(1, bool)
            workspace, nodes = workspace_for(stack, self.pool), settings.quick_nodes(self.width)
            self.in_batches = (
                self.width == 2 == counts.min() and n > settings.BATCHES_FROM and not most
            )
            if self.in_batches:  # After a short walk depth first, which sets a radius.
                model, nodes = DenseProblem(self.A, self.b, levels, cost), settings.BEFORE_BATCHES
                again = workspace[2], model, self.pool, settings.QUICK_BATCHED_NODES
                self.walk_again = Bound(explore_in_batches, *again, True, new_batches(n))
            start = (*stack[:3], stack.cost), 0, counts, nodes
            self.walk = Bound(search_each, *start, workspace, self.answers, self.proved)

    @lazy
    def dive(self) -> FirstDive:
        return FirstDive(self.problem)

    def load(self, A: Array, b: Array) -> bool:
        """Take the data, and say whether its size is ordinary. NaN is not."""
        if self.real is not None:
            A, b = np.asarray(A, float), np.asarray(b, float)
            if not np.vdot(A, A) + np.vdot(b, b) < PLAIN_SQUARE:
                return False
            projection = project(A, b, np.zeros(len(self.real)), self.real)
            assert projection is not None  # Only a cost can lack a floor.
            A, b, self.restore = projection.A, projection.b, projection.restore
        self.A[:], self.b[:] = A, b
        return self.limits[0] < float(np.vdot(self.data, self.data)) < self.limits[1]

    def search_quickly(self) -> Begun:
        self.walk()
        nodes, proved = self.answers.nodes.item(), self.proved.item()
        if not proved and self.in_batches:
            proved, walked = self.walk_again()
            nodes += walked
        return Begun(self.pool.best, nodes, proved, {"quick search": True})

    def search_on(self, begun: Begun | None, seed: int) -> tuple[str, Begun | None]:
        """The first turn of the row that comes next, with its name."""
        choice, nodes, _, memo = begun or (None, 0, False, {})
        if looks_local(self.A, np.empty(self.problem.n)):
            name, run = "elimination", Run(dataclasses.replace(self.problem))
            if (pattern := find_pattern(run)) is None:
                return name, begun
            if choice is not None:
                run.offer(choice)
            eliminate_quickly(run, pattern)
            choice, walked, proved = run.choice, run.budget.nodes, run.settled
            learnt = run.problem.memo
        else:
            choice, walked, left = self.dive.search(choice, seed, settings.FIRST_DIVE)
            name, proved, learnt = "sphere search", not left, {"open nodes": left}
        # After a projection, the scheduler's problem may be rounded differently.
        memo = memo | learnt if self.real is None else memo
        return name, None if choice is None else Begun(choice, nodes + walked, proved, memo)

    def release(self) -> None:
        if len(_idle) >= MOST_KEPT:
            _idle.clear()
        _idle[self.key] = self


def are_plain(A: Any, b: Any) -> bool:
    if type(A) is not np.ndarray or type(b) is not np.ndarray:
        return False
    return (
        A.ndim == 2 and b.shape == A.shape[:1] and A.dtype.kind in "fiub" and b.dtype.kind in "fiub"
    )


def loaded(A: Any, b: Any, values: Any, most: int) -> Prepared | None:
    """A workspace that holds this problem, if it is small and plain."""
    if not are_plain(A, b):
        return None
    values = tuple(values) if type(values) is list else values
    try:
        prepared = _idle.pop((A.shape, values, most), None)
        if prepared is None:
            small = A.shape[1] <= settings.DIVING_UNKNOWNS and 0 < A.size <= settings.QUICK_ENTRIES
            if not small or type(values) not in (tuple, range):
                return None
            if A.shape[1] <= settings.QUICK_UNKNOWNS and is_cold(search_each) and is_cold(explore):
                return None
            prepared = Prepared(A.shape, values, most)
    except (TypeError, InputError):  # The levels cannot be hashed, or are not levels.
        return None
    if (prepared.quick or prepared.dives) and prepared.load(A, b):
        return prepared
    prepared.release()
    return None
