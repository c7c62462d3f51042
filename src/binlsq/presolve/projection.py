"""Takes free real unknowns out of a least-squares problem, and recovers them afterwards."""

from typing import NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.numeric import is_sparse
from binlsq.runtime.arrays import EPS, Array, Bools, Floats, Matrix
from binlsq.runtime.jit import kernel

# Projection makes A dense, and it may then have this many entries.
MOST_ENTRIES = 2 * 10**8
# Up to FEW columns need no singular values, if each keeps this part of its square.
FEW, APART = 8, 1e-4


class Projection(NamedTuple):
    """With the others at z, the best `real` unknowns are start − gain @ z, and the objective is
    ‖A z − b‖² + cost·z + constant."""

    real: Bools
    start: Floats
    gain: Floats
    A: Floats
    b: Floats
    cost: Floats
    constant: float

    def restore(self, z: Array) -> Floats:
        """The whole x for each row of z."""
        x = np.empty((len(z), len(self.real)))
        x[:, ~self.real], x[:, self.real] = z, self.start - z @ self.gain.T
        return x


def pseudo_inverse(A: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis Q of A's columns, and the K with A⁺ = K Qᵀ, at any scale of them."""
    lengths = abs(A).max(axis=0)
    lengths[lengths == 0] = 1.0
    Q, strengths, axes = np.linalg.svd(A / lengths, full_matrices=False)
    rank = np.count_nonzero(strengths > 4 * max(A.shape) * EPS * strengths[0])
    return Q[:, :rank], axes[:rank].T / strengths[:rank] / lengths[:, None]


def absorbed(A: Matrix, b: Floats, cost: Floats, own: Bools) -> tuple[Floats, Floats, float] | None:
    """b, a cost that is zero on `own` and a constant for the same objective, if there are any.

    With A[:, own]ᵀw = cost[own], ‖r‖² + cost·x = ‖r + w/2‖² + (cost − Aᵀw)·x + w·b − ‖w‖²/4.
    """
    if not np.count_nonzero(cost[own]):
        return b, cost, 0.0
    columns = A[:, own].toarray() if is_sparse(A) else A[:, own]
    Q, K = pseudo_inverse(columns)
    w = Q @ (cost[own] @ K)
    left = cost - w @ A
    if (abs(left[own]) > 1e-9 * (abs(w) @ abs(columns) + abs(cost[own]))).any():
        return None
    return b - w / 2, np.where(own, 0.0, left), float(w @ b - w @ w / 4)


def project(A: Matrix, b: Floats, cost: Floats, real: Bools) -> Projection | None:
    """The problem in the unknowns that are not `real`, or None if the cost has no floor."""
    if A.shape[0] * A.shape[1] > MOST_ENTRIES:
        raise InputError(
            f"Real unknowns make A dense, and {A.shape[0]}x{A.shape[1]} is too large for that; "
            "give them a few levels instead"
        )
    A = A.toarray() if is_sparse(A) else A
    if (shifted := absorbed(A, b, cost, real)) is None:
        return None
    (b, cost, constant), listed = shifted, ~real
    columns, others = A.compress(real, 1), A.compress(listed, 1)
    if (count := columns.shape[1]) <= FEW:
        rest, factors = (others.copy(), b.copy()), np.empty((count, len(real) + 1))
        if _sweep_out(columns.copy(), *rest, factors):
            return Projection(
                real, factors[:, -1], factors[:, count:-1], *rest, cost[listed], constant
            )
    Q, K = pseudo_inverse(columns)
    along, target = Q.T @ others, b @ Q
    rest = others - Q @ along, b - Q @ target
    return Projection(real, K @ target, K @ along, *rest, cost[listed], constant)


@kernel
def _sweep_out(columns: Floats, A: Floats, b: Floats, factors: Floats) -> bool:
    """Take the columns out of A and b by modified Gram–Schmidt, unless they are nearly dependent.

    `factors` gets a triangle, and beside it what each column contributes to [A b].
    """
    (m, count), n = columns.shape, A.shape[1]
    for k in range(count):
        row, before = factors[k], 0.0
        for j in range(len(row)):
            row[j] = 0.0
        for i in range(m):
            own = columns[i, k]
            for j in range(k, count):
                row[j] += own * columns[i, j]
            for j in range(n):
                row[count + j] += own * A[i, j]
            row[count + n] += own * b[i]
        for earlier in range(k):
            before += factors[earlier, k] ** 2 * factors[earlier, earlier]
        square = row[k]
        if not max(APART * before, 1e-60) < square < 1e60:
            return False
        for j in range(k + 1, len(row)):
            row[j] /= square
        for i in range(m):
            own = columns[i, k]
            for j in range(k + 1, count):
                columns[i, j] -= own * row[j]
            for j in range(n):
                A[i, j] -= own * row[count + j]
            b[i] -= own * row[count + n]
    for k in range(count - 1, 0, -1):
        for earlier in range(k):
            for j in range(count, count + n + 1):
                factors[earlier, j] -= factors[earlier, k] * factors[k, j]
    return True
