"""AᵀA, formed in pieces small enough to keep to a time limit."""

from collections.abc import Callable

import numpy as np

from binlsq.runtime.arrays import Floats, Matrix

# Multiplications between two looks at the clock, in a dense product and in a sparse one.
DENSE_PIECE = 1_500_000_000
SPARSE_PIECE = 4_000_000
# A dense product does about this many multiplications in the time that a sparse one does one.
DENSE_ADVANTAGE = 200


def dense_gram(A: Matrix, tick: Callable[[], None]) -> Floats:
    """AᵀA as an n×n array."""
    (m, n), sparse = A.shape, not isinstance(A, np.ndarray)
    height = max(1, min(DENSE_PIECE // (n * n), SPARSE_PIECE // n))
    if sparse:
        A = A.tocsr()
        work = float(np.square(np.diff(A.indptr), dtype=float).sum())
        if work * DENSE_ADVANTAGE < m * n * n and work < 4 * SPARSE_PIECE:
            return np.ascontiguousarray((A.T @ A).toarray().T)
    elif m <= height:
        return A.T @ A
    gram = np.zeros((n, n))
    for top in range(0, m, height):
        block = A[top : top + height]
        block = block.toarray() if sparse else block
        gram += block.T @ block
        tick()
    return gram


def squared_norms(A: Matrix, tick: Callable[[], None]) -> Floats:
    """The diagonal of AᵀA."""
    tick()
    if not isinstance(A, np.ndarray):
        norms = np.ones(A.shape[0]) @ type(A)((A.data**2, A.indices, A.indptr), A.shape)
    else:
        norms = np.einsum("ij,ij->j", A, A)
    tick()
    return norms
