"""Small, plain problems go straight to the compiled search, in a workspace kept between calls.

Whatever is unusual, or wrong, gives None here, and takes the full checks and the scheduler.
"""

import functools
import math
from typing import Any

import numpy as np

from binlsq.api.options import Limits
from binlsq.api.prepared import LEAST_SQUARE, MOST_KEPT, Begun, are_plain, loaded
from binlsq.model.run import Budget
from binlsq.model.weights import check_weights
from binlsq.result import Result, Solutions, Stage, Status
from binlsq.runtime.arrays import Floats
from binlsq.runtime.clock import clock
from binlsq.solver import settings
from binlsq.solver.exact_arithmetic import PLAIN_OBJECTIVE
from binlsq.special.lattice import Lattice

LONGEST_LIST = 32


def solve_small(A: Any, b: Any, values: Any, limits: Limits, start: float) -> Result | Begun | None:
    """The proved result, or else what has been done."""
    if (prepared := loaded(A, b, values, 0)) is None:
        return None
    name, since, earlier = "quick search", start, 0
    stages: tuple[Stage, ...] = ()
    found = prepared.search_quickly() if prepared.quick else None
    may_dive = prepared.dives and limits.seconds >= settings.DIVING_SECONDS
    if may_dive and not (found and found.proved):
        if found:
            since, earlier = clock(), found.nodes
            stages = (Stage(name, since - start, earlier, prepared.problem.sse(found.choice), 0.0),)
        name, found = prepared.search_on(found, limits.seed)
    if found is None or not found.proved:
        begun = None if found is None else found._replace(choice=found.choice.copy())
        prepared.release()
        return begun
    x = prepared.problem.values(found.choice)
    if prepared.real is None:
        residual = prepared.A.dot(x) - prepared.b
    else:
        x = prepared.restore(x[None])[0]
        residual = A.dot(x) - b
    prepared.release()
    if (sse := float(residual.dot(residual))) > PLAIN_OBJECTIVE:
        return None  # If the data are integers, exact arithmetic must have its say.
    now, nodes, x = clock(), found.nodes, x.astype(prepared.x_type)
    stages = (*stages, Stage(name, now - since, nodes - earlier, sse, sse))
    return Result(x, sse, sse, sse, 0.0, Status.OPTIMAL, "exact", nodes, now - start, stages)


def list_small(A: Any, b: Any, values: Any, k: Any, start: float) -> Solutions | None:
    """The k best points, if they are few and soon proved."""
    if type(k) is not int or not 0 < k <= LONGEST_LIST:
        return None
    if (prepared := loaded(A, b, values, k)) is None:
        return None
    prepared.walk()
    x = prepared.problem.values(prepared.pool.listed[: prepared.pool.header[0]["count"]])
    residuals = x.dot(prepared.A.T) - prepared.b
    sse = np.vecdot(residuals, residuals)
    nodes, proved = prepared.answers.nodes.item(), prepared.proved[0]
    prepared.release()
    order = sse.argsort(kind="stable")
    sse = sse[order]
    if not proved or sse[-1] > PLAIN_OBJECTIVE:
        return None
    return Solutions(
        x.take(order, 0).astype(prepared.x_type), sse, sse.copy(), True, nodes, clock() - start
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
    if not are_plain(A, b) or type(k) is not int or not 0 < k <= LONGEST_LIST:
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
