"""Small, plain problems go straight to the compiled search, in a workspace kept between calls.

Whatever is unusual, or wrong, gives None here, and takes the full checks and the scheduler.
"""

import functools
import math
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.model.checks import SAFE_EXPONENT
from binlsq.model.domains import check_values
from binlsq.model.problem import Stack, traits_of
from binlsq.model.run import Budget
from binlsq.model.weights import check_weights
from binlsq.result import Result, Solutions, Stage, Status
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.clock import clock
from binlsq.runtime.jit import is_cold
from binlsq.search.solution_pool import new_pool
from binlsq.solver import settings
from binlsq.solver.exact_arithmetic import PLAIN_OBJECTIVE, PLAIN_SQUARE
from binlsq.solver.stack import blank_answers, search_each, workspace_for
from binlsq.special.lattice import Lattice

MOST_KEPT, LONGEST_LIST = 16, 32
LEAST_SQUARE = 4.0**-SAFE_EXPONENT

_idle: dict[tuple[Any, ...], "Prepared"] = {}


class Prepared:
    """The search of any problem of one shape and one set of levels, for its `most` best points."""

    def __init__(self, shape: tuple[int, int], values: Any, most: int) -> None:
        (m, n), domains = shape, check_values(values, shape[1])
        self.key = (shape, values, most)
        self.usable = (
            domains.listed
            and not domains.integers
            and domains.table[0].shape[1] <= settings.QUICK_LEVELS
        )
        self.x_type = domains.x_type
        (self.levels, counts), self.data = domains.table, np.empty(m * n + m)
        self.A, self.b = self.data[: m * n].reshape(shape), self.data[m * n :]
        self.starts, _, largest, *_ = traits_of(self.levels)
        self.limits = (
            LEAST_SQUARE / min(largest or 1.0, 1.0) ** 2,
            PLAIN_SQUARE / max(largest, 1.0) ** 2,
        )
        stack = Stack(self.A[None], self.b[None], self.levels, counts, domains.no_cost[None])
        self.pool = new_pool(n, room=most and most + 1)
        self.pool.header["most"] = most
        self.answers, self.proved = blank_answers(1, n), np.zeros(1, bool)
        problems, workspace = (*stack[:3], stack.cost), workspace_for(stack, self.pool)
        self.arguments = (
            problems,
            0,
            counts,
            settings.quick_nodes(self.levels.shape[1]),
            workspace,
            self.answers,
            self.proved,
        )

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


def searched(A: Any, b: Any, values: Any, most: int) -> Prepared | None:
    """A workspace that holds the search of this problem, if it is small and plain."""
    if not _are_plain(A, b):
        return None
    values = tuple(values) if type(values) is list else values
    try:
        own = _idle.pop((A.shape, values, most), None)
        if own is None:
            small = A.shape[1] <= settings.QUICK_UNKNOWNS and 0 < A.size <= settings.QUICK_ENTRIES
            if not small or type(values) not in (tuple, range) or is_cold(search_each):
                return None
            own = Prepared(A.shape, values, most)
    except (TypeError, InputError):  # The levels cannot be hashed, or are not levels.
        return None
    if own.usable:
        own.A[:], own.b[:] = A, b
        if own.limits[0] < np.vdot(own.data, own.data) < own.limits[1]:  # NaN fails too.
            search_each(*own.arguments)
            return own
    own.release()
    return None


def solve_small(A: Any, b: Any, values: Any, start: float) -> Result | tuple[Ints, int] | None:
    """The proved result, or else the best choice so far and the nodes that it took."""
    if (own := searched(A, b, values, 0)) is None:
        return None
    x, nodes = own.levels.take(own.starts + own.pool.best), own.answers.nodes.item()
    residual = own.A.dot(x) - own.b
    sse, answer = float(residual.dot(residual)), None
    if not own.proved[0]:
        answer = own.pool.best.copy(), nodes
    own.release()
    if answer is not None or sse > PLAIN_OBJECTIVE:
        return answer
    seconds = clock() - start
    stages = (Stage("quick search", seconds, nodes, sse, sse),)
    return Result(
        x.astype(own.x_type), sse, sse, sse, 0.0, Status.OPTIMAL, "exact", nodes, seconds, stages
    )


def list_small(A: Any, b: Any, values: Any, k: Any, start: float) -> Solutions | None:
    """The k best points, if they are few and soon proved."""
    if (
        type(k) is not int
        or not 0 < k <= LONGEST_LIST
        or (own := searched(A, b, values, k)) is None
    ):
        return None
    x = own.levels.take(own.starts + own.pool.listed[: own.pool.header[0]["count"]])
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
