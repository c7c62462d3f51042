"""Turns a quadratic program back into least squares, by undoing its auxiliary unknowns.

A modelling tool writes ‖Ax − b‖² as tᵀt with the equations t = Ax − b. A free real unknown that is
in one equation and no inequality is replaced by what that equation says.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from binlsq.model.domains import Integer, Real
from binlsq.runtime.arrays import Bools, Floats, Ints, Matrix

# A matrix with more than this part of its entries filled goes to the solver as a dense one.
DENSE = 0.25


class QuadraticProgram(NamedTuple):
    """Minimise ½zᵀPz + q·z with E z = e, F z ≤ f and low ≤ z ≤ high."""

    P: Matrix
    q: Floats
    E: Matrix
    e: Floats
    F: Matrix
    f: Floats
    low: Floats
    high: Floats
    whole: Bools


class LeastSquares(NamedTuple):
    """Arguments of `solve`, whose objective plus `constant` is the program's at z = T x + start."""

    A: Matrix
    b: Floats
    options: dict[str, Any]
    constant: float
    T: Matrix
    start: Floats


def as_least_squares(program: QuadraticProgram) -> LeastSquares | None:
    """None if some unknown's limits leave it no value."""
    if (plain := _of_residuals(program)) is not None:
        return plain
    P, E, F = (sp.csr_array(matrix) for matrix in (program.P, program.E, program.F))
    for matrix in (P, E, F):
        matrix.eliminate_zeros()
    low, high, general = _bounds(program, F)
    if (low > high).any():
        return None
    n, F, f = len(low), F[general], program.f[general]
    free = (
        ~program.whole
        & (low == -np.inf)
        & (high == np.inf)
        & (np.bincount(F.indices, minlength=n) == 0)
    )
    gone, rows, pivots = _defined(
        E, free & (np.bincount(E.indices, minlength=n) == 1), P.diagonal()
    )
    kept, others = np.setdiff1d(np.arange(n), gone), np.setdiff1d(np.arange(E.shape[0]), rows)
    T = sp.vstack([sp.eye_array(len(kept)), sp.diags_array(-1 / pivots) @ E[rows][:, kept]], "csr")
    T, start = T[np.append(kept, gone).argsort()], np.zeros(n)
    start[gone] = program.e[rows] / pivots
    squared = np.flatnonzero((np.diff(P.indptr) == 1) & (P.diagonal() > 0))
    root = np.sqrt(P.diagonal()[squared] / 2)
    rest = sp.diags_array(1.0 - np.isin(np.arange(n), squared))
    A = sp.diags_array(root) @ T[squared]
    b = -root * start[squared] - program.q[squared] / (2 * root)
    P, q = rest @ P / 2, rest @ program.q
    constant = float(start @ (P @ start + q) - (program.q[squared] ** 2 / (4 * root**2)).sum())
    options: dict[str, Any] = {"values": _values(low[kept], high[kept], program.whole[kept])}
    if (cost := (2 * P @ start + q) @ T).any():
        options["cost"] = cost
    if P.count_nonzero():
        options["penalty"] = T.T @ (P + P.T) @ T / 2
    if len(others) + len(f):
        limits = np.append(program.e[others], -np.inf + 0 * f), np.append(program.e[others], f)
        options["constraints"] = LinearConstraint(
            sp.vstack([E[others], F], "csr")[:, kept], *limits
        )
    return LeastSquares(
        A.toarray() if A.nnz > DENSE * np.prod(A.shape) else A, b, options, constant, T, start
    )


def _of_residuals(program: QuadraticProgram) -> LeastSquares | None:
    """A dense sum of squares and nothing else, for which sparse algebra would outlast the solve."""
    P, E, low, high, whole = program.P, program.E, program.low, program.high, program.whole
    if len(program.f) or program.q.any() or (P.format, E.format) != ("csc", "csc"):
        return None
    (m, n), squared = E.shape, np.diff(P.indptr) > 0
    gone, kept = squared.nonzero()[0], (~squared).nonzero()[0]
    if not (0 < len(gone) == m == P.nnz < n and DENSE * m * (n - m) < E.nnz - m):
        return None
    E = E.toarray()
    pivots, (low, high) = E[np.arange(m), gone], _rounded(low, high, whole)
    diagonal = (P.indices == gone) & (P.data > 0) & (pivots != 0)
    free = ~whole[gone] & (high[gone] == np.inf) & (low[gone] == -np.inf)
    if not (diagonal & free).all() or np.count_nonzero(E[:, gone]) > m or (low > high).any():
        return None
    T, start, root = np.zeros((n, n - m)), np.zeros(n), np.sqrt(P.data / 2)
    T[kept, np.arange(n - m)], start[gone] = 1.0, program.e / pivots
    T[gone] = E[:, kept] / -pivots[:, None]
    values = _values(low[kept], high[kept], whole[kept])
    return LeastSquares(
        root[:, None] * T[gone], -root * start[gone], {"values": values}, 0.0, T, start
    )


def _bounds(program: QuadraticProgram, F: Matrix) -> tuple[Floats, Floats, Ints]:
    """The limits, with the inequalities on one unknown among them; and the other inequalities."""
    low, high, single = program.low.copy(), program.high.copy(), np.diff(F.indptr) == 1
    places, entries = F.indices[F.indptr[:-1][single]], F.data[F.indptr[:-1][single]]
    ends = program.f[single] / entries
    np.maximum.at(low, places[entries < 0], ends[entries < 0])
    np.minimum.at(high, places[entries > 0], ends[entries > 0])
    low, high = _rounded(low, high, program.whole)
    return low, high, np.flatnonzero(~single & np.isfinite(program.f))


def _rounded(low: Floats, high: Floats, whole: Bools) -> Floats:
    return np.where(whole, [np.ceil(low - 1e-9), np.floor(high + 1e-9)], [low, high])


def _defined(E: Matrix, candidates: Bools, curvature: Floats) -> tuple[Ints, Ints, Floats]:
    """One candidate from each equation with any, squared if possible; with its row and entry."""
    entries = E.tocoo()
    order = np.lexsort((curvature[entries.col] == 0, entries.row))
    order = order[candidates[entries.col[order]]]
    order = order[np.unique(entries.row[order], return_index=True)[1]][: len(candidates) - 1]
    return entries.col[order], entries.row[order], entries.data[order]


def _values(low: Floats, high: Floats, whole: Bools) -> Any:
    kinds = list(zip(whole.tolist(), low.tolist(), high.tolist(), strict=True))
    domains = {own: (Integer if own[0] else Real)(*own[1:]) for own in set(kinds)}
    if set(kinds) == {(True, 0, 1)}:
        return (0, 1)
    return [domains[own] for own in kinds]
