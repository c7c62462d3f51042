"""The quick tree: a sorted Cholesky factor of AᵀA with a ridge, which costs microseconds.

With p = x − middle and |p| ≤ h, adding δ·p² for each unknown changes the objective by δ·h² less a
penalty δ·(h² − p²) ≥ 0, which vanishes if there are two levels. The ridge δ makes any rank do, and
shrinks the tree. The weakest column is eliminated first, and so is searched last, as in the
sorted QR decomposition of MIMO detectors.
"""

import math
from typing import NamedTuple

from binlsq.linalg.dense import multiply_transposed, subtract
from binlsq.runtime.arrays import EPS, TINY, Floats, Ints
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.lanes import WIDTH, index, lane_matrix, load, splat, store
from binlsq.search.solution_pool import DenseProblem
from binlsq.search.tree import Tree

# δ over the column's squared norm, for two levels. It acts like a noise level: more suits low SNR.
RIDGE = 0.12

# The rows of `Basis.vectors`. All but the last have an entry for each unknown.
HALF, MIDDLE, LIVE, SPACING, SQUARE, SHIFT, PIVOT, LINEAR, FITTED = range(9)


class Basis(NamedTuple):
    """What `factorise` leaves for `project`.

    Attributes:
        A: Padded to whole lanes, without the columns of unknowns that have one level.
        rows: The Gram matrix, each row of which becomes its unknown's row of the factor.
        vectors: Its row FITTED is A @ middle.
    """

    A: Floats
    rows: Floats
    vectors: Floats


def new_basis(m: int, n: int) -> Basis:
    return Basis(lane_matrix(m, n), lane_matrix(n + WIDTH, n), lane_matrix(FITTED + 1, max(m, n)))


@kernel
def factorise(model: DenseProblem, counts: Ints, basis: Basis, tree: Tree) -> None:
    """Fill in the tree's order and factor. This ignores b and the cost."""
    (m, n), (A, rows, vectors), steps = model.A.shape, basis, tree.steps
    for j in range(n):
        vectors[HALF, j] = half = (model.levels[j, -1] - model.levels[j, 0]) / 2
        vectors[MIDDLE, j], vectors[LIVE, j] = model.levels[j, 0] + half, counts[j] > 1
    for i in range(m):
        fitted = 0.0
        for j in range(n):
            A[i, j] = model.A[i, j] * vectors[LIVE, j]
            fitted += model.A[i, j] * vectors[MIDDLE, j]
        vectors[FITTED, i] = fitted
    multiply_transposed(A, A, n, n, rows)
    for j in range(n):
        square, gaps = rows[j, j], float(max(counts[j] - 1, 1))
        vectors[SHIFT, j] = shift = RIDGE * square / (gaps * gaps)
        vectors[PIVOT, j], vectors[SPACING, j] = (
            square + shift,
            (vectors[HALF, j] / gaps) ** 2 + TINY,
        )
        for i in range(m if counts[j] == 1 else 0):
            square += model.A[i, j] * model.A[i, j]
        vectors[SQUARE, j] = square
    tree.header[0].depth = n
    for done in range(n):
        _eliminate(basis, tree, n, index(n - 1 - done))
    for j in range(n):
        step = steps[j]
        step.low, step.high = 0, counts[index(step.unknown)] - 1
        for d in range(j + 1, n):
            tree.factor[j, index(d)] = rows[index(steps[index(d)].unknown), index(step.unknown)]


@inner
def _eliminate(basis: Basis, tree: Tree, n: int, d: int) -> None:
    """Give depth d to the weakest unknown left, and find its row from those of greater depth."""
    rows, vectors, steps = basis.rows, basis.vectors, tree.steps
    weakest, least = 0, math.inf
    for j in range(n):
        strength = vectors[PIVOT, j] * vectors[SPACING, j]
        weakest, least = j if strength < least else weakest, strength if strength < least else least
    weakest = index(weakest)
    pivot = vectors[PIVOT, weakest]
    root = math.sqrt(pivot) if pivot > TINY * TINY else 0.0
    steps[d].unknown, steps[d].diagonal, scale = weakest, root, 1 / root if root else 0.0
    for j in range(0, n, WIDTH):
        even, odd = load(rows, weakest, j), splat(0.0)
        for deeper in range(d + 1, n):
            other = index(steps[index(deeper)].unknown)
            even, odd = odd, even - load(rows, other, j) * rows[other, weakest]
        row = (even + odd) * scale
        store(rows, weakest, j, row)
        store(vectors, PIVOT, j, load(vectors, PIVOT, j) - row * row)
    vectors[PIVOT, weakest] = math.inf


@kernel
def project(model: DenseProblem, basis: Basis, tree: Tree) -> float:
    """Finish the tree for the model's b and cost, and return `Problem.size`."""
    (m, n), header, vectors = model.A.shape, tree.header[0], basis.vectors
    square, given, solved = 0.0, 0.0, 0.0
    for j in range(0, n, WIDTH):
        lanes, square, given = splat(0.0), 0.0, 0.0
        for i in range(m):
            residual = model.b[i] - vectors[FITTED, i]
            lanes = lanes + load(basis.A, i, j) * residual
            square, given = square + residual * residual, given + model.b[i] * model.b[i]
        store(vectors, LINEAR, j, lanes)
    size, span, lift, price, dearest = 0.0, 0.0, 0.0, 0.0, 0.0
    for done in range(n):
        d = index(n - 1 - done)
        step = tree.steps[d]
        unknown, cheapest = index(step.unknown), math.inf
        target = vectors[LINEAR, unknown] * (1 / step.diagonal if step.diagonal else 0.0)
        subtract(vectors, LINEAR, basis.rows, unknown, target, 0, n)
        tree.sums[0, d], solved = target, solved + target * target
        half, shift = vectors[HALF, unknown], vectors[SHIFT, unknown]
        for level in range(step.high + 1):
            cheapest = min(cheapest, model.cost[unknown, level])
        for level in range(step.high + 1):
            option = tree.options[d, level]
            option.x = model.levels[unknown, level]
            option.point = point = option.x - model.levels[unknown, 0] - half
            option.penalty = shift * (half - point) * (half + point)
            option.penalty += model.cost[unknown, level] - cheapest
        size += vectors[SQUARE, unknown] * (abs(vectors[MIDDLE, unknown]) + half) ** 2
        span, lift = span + vectors[SQUARE, unknown] * half * half, lift + shift * half * half
        price, dearest = price + cheapest, dearest + abs(cheapest)
    header.offset = square - solved - lift + price
    scale = math.sqrt(n * (span + lift)) + 2 * math.sqrt(square)
    header.drift = 2 * (n + 8) * EPS * (math.sqrt(n * size) + math.sqrt(given)) + TINY
    header.slack = (m + n + 16) * EPS * (scale * scale + dearest) + header.drift**2
    header.tight, header.blocked = True, False
    return math.sqrt(size)
