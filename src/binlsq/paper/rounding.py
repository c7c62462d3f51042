"""The paper's two methods: DPBB, and the rounded pseudo-inverse of its equation (9).

DPBB fixes x₁, x₂, … in turn, each at the level that leaves the least SSE when the later unknowns
are free real numbers. The paper finds that with a pseudo-inverse for each unknown. But if A = QL
with L lower triangular, the SSE is a constant plus ‖Lx − Qᵀb‖², and the free unknowns cancel every
row below the current one. So each decision is the level nearest to

    (Qᵀb − Σ_{j<d} L[:, j]·x_j)[d] / L[d, d],

and a tie goes to the lower level. The pseudo-inverse method is the same with L = I and A⁺ for Qᵀ.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.linalg.dense import PANEL, multiply_transposed
from binlsq.runtime.arrays import EPS, Array, Floats, Matrix
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.lanes import (
    WIDTH,
    index,
    lane_matrix,
    load,
    prefetch,
    splat,
    store,
    transpose,
    where_less,
)

# Problems decided side by side.
GROUP = 4 * WIDTH
# A column this close to the span of the later ones calls for a proper test of the rank.
SUSPECT = 1e-6
# ‖b‖² − ‖Qᵀb‖² loses digits: an SSE below this part of ‖b‖² is summed from the residual instead.
CANCELLING = 1e-3
# Levels whose errors differ by less than this, for data of size 1, are tied.
TIE = 4 * EPS
# The rows of the tally: ‖b‖²; ‖b‖² − ‖Qᵀb‖²; the squared errors of the decisions so far; the least
# of that sum with one decision changed; the next decision's target; and the results.
SQUARE, OUTSIDE, PATH, RIVAL, TARGET, SSE, BOUND = range(7)


class Work(NamedTuple):
    """b, x, Ax and the tally of a group of problems, with one problem in each column."""

    given: Floats
    X: Floats
    fitted: Floats
    tally: Floats


class Factors(NamedTuple):
    """For each of a stack of matrices: Aᵀ, and Q or A⁺ᵀ, both with spare columns; L; and ‖A‖_F."""

    AT: Floats
    Q: Floats
    L: Floats
    norm: Floats
    orthogonal: bool


class RankError(InputError):
    """DPBB cannot take the matrix at `position` of a stack."""

    position = 0


def factors_for(method: str, A: Matrix) -> Factors:
    """Factor a stack of matrices for "dpbb" or "pinv"."""
    m, n = A.shape[1:]
    lengths = np.sqrt(np.einsum("kij,kij->kj", A, A))
    norm = np.sqrt(np.einsum("kj,kj->k", lengths, lengths))
    if method == "pinv":
        return Factors(
            _in_panels(A.mT), _in_panels(np.linalg.pinv(A).mT), np.eye(n)[None], norm, False
        )
    if m < n:
        raise RankError(f"{_NEEDS}, but A is wide: {m} equations for {n} unknowns. {_INSTEAD}")
    Q, R = np.linalg.qr(A[:, :, ::-1])
    L = np.ascontiguousarray(R[:, ::-1, ::-1])
    suspect = np.abs(L.diagonal(axis1=1, axis2=2)) <= SUSPECT * lengths
    for position in np.flatnonzero(suspect.any(axis=1)) if suspect.any() else ():
        scaled = L[position] / np.where(lengths[position] > 0, lengths[position], 1.0)
        rank = np.linalg.matrix_rank(scaled, rtol=max(m, 4) * EPS)
        if rank < n:
            error = RankError(f"{_NEEDS}, but A is rank-deficient: rank {rank} of {n}. {_INSTEAD}")
            error.position = int(position)
            raise error
    return Factors(_in_panels(A.mT), _in_panels(Q[:, :, ::-1]), L, norm, True)


def _in_panels(Q: Floats) -> Floats:
    wide = np.zeros((*Q.shape[:2], -(-Q.shape[2] // PANEL) * PANEL))
    wide[:, :, : Q.shape[2]] = Q
    return wide


_NEEDS = "method 'dpbb' needs independent columns"
_INSTEAD = "The default method, 'exact', takes any shape and rank"


def decide(
    factors: Factors, B: Floats, levels: Floats, x: Array, sse: Floats, bound: Floats
) -> None:
    """Fill x, its SSE and a lower bound for each row of B. There is one A, or one for each row.

    DPBB's bound is the least SSE that it foresaw for any decision that it turned down.
    """
    m, n = B.shape[1], len(levels)
    heights = m, n + PANEL, m + PANEL, BOUND + 1
    _decide(factors, B, levels, Work(*(lane_matrix(h, GROUP) for h in heights)), x, sse, bound)


@kernel
def _decide(
    factors: Factors, B: Floats, levels: Floats, work: Work, x: Array, sse: Floats, bound: Floats
) -> None:
    (AT, Q, L, norm, orthogonal), (given, X, fitted, tally) = factors, work
    m, n, reach, group = B.shape[1], len(levels), 0.0, GROUP if len(Q) == 1 else 1
    for d in range(n):
        reach = max(reach, -levels[d, 0], levels[d, -1])
    for first in range(0, len(B), group):
        count, own = min(group, len(B) - first), first if len(Q) > 1 else 0
        triangle, size = L[own if len(L) > 1 else 0], norm[own] * reach
        _begin(B, first, count, work)
        multiply_transposed(Q[own], given, n, count, X)
        for d in range(n):
            for line in range(d, group * m // WIDTH, n):  # The next group arrives meanwhile.
                prefetch(B, (first + group) * m + line * WIDTH)
            _aim(triangle, d, X, tally)
            _choose(levels, d, triangle[d, d], TIE * (size if orthogonal else reach), X, tally)
        if _conclude(tally, count, (m + n + 8) * EPS, math.sqrt(n) * size) or not orthogonal:
            multiply_transposed(AT[own], X, m, count, fitted)
            for j in range(0, count, WIDTH):
                square = splat(0.0)
                for i in range(m):
                    residual = load(fitted, i, j) - load(given, i, j)
                    square = square + residual * residual
                store(tally, SSE, j, square)
        for k in range(count):
            i = index(first + k)
            sse[i] = tally[SSE, k]
            bound[i] = min(tally[BOUND, k], tally[SSE, k]) if orthogonal else 0.0
            for d in range(n):
                x[i, d] = X[d, k]


@inner
def _begin(B: Floats, first: int, count: int, work: Work) -> None:
    """Turn `count` rows of B into columns, and open their tally."""
    m, given, tally = B.shape[1], work.given, work.tally
    whole = count & -WIDTH if m >= WIDTH else 0
    for k in range(0, whole, WIDTH):
        for i in range(0, m, WIDTH):
            transpose(B, first + k, min(i, m - WIDTH), given, min(i, m - WIDTH), k)
    for k in range(whole, count):
        for i in range(m):
            given[i, index(k)] = B[index(first + k), i]
    for j in range(0, GROUP, WIDTH):
        square = splat(0.0)
        for i in range(m):
            square = square + load(given, i, j) * load(given, i, j)
        store(tally, SQUARE, j, square)
        store(tally, OUTSIDE, j, square)
        store(tally, PATH, j, 0.0)
        store(tally, RIVAL, j, math.inf)


@inner
def _aim(L: Floats, d: int, X: Floats, tally: Floats) -> None:
    """X holds x above row d, and Qᵀb from there on. Set TARGET to (Qᵀb − Lx)[d] without x_d."""
    a = b = c = e = splat(0.0)
    for i in range(d):
        a, b = a + load(X, i, 0) * L[d, i], b + load(X, i, WIDTH) * L[d, i]
        c, e = c + load(X, i, 2 * WIDTH) * L[d, i], e + load(X, i, 3 * WIDTH) * L[d, i]
    for j, decided in ((0, a), (WIDTH, b), (2 * WIDTH, c), (3 * WIDTH, e)):
        along = load(X, d, j)
        store(tally, OUTSIDE, j, load(tally, OUTSIDE, j) - along * along)
        store(tally, TARGET, j, along - decided)


@inner
def _choose(levels: Floats, d: int, diagonal: float, tie: float, X: Floats, tally: Floats) -> None:
    """Set X[d] to the nearest level, and add its error to PATH and the runner-up's to RIVAL."""
    for j in range(0, GROUP, WIDTH):
        target, chosen, second = load(tally, TARGET, j), splat(levels[d, 0]), splat(math.inf)
        nearest = _magnitude(target - diagonal * levels[d, 0])
        for place in range(1, levels.shape[1]):
            if levels[d, place] > levels[d, place - 1]:
                miss = _magnitude(target - diagonal * levels[d, place])
                lead = miss + tie
                beaten = where_less(lead, nearest, nearest, miss)
                second = where_less(beaten, second, beaten, second)
                chosen = where_less(lead, nearest, splat(levels[d, place]), chosen)
                nearest = where_less(lead, nearest, miss, nearest)
        path, rival = load(tally, PATH, j), load(tally, RIVAL, j)
        other = path + second * second
        store(X, d, j, chosen)
        store(tally, RIVAL, j, where_less(other, rival, other, rival))
        store(tally, PATH, j, path + nearest * nearest)


@inner
def _magnitude(lanes: Any) -> Any:
    return where_less(lanes, splat(0.0), 0.0 - lanes, lanes)


@inner
def _conclude(tally: Floats, count: int, precision: float, reach: float) -> bool:
    """Fill in SSE and BOUND, and say whether cancellation has spoilt any SSE."""
    spoilt = False
    for k in range(count):
        square = tally[SQUARE, k]
        least = max(tally[OUTSIDE, k] - precision * square, 0.0) + tally[RIVAL, k] * (1 - precision)
        norm = max(math.sqrt(least) - precision * (reach + math.sqrt(square)), 0.0)
        tally[SSE, k], tally[BOUND, k] = tally[OUTSIDE, k] + tally[PATH, k], norm * norm
        spoilt |= tally[SSE, k] < CANCELLING * square
    return spoilt
