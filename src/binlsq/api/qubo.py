"""The problem as annealers take it."""

from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.checks import check_problem
from binlsq.runtime.arrays import Matrix


class Qubo(NamedTuple):
    """The objective x @ Q @ x + offset, for x in {0,1}ⁿ."""

    Q: Matrix
    offset: float


def to_qubo(A: Any, b: Any, *, values: Any = (0, 1), weights: Any = None, cost: Any = None) -> Qubo:
    """Q and offset with x @ Q @ x + offset equal to `solve`'s objective, for x in {0,1}ⁿ.

    Q is symmetric, and a CSR array if A is sparse. With other `values`, x[i] = 0 stands for the
    lower of unknown i's two levels and x[i] = 1 for the higher.
    """
    problem = check_problem(A, b, values, weights, cost)
    if problem.counts.max() > 2:
        raise InputError(
            f"values has {problem.counts.max()} levels, but a QUBO has two for each unknown"
        )
    low, step = problem.levels[:, 0], problem.levels[:, -1] - problem.levels[:, 0]
    columns, rest = problem.A * step, problem.b - problem.A @ low
    # x² = x puts the linear terms on the diagonal.
    linear = problem.cost[:, -1] - problem.cost[:, 0] - 2 * (columns.T @ rest)
    Q = columns.T @ columns
    if problem.sparse:
        import scipy.sparse

        Q = (Q + scipy.sparse.diags_array(linear)).tocsr()
    else:
        Q[np.diag_indices(problem.n)] += linear
    with np.errstate(over="ignore"):
        Q = Q * problem.unit * problem.unit
        offset = float(rest @ rest + problem.cost[:, 0].sum()) * problem.unit * problem.unit
    if not (np.isfinite(Q.data if problem.sparse else Q).all() and np.isfinite(offset)):
        raise InputError("A and b are too large for a QUBO: their squares overflow")
    return Qubo(Q, offset)
