"""Walks through the lattice points v that lie in a box times a ball.

The first coordinates of v obey |vᵢ| ≤ hᵢ, the next have a norm of at most `reach`, and any others
are zero. Fixing the coefficients from the last down to k fixes w, the part of v orthogonal to the
first k basis vectors. Two tests prune: ‖w‖² ≤ ‖h‖² + reach², as in a sphere decoder, and

    ‖w‖² = w·v ≤ Σ hᵢ|wᵢ| + reach·‖w in the ball's coordinates‖,

which is Hölder's inequality.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.runtime.arrays import EPS, Floats, Ints
from binlsq.runtime.jit import kernel

# Covers the rounding in the walk's own sums, whose terms are about the size of the radius.
LEAST_SLACK = 1e-9


class Walk(NamedTuple):
    """A walk in progress. Row k + 1 of the running arrays is what level k starts from."""

    triangle: Floats  # The basis vectors as rows, in the coordinates of `axes`.
    axes: Floats  # Orthonormal rows, with the box's coordinates multiplied by h.
    edges: Floats  # h².
    bounds: Floats  # The most that ‖w‖² may be at each level.
    targets: Floats
    parts: Floats  # w, scaled like `axes`.
    lengths: Floats  # ‖w‖².
    coefficients: Floats
    strides: Floats  # From each coefficient to its next value, in a zigzag around the best.
    state: Ints  # The level (n at the end), and whether the walk stands on a point.


def begin(axes: Floats, triangle: Floats, halves: Floats, rank: int) -> Walk:
    """The walk for the QR factors of the basis vectors followed by the target, as columns."""
    n = len(halves)
    scaled = np.ascontiguousarray(axes[: n + rank].T)
    scaled[:, :n] *= halves
    targets, parts = np.zeros((n + 1, n)), np.zeros((n + 1, n + rank))
    lengths, state = np.zeros(n + 1), np.array([n - 1, 0])
    targets[n], parts[n] = triangle[:n, n], -triangle[n, n] * scaled[n]
    lengths[n] = triangle[n, n] ** 2
    rows = np.ascontiguousarray(triangle[:n, :n].T)
    return Walk(
        rows,
        scaled,
        halves**2,
        np.zeros(n),
        targets,
        parts,
        lengths,
        np.zeros(n),
        np.zeros(n),
        state,
    )


def slack_of(triangle: Floats, radius: float) -> float:
    """How far rounding can move a point within `radius` of the target.

    Householder's QR is exact for columns that are each moved by a few roundings of their norm.
    """
    n = len(triangle) - 1
    inverse = np.abs(np.linalg.inv(triangle[:n, :n]))
    largest = np.append(inverse @ (2 * radius + np.abs(triangle[:n, n])), 1.0)
    return LEAST_SLACK + 8 * (n + 8) * EPS * float(np.linalg.norm(triangle, axis=0) @ largest)


@kernel
def advance(walk: Walk, reach: float, slack: float, budget: int) -> int:
    """Walk on to the next point, or for `budget` nodes; return the nodes visited.

    A stride of zero marks a level that has just been entered.
    """
    triangle, axes, edges, bounds, targets, parts, lengths, coefficients, strides, state = walk
    n, k, nodes, found = len(edges), state[0], 0, False
    while k < n and nodes < budget and not found:
        stride, pivot = strides[k], triangle[k, k]
        if stride == 0:
            best = targets[k + 1, k] / pivot
            coefficients[k] = np.rint(best)
            strides[k] = 1.0 if best > coefficients[k] else -1.0
        else:
            coefficients[k] += stride
            strides[k] = -stride - math.copysign(1.0, stride)
        coefficient = coefficients[k]
        offset = coefficient * pivot - targets[k + 1, k]
        length = lengths[k + 1] + offset * offset
        if not length <= bounds[k]:
            strides[k] = 0.0
            k += 1
            continue
        nodes += 1
        box = ball = 0.0
        for i in range(np.uint64(n)):
            parts[k, i] = part = parts[k + 1, i] + offset * axes[k, i]
            box += abs(part)
        for i in range(np.uint64(n), np.uint64(parts.shape[1])):
            parts[k, i] = part = parts[k + 1, i] + offset * axes[k, i]
            ball += part * part
        if length > box + reach * math.sqrt(ball) + slack * (1.0 + length):
            continue
        if k == 0:
            found = math.sqrt(ball) <= reach + slack
            for j in range(n):
                found &= abs(parts[0, j]) <= edges[j] * (1.0 + slack)
            continue
        for i in range(np.uint64(k)):
            targets[k, i] = targets[k + 1, i] - coefficient * triangle[k, i]
        lengths[k] = length
        k -= 1
    state[0], state[1] = k, found
    return nodes
