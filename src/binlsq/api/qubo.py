"""Quadratic unconstrained binary optimisation: solving one, and stating a problem as one."""

import contextlib
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from binlsq.api.solve import solve
from binlsq.errors import InputError
from binlsq.model.checks import check_problem
from binlsq.model.labels import check_labels
from binlsq.model.numeric import as_numbers, is_sparse, require_finite
from binlsq.result import Result
from binlsq.runtime.arrays import Matrix

# A dict's keys may name this many unknowns.
MOST_UNKNOWNS = 10**7


def solve_qubo(Q: Any, **options: Any) -> Result:
    """Find the x in {0,1}ⁿ that minimises x @ Q @ x. That is the objective and the bound.

    Args:
        Q: A square matrix, dense or sparse, which need not be symmetric; or a dict from pairs
            (i, j) to coefficients. If the keys are whole numbers from 0 they are the places in x.
            Any other labels take their places in sorted order, or else as they first appear.
        options: Those of `solve`, such as `time_limit`, `constraints` or `values=(-1, 1)`.
    """
    if refused := options.keys() & {"weights", "covariance", "penalty"}:
        raise InputError(
            f"a QUBO has no equations and is its own penalty, so it takes no {refused.pop()}"
        )
    check_labels(None, None, penalty=Q)
    Q = as_numbers(
        _as_matrix(Q) if isinstance(Q, Mapping) and not is_sparse(Q) else Q,
        "Q",
        real=True,
        keep_sparse=True,
    )
    if Q.ndim != 2 or not 0 < Q.shape[0] == Q.shape[1]:
        raise InputError(f"Q must be a square matrix that is not empty, but its shape is {Q.shape}")
    require_finite(Q, "Q")
    return solve(np.zeros((0, Q.shape[0])), np.zeros(0), penalty=Q / 2 + Q.T / 2, **options)


def _as_matrix(terms: Mapping[Any, Any]) -> Matrix:
    import scipy.sparse

    for key in terms:
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f"Q's keys must be pairs such as (0, 1), not {key!r:.60}")
    labels = list(dict.fromkeys(label for key in terms for label in key))
    if all(isinstance(label, numbers.Integral) and int(label) >= 0 for label in labels):
        place, n = {label: int(label) for label in labels}, max(labels, default=-1) + 1
    else:
        with contextlib.suppress(TypeError):
            labels = sorted(labels)
        place, n = {label: i for i, label in enumerate(labels)}, len(labels)
    if n > MOST_UNKNOWNS:
        raise InputError(f"Q names unknown {n - 1:,}, and at most {MOST_UNKNOWNS:,} are supported")
    entries = as_numbers(list(terms.values()), "Q", real=True)
    if entries.ndim != 1:
        raise InputError("Q's values must be single numbers")
    ends = np.array([[place[i], place[j]] for i, j in terms], np.int64).reshape(-1, 2)
    return scipy.sparse.coo_array((entries, tuple(ends.T)), (n, n))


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
    if problem.sparse:
        from binlsq.api.qubo_array import QuboArray

        Q = QuboArray(Q)
    return Qubo(Q, offset)
