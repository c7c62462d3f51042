"""AᵀA, formed in pieces small enough to keep to a time limit."""

import numpy as np

from binlsq.model.run import Run
from binlsq.runtime.arrays import Floats

# Multiplications between two looks at the clock, in a dense product and in a sparse one.
DENSE_PIECE = 1_500_000_000
SPARSE_PIECE = 4_000_000
# A dense product does about this many multiplications in the time that a sparse one does one.
DENSE_ADVANTAGE = 200


def dense_gram(run: Run) -> Floats:
    """AᵀA as an n×n array."""
    A = run.problem.A
    m, n = A.shape
    height = max(1, min(DENSE_PIECE // (n * n), SPARSE_PIECE // n))
    if run.problem.sparse:
        A = A.tocsr()
        work = float(np.square(np.diff(A.indptr), dtype=float).sum())
        if work * DENSE_ADVANTAGE < m * n * n and work < 4 * SPARSE_PIECE:
            return np.ascontiguousarray((A.T @ A).toarray().T)
    elif m <= height:
        return A.T @ A
    gram = np.zeros((n, n))
    for top in range(0, m, height):
        block = A[top : top + height]
        block = block.toarray() if run.problem.sparse else block
        gram += block.T @ block
        run.tick()
    return gram


def squared_norms(run: Run) -> Floats:
    """The diagonal of AᵀA."""
    A = run.problem.A
    run.tick()
    if run.problem.sparse:
        norms = np.ones(A.shape[0]) @ type(A)((A.data**2, A.indices, A.indptr), A.shape)
    else:
        norms = np.einsum("ij,ij->j", A, A)
    run.tick()
    return norms
