"""Lattice reduction: LLL with the deep insertions of Schnorr and Euchner (1994).

Row k of `rows` is basis vector k: n coordinates, which form a lower triangle L, and then its n
integer coefficients. Only the coefficients are kept afterwards, and any of them give the same
lattice, so rounding here can cost speed but never an answer.
"""

import math

import numpy as np

from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import inner, kernel

# A vector moves up if that shrinks a squared pivot to this part: basis quality against swaps.
SHRINK = 0.99
# Coefficients are whole numbers held in floats. Below this, every step on them was exact.
LARGEST_COEFFICIENT = 2.0**40
# What `reduce` leaves as the position when a coefficient grew past that.
OVERFLOW = -1


@kernel
def reduce(rows: Floats, position: Ints, depth: int, budget: int) -> int:
    """Reduce on from row position[0] until it is n or `budget` is spent; return the work.

    A vector may jump up to `depth` places; a depth of 1 is plain LLL.
    """
    n, k, work = len(rows), position[0], 0
    while 0 <= k < n and work < budget:
        subtractions = _shorten(rows, k)
        if subtractions < 0:
            k = OVERFLOW
            break
        place, length = k, rows[k, k] * rows[k, k]
        for i in range(k - 1, max(k - depth, 0) - 1, -1):
            length += rows[k, i] * rows[k, i]
            if length < SHRINK * rows[i, i] * rows[i, i]:
                place = i
        for i in range(k, place, -1):
            _swap(rows, i)
        work += n * (2 + subtractions // 4 + k - place)
        k = k + 1 if place == k else max(place, 1)
    position[0] = k
    return work


@inner
def _shorten(rows: Floats, k: int) -> int:
    """Make |L[k, j]| ≤ |L[j, j]| / 2 for j < k. Return the rows subtracted, or −1 on overflow."""
    row, subtractions, large = rows[k], 0, 0
    for j in range(k - 1, -1, -1):
        if abs(row[j]) > 0.501 * abs(rows[j, j]):
            other, times = rows[j], np.rint(row[j] / rows[j, j])
            for i in range(len(row)):
                row[i] -= times * other[i]
                large += (i >= len(rows)) & (abs(row[i]) > LARGEST_COEFFICIENT)
            subtractions += 1
    return -1 if large else subtractions


@inner
def _swap(rows: Floats, k: int) -> None:
    """Exchange rows k − 1 and k, and rotate the coordinates so that L is triangular again."""
    upper, lower = rows[k - 1], rows[k]
    for i in range(len(upper)):
        upper[i], lower[i] = lower[i], upper[i]
    length = math.sqrt(upper[k - 1] * upper[k - 1] + upper[k] * upper[k])
    cos, sin = upper[k - 1] / length, upper[k] / length
    for i in range(k - 1, len(rows)):
        first, second = rows[i, k - 1], rows[i, k]
        rows[i, k - 1], rows[i, k] = cos * first + sin * second, cos * second - sin * first
    upper[k] = 0.0
