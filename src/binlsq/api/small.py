"""Small, plain problems go straight to the compiled search, in a workspace kept between calls.

Whatever is unusual, or wrong, gives None here, and takes the full checks and the scheduler.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from binlsq.api.options import Limits
from binlsq.errors import InputError
from binlsq.model.checks import SAFE_EXPONENT
from binlsq.model.domains import check_values
from binlsq.model.graph import find_pattern, looks_local
from binlsq.model.problem import Problem, Stack
from binlsq.model.run import Budget, Run
from binlsq.model.weights import check_weights
from binlsq.presolve.projection import project
from binlsq.result import Result, Solutions, Stage, Status
from binlsq.runtime.arrays import Array, Floats, Ints
from binlsq.runtime.clock import clock
from binlsq.runtime.jit import is_cold
from binlsq.runtime.lazy import lazy
from binlsq.search.batches import new_batches
from binlsq.search.first_dive import FirstDive
from binlsq.search.solution_pool import DenseProblem, explore, explore_in_batches, new_pool
from binlsq.solver import settings
from binlsq.solver.exact_arithmetic import PLAIN_OBJECTIVE, PLAIN_SQUARE
from binlsq.solver.stack import blank_answers, search_each, workspace_for
from binlsq.special.elimination.rounds import eliminate_quickly
from binlsq.special.lattice import Lattice

MOST_KEPT, LONGEST_LIST = 16, 32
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
                self.again = *again, True, new_batches(n)
            start = (*stack[:3], stack.cost), 0, counts, nodes
            self.arguments = *start, workspace, self.answers, self.proved

    @lazy
    def dive(self) -> FirstDive:
        return FirstDive(self.problem)

    def load(self, A: Array, b: Array) -> bool:
        """Take the data, and say whether its size is ordinary. NaN is not."""
        if self.real is not None:
            A, b = np.asarray(A, float), np.asarray(b, float)
            if not np.vdot(A, A) + np.vdot(b, b) < PLAIN_SQUARE:
                return False
            self.projection = project(A, b, np.zeros(len(self.real)), self.real)
            A, b = self.projection.A, self.projection.b
        self.A[:], self.b[:] = A, b
        return self.limits[0] < np.vdot(self.data, self.data) < self.limits[1]

    def search_quickly(self) -> Begun:
        search_each(*self.arguments)
        nodes, proved = self.answers.nodes.item(), self.proved.item()
        if not proved and self.in_batches:
            proved, walked = explore_in_batches(*self.again)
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


def _are_plain(A: Any, b: Any) -> bool:
    if type(A) is not np.ndarray or type(b) is not np.ndarray:
        return False
    return (
        A.ndim == 2 and b.shape == A.shape[:1] and A.dtype.kind in "fiub" and b.dtype.kind in "fiub"
    )


def _loaded(A: Any, b: Any, values: Any, most: int) -> Prepared | None:
    """A workspace that holds this problem, if it is small and plain."""
    if not _are_plain(A, b):
        return None
    values = tuple(values) if type(values) is list else values
    try:
        own = _idle.pop((A.shape, values, most), None)
        if own is None:
            small = A.shape[1] <= settings.DIVING_UNKNOWNS and 0 < A.size <= settings.QUICK_ENTRIES
            if not small or type(values) not in (tuple, range):
                return None
            if A.shape[1] <= settings.QUICK_UNKNOWNS and is_cold(search_each) and is_cold(explore):
                return None
            own = Prepared(A.shape, values, most)
    except (TypeError, InputError):  # The levels cannot be hashed, or are not levels.
        return None
    if (own.quick or own.dives) and own.load(A, b):
        return own
    own.release()
    return None


def solve_small(A: Any, b: Any, values: Any, limits: Limits, start: float) -> Result | Begun | None:
    """The proved result, or else what has been done."""
    if (own := _loaded(A, b, values, 0)) is None:
        return None
    name, since, stages, earlier = "quick search", start, (), 0
    found = own.search_quickly() if own.quick else None
    if not (found and found.proved) and own.dives and limits.seconds >= settings.DIVING_SECONDS:
        if found:
            since, earlier = clock(), found.nodes
            stages = (Stage(name, since - start, earlier, own.problem.sse(found.choice), 0.0),)
        name, found = own.search_on(found, limits.seed)
    if found is None or not found.proved:
        found = found and found._replace(choice=found.choice.copy())
        own.release()
        return found
    x = own.problem.values(found.choice)
    if own.real is None:
        residual = own.A.dot(x) - own.b
    else:
        x = own.projection.restore(x[None])[0]
        residual = A.dot(x) - b
    own.release()
    if (sse := float(residual.dot(residual))) > PLAIN_OBJECTIVE:
        return None
    now, nodes, x = clock(), found.nodes, x.astype(own.x_type)
    stages = (*stages, Stage(name, now - since, nodes - earlier, sse, sse))
    return Result(x, sse, sse, sse, 0.0, Status.OPTIMAL, "exact", nodes, now - start, stages)


def list_small(A: Any, b: Any, values: Any, k: Any, start: float) -> Solutions | None:
    """The k best points, if they are few and soon proved."""
    if type(k) is not int or not 0 < k <= LONGEST_LIST or not (own := _loaded(A, b, values, k)):
        return None
    search_each(*own.arguments)
    x = own.problem.values(own.pool.listed[: own.pool.header[0]["count"]])
    residuals = x.dot(own.A.T) - own.b
    sse, nodes, proved = np.vecdot(residuals, residuals), own.answers.nodes.item(), own.proved[0]
    own.release()
    order = sse.argsort(kind="stable")
    sse = sse[order]
    if not proved or sse[-1] > PLAIN_OBJECTIVE:
        return None
    return Solutions(
        x.take(order, 0).astype(own.x_type), sse, sse.copy(), True, nodes, clock() - start
    )


class _TooLong(Exception):
    pass


def _give_up() -> None:
    raise _TooLong


@functools.lru_cache(maxsize=MOST_KEPT)
def _everywhere(n: int) -> Floats:
    return np.tile([-math.inf, math.inf], (n, 1))


def list_nearest(A: Any, b: Any, covariance: Any, k: Any, start: float) -> Solutions | None:
    """The k best integers without limits, if one slice of reducing and one of walking find them."""
    if not _are_plain(A, b) or type(k) is not int or not 0 < k <= LONGEST_LIST:
        return None
    (m, n), budget = A.shape, Budget()
    if not 0 < n <= m <= settings.QUICK_UNKNOWNS or hasattr(covariance, "iloc"):
        return None
    root, system = check_weights(None, covariance, m), np.empty((m, n + 1))
    system[:, :n], system[:, n] = A, b
    white = system if root is None else root.whiten(system)
    if white.dtype != np.float64 or not LEAST_SQUARE < np.vdot(white, white) < 1 / LEAST_SQUARE:
        return None
    try:
        lattice = Lattice(white[:, :n], budget, _give_up)
        if not (lattice.usable and lattice.aim(white[:, n].copy())):
            return None
        (x,) = lattice.points(lambda: math.inf, _everywhere(n), k)
    except _TooLong:
        return None
    residuals = system[:, :n].dot(x.T) - system[:, n:]
    residuals = residuals if root is None else root.whiten(residuals)
    sse = np.vecdot(residuals.T, residuals.T)
    order = sse.argsort(kind="stable")[:k]
    sse = sse[order]
    return Solutions(
        x.take(order, 0).astype(np.int64), sse, sse.copy(), True, budget.nodes, clock() - start
    )
