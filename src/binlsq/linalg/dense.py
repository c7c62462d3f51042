"""Cholesky factors and inverses of small matrices, which LAPACK's call overhead would dominate.

Matrices come from `lane_matrix`, and `size` is a whole number of lanes. Of a symmetric matrix
only the upper triangle counts. Everything is built on one product of 4 rows by 8 columns.
"""

import math
from typing import Any

from binlsq.runtime.arrays import Floats
from binlsq.runtime.jit import inner, subroutine
from binlsq.runtime.lanes import WIDTH, index, load, splat, store, total

PANEL = 4


@inner
def _tile(X: Floats, Y: Floats, i: int, j: int, first: int, last: int) -> tuple[Any, ...]:
    """Rows i to i + 3, in the lanes from column j, of X[first:last].T @ Y[first:last]."""
    a = b = c = d = splat(0.0)
    i = index(i)
    for k in range(index(first), last):
        y = load(Y, k, j)
        a, b = a + y * X[k, i], b + y * X[k, i + 1]
        c, d = c + y * X[k, i + 2], d + y * X[k, i + 3]
    return a, b, c, d


@subroutine
def _solve_panel(U: Floats, Y: Floats, i: int, start: int, stop: int, lower: int) -> None:
    """Finish rows i to i + 3 of U⁻ᵀY in place, given the rows above, from column `start` on.

    In its first `lower` columns Y is lower triangular, which spares the products with zeros.
    """
    i = index(i)
    w, x, y, z = 1 / U[i, i], 1 / U[i + 1, i + 1], 1 / U[i + 2, i + 2], 1 / U[i + 3, i + 3]
    for j in range(start, stop, WIDTH):
        a, b, c, d = _tile(U, Y, i, j, j if j < lower else 0, i)
        a = (load(Y, i, j) - a) * w
        b = (load(Y, i + 1, j) - b - a * U[i, i + 1]) * x
        c = (load(Y, i + 2, j) - c - a * U[i, i + 2] - b * U[i + 1, i + 2]) * y
        d = load(Y, i + 3, j) - d - a * U[i, i + 3] - b * U[i + 1, i + 3] - c * U[i + 2, i + 3]
        store(Y, i, j, a)
        store(Y, i + 1, j, b)
        store(Y, i + 2, j, c)
        store(Y, i + 3, j, d * z)


@subroutine
def cholesky(U: Floats, size: int) -> bool:
    """Replace M by U with UᵀU = M, or return False if M is not positive definite."""
    for i in range(0, size, PANEL):
        j = i & -WIDTH
        a, b, c, d = _tile(U, U, i, j, 0, i)
        store(U, i, j, load(U, i, j) - a)
        store(U, i + 1, j, load(U, i + 1, j) - b)
        store(U, i + 2, j, load(U, i + 2, j) - c)
        store(U, i + 3, j, load(U, i + 3, j) - d)
        for row in range(i, i + PANEL):
            pivot = U[row, row]
            if not pivot > 0:
                return False
            line = load(U, row, j) * (1 / math.sqrt(pivot))
            store(U, row, j, line)
            for below in range(row + 1, i + PANEL):
                store(U, below, j, load(U, below, j) - line * U[row, below])
        _solve_panel(U, U, i, j + WIDTH, size, 0)
    return True


@subroutine
def invert(U: Floats, V: Floats, C: Floats, size: int, wide: int) -> None:
    """Set C = Eᵀ(UᵀU)⁻¹E for E = [I B], where V[:, size:wide] holds B. V becomes U⁻ᵀE."""
    for i in range(0, size, PANEL):
        diagonal = i & -WIDTH
        for row in range(i, i + PANEL):
            for j in range(0, diagonal + WIDTH, WIDTH):
                store(V, row, j, 0.0)
            V[row, row] = 1.0
        _solve_panel(U, V, i, 0, diagonal + WIDTH, size)
        if wide > size:
            _solve_panel(U, V, i, size, wide, size)
    for i in range(0, wide, PANEL):
        diagonal = i & -WIDTH
        for j in range(diagonal, wide, WIDTH):
            first = j if j < size else diagonal if i < size else 0
            _store_tile(V, V, i, j, first, size, C)


@inner
def multiply_transposed(X: Floats, Y: Floats, rows: int, columns: int, C: Floats) -> None:
    """Set C[:rows, :columns] from XᵀY[:len(X)]. X and C have room for whole panels."""
    for j in range(0, columns, WIDTH):
        for i in range(0, rows, PANEL):
            _store_tile(X, Y, i, j, 0, len(X), C)


@inner
def _store_tile(X: Floats, Y: Floats, i: int, j: int, first: int, last: int, C: Floats) -> None:
    a, b, c, d = _tile(X, Y, i, j, first, last)
    store(C, i, j, a)
    store(C, i + 1, j, b)
    store(C, i + 2, j, c)
    store(C, i + 3, j, d)


@inner
def subtract(
    Y: Floats, row: int, X: Floats, other: int, times: float, start: int, stop: int
) -> None:
    """Y[row, start:stop] −= times · X[other, start:stop]."""
    for j in range(start, stop, WIDTH):
        store(Y, row, j, load(Y, row, j) - load(X, other, j) * times)


@inner
def dot(Y: Floats, row: int, X: Floats, other: int, start: int, stop: int) -> float:
    """Y[row, start:stop] @ X[other, start:stop]."""
    lanes = splat(0.0)
    for j in range(start, stop, WIDTH):
        lanes = lanes + load(Y, row, j) * load(X, other, j)
    return total(lanes)


@inner
def copy(Y: Floats, row: int, X: Floats, other: int, start: int, stop: int) -> None:
    """Y[row, start:stop] = X[other, start:stop]."""
    for j in range(start, stop, WIDTH):
        store(Y, row, j, load(X, other, j))


@subroutine
def solve_forward(U: Floats, Y: Floats, row: int, size: int) -> None:
    """Replace Y[row] by U⁻ᵀY[row]."""
    for j in range(0, size, WIDTH):
        lanes = load(Y, row, j)
        for i in range(j):
            lanes = lanes - load(U, i, j) * Y[row, i]
        store(Y, row, j, lanes)
        for i in range(j, j + WIDTH):
            value = Y[row, i]
            for k in range(j, i):
                value -= U[k, i] * Y[row, k]
            Y[row, i] = value * (1 / U[i, i])


@subroutine
def solve_backward(U: Floats, Y: Floats, row: int, size: int) -> None:
    """Replace Y[row] by U⁻¹Y[row]."""
    for back in range(size):
        i = index(size - 1 - back)
        after = (i & -WIDTH) + WIDTH
        value = Y[row, i] - dot(Y, row, U, i, after, size)
        for k in range(i + 1, after):
            value -= U[i, k] * Y[row, k]
        Y[row, i] = value * (1 / U[i, i])
