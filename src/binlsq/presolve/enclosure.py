"""Finite ranges that hold every point of a program under a given objective."""

import math

import numpy as np

from binlsq.errors import InputError
from binlsq.model.domains import MOST_LEVELS
from binlsq.model.numeric import densified
from binlsq.model.program import Program
from binlsq.model.rows import Rows
from binlsq.presolve.projection import pseudo_inverse
from binlsq.presolve.propagation import propagate, ranges_of
from binlsq.runtime.arrays import EPS, Bools, Floats

# A pseudo-inverse that misses by more than this is no basis for a range.
MOST_ERROR = 1e-3
# The columns of wide unknowns are made dense if they have no more entries than this.
MOST_ENTRIES = 2 * 10**7


def enclose(program: Program, radius: float) -> tuple[Floats, Floats] | None:
    """Ranges for the allowed points under `radius`, or None if there are no such points."""
    import scipy.sparse as sp

    norm = math.sqrt(max(radius - program.least_price(), 0.0)) * (1 + 1e-9)
    rows, spare = program.rows, norm + 8 * EPS * abs(program.b)
    if norm < math.inf:  # No residual exceeds the norm of them all.
        blocks = [(program.equations, program.b - spare, program.b + spare)]
        blocks += [] if rows is None else [rows[:3]]
        matrices, *limits = zip(*blocks, strict=True)
        lower, upper = map(np.concatenate, limits)
        rows = Rows(sp.vstack(matrices, format="csr"), lower, upper, np.zeros(len(lower)))
    ranges = ranges_of(program, rows)
    low, high = ranges.low, ranges.high
    with np.errstate(divide="ignore", invalid="ignore"):  # No price exceeds them all, either.
        reach = np.where(program.curvature == 0, norm * norm / abs(program.slope), math.inf)
        reach = np.where(program.real, reach, np.floor(reach))
        np.minimum(high, program.low + reach, out=high, where=program.slope > 0)
        np.maximum(low, program.high - reach, out=low, where=program.slope < 0)
    if not propagate(ranges):
        return None
    if norm < math.inf:
        for wide in (low < high, high - low > MOST_LEVELS, high - low == math.inf):
            if wide.any() and _by_ellipsoid(program, norm, wide, low, high):
                break
        if (unlimited := np.flatnonzero(high - low == math.inf)).size:
            raise InputError(
                f"A does not determine the {len(unlimited)} unknowns that have no limits: their "
                "columns are dependent, or nearly so. Give Integer or Real a low and a high, "
                "or add a penalty"
            )
    return (low, high) if (low <= high).all() and propagate(ranges) else None


def _by_ellipsoid(program: Program, norm: float, wide: Bools, low: Floats, high: Floats) -> bool:
    """With K the left inverse of their columns, the `wide` unknowns are K(b − the rest + r)."""
    if len(program.b) * program.n > MOST_ENTRIES or not np.isfinite((high - low)[~wide]).all():
        return False
    A = densified(program.A)
    Q, K = pseudo_inverse(A[:, wide])
    if Q.shape[1] < wide.sum():
        return False
    K, others = K @ Q.T, A[:, ~wide]
    middle, half = (low[~wide] + high[~wide]) / 2, (high[~wide] - low[~wide]) / 2
    centre = K @ (program.b - others @ middle)
    reach = norm * np.linalg.norm(K, axis=1) + abs(K @ others) @ half
    # K misses the identity by `missed`, so each unknown errs by that much of the others.
    lengths, precision = np.linalg.norm(A[:, wide], axis=0), 4 * sum(A.shape) * EPS
    missed = abs(K @ A[:, wide] - np.eye(len(K))) + precision * (abs(K) @ abs(A[:, wide]))
    reach += precision * (abs(K) @ (abs(program.b) + abs(others) @ (abs(middle) + half)))
    spread = missed @ (1 / lengths)
    if (spread * lengths).max() > MOST_ERROR:
        return False
    reach += 2 * spread * ((abs(centre) + reach) * lengths).max()
    first, last, real = centre - reach, centre + reach, program.real[wide]
    low[wide] = np.maximum(low[wide], np.where(real, first, np.ceil(first)))
    high[wide] = np.minimum(high[wide], np.where(real, last, np.floor(last)))
    return True
