"""The steps before and after LLL, compiled, since a small lattice takes only microseconds in all.

Both factor by modified Gram–Schmidt, whose triangle is as accurate as Householder's.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.runtime.arrays import EPS, Floats
from binlsq.runtime.jit import inner, kernel, subroutine


class Reduced(NamedTuple):
    """basis @ A.T = triangle @ axes, with a lower triangle and orthonormal rows in `axes`.

    Attributes:
        rows: As `lll.reduce` takes them.
        origin, target: A lattice point near b, and where b lies from it along the axes.
    """

    rows: Floats
    basis: Floats
    triangle: Floats
    inverse: Floats
    axes: Floats
    lengths: Floats
    origin: Floats
    target: Floats
    residual: Floats


def new_reduced(m: int, n: int) -> Reduced:
    squares, vectors = np.zeros((3, n, n)), np.zeros((3, n))
    return Reduced(
        np.zeros((n, 2 * n)),
        squares[0],
        squares[1],
        squares[2],
        np.zeros((n, m)),
        vectors[0],
        vectors[1],
        vectors[2],
        np.zeros(m),
    )


@inner
def _remove(vector: Floats, axis: Floats) -> float:
    along = 0.0
    for i in range(len(axis)):
        along += vector[i] * axis[i]
    for i in range(len(axis)):
        vector[i] -= along * axis[i]
    return along


@inner
def _norm(vector: Floats) -> float:
    square = 0.0
    for entry in vector:
        square += entry * entry
    return math.sqrt(square)


@subroutine
def _factor(A: Floats, own: Reduced) -> None:
    """Fill in the triangle and the axes for the basis."""
    for k, axis in enumerate(own.axes):
        for i in range(len(A)):
            total = 0.0
            for j in range(A.shape[1]):
                total += A[i, j] * own.basis[k, j]
            axis[i] = total
        for j in range(k):
            own.triangle[k, j] = _remove(axis, own.axes[j])
        own.triangle[k, k] = length = _norm(axis)
        for i in range(len(A)):
            axis[i] *= 1 / length


@kernel
def begin(A: Floats, own: Reduced) -> bool:
    """Set `rows` for A's columns, the shortest first, and say whether they are independent."""
    (m, n), independent = A.shape, True
    for i in range(m):
        for j in range(n):
            own.lengths[j] += A[i, j] * A[i, j]
    for j in range(n):
        place = 0
        for k in range(n):
            place += own.lengths[k] < own.lengths[j] or (own.lengths[k] == own.lengths[j] and k < j)
        own.basis[place, j] = 1.0
    _factor(A, own)
    for k in range(n):
        for j in range(n):
            own.rows[k, j], own.rows[k, n + j] = own.triangle[k, j], own.basis[k, j]
            independent &= (
                own.triangle[k, k] ** 2 > (1e3 * m * EPS) ** 2 * own.lengths[j] * own.basis[k, j]
            )
    return independent


@kernel
def finish(A: Floats, own: Reduced) -> float:
    """Factor the reduced basis anew. Returns the rounding in that, for a move of unit length."""
    (m, n), error = A.shape, 0.0
    for k in range(n):
        for j in range(n):
            own.basis[k, j] = own.rows[k, n + j]
    _factor(A, own)
    for k in range(n):
        own.inverse[k, k] = 1.0
        for j in range(k):
            for i in range(j + 1):
                own.inverse[k, i] -= own.triangle[k, j] * own.inverse[j, i]
        for i in range(k + 1):
            own.inverse[k, i] /= own.triangle[k, k]
    for k in range(n):
        moved = reach = 0.0
        for j in range(n):
            moved = moved + abs(own.basis[k, j]) * math.sqrt(own.lengths[j])
            reach = reach + own.inverse[j, k] ** 2
        error += moved * moved * reach
    return 4 * (m + n) * EPS * math.sqrt(error * n)


@kernel
def aim(A: Floats, b: Floats, own: Reduced) -> tuple[float, float, float]:
    """Move the origin to Babai's point, so that no digits are lost to a distant b.

    Returns b's distance from it, the part of that outside the lattice's span, and their rounding.
    """
    (m, n), distance, size = A.shape, 0.0, 0.0
    for j in range(n):
        own.origin[j] = 0.0
    for turn in range(2):
        for i in range(m):
            own.residual[i] = b[i]
            for j in range(n):
                own.residual[i] -= A[i, j] * own.origin[j]
        distance = _norm(own.residual)
        for k in range(n):
            own.target[k] = _remove(own.residual, own.axes[k])
        for k in range(-1 if turn else n - 1, -1, -1):
            times = np.rint(own.target[k] / own.triangle[k, k])
            for j in range(n):
                own.target[j] -= times * own.triangle[k, j]
                own.origin[j] += times * own.basis[k, j]
    for j in range(n):
        size += abs(own.origin[j]) * math.sqrt(own.lengths[j])
    return distance, _norm(own.residual), (n + 2) * EPS * (size + _norm(b))
