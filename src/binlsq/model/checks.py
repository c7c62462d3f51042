"""Checks the caller's input, once, and turns it into a `Model` and then a `Problem`."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.constraints import StatedRows, rows_for, stated_rows
from binlsq.model.domains import Domains, Integer, Spaced, check_values
from binlsq.model.labels import check_labels
from binlsq.model.numeric import as_numbers, check_vector, is_sparse, require_finite
from binlsq.model.problem import Problem
from binlsq.model.weights import Root, check_weights, precision_of, symmetrised
from binlsq.runtime.arrays import Array, Floats, Matrix

# Data between 2^±SAFE_EXPONENT are used as they are; rescaling costs a copy.
SAFE_EXPONENT = 40


class Model(NamedTuple):
    """Minimise ‖root·(A x − b)‖² + xᴴ·penalty·x + cost·x + constant, as the caller stated it.

    A and b may be complex. `curvature`·x² is what is left of a penalty that has been factored.
    """

    A: Matrix
    b: Array
    domains: Domains
    root: Root | None = None
    cost: Floats | None = None
    rows: StatedRows | None = None
    penalty: Matrix | None = None
    curvature: Floats | None = None
    constant: float = 0.0

    def whitened(self) -> "Model":
        """The same objective with a real A and b, and no root. The unknowns must be real."""
        A, b = self.A, self.b
        if self.root is not None:
            A, b = self.root.whiten(A), self.root.whiten(b[:, None])[:, 0]
        A, b = to_real(A, b)
        return self._replace(A=A, b=b, root=None)


def check_model(
    A: Any,
    b: Any,
    values: Any = (0, 1),
    weights: Any = None,
    cost: Any = None,
    ones: Any = None,
    constraints: Any = (),
    covariance: Any = None,
    penalty: Any = None,
    x0: Any = None,
) -> Model:
    """The model that these arguments of `solve` describe. Of x0 only the labels are checked."""
    labelled = {"weights": weights, "covariance": covariance, "cost": cost, "penalty": penalty}
    check_labels(A, b, values=values, x0=x0, **labelled)
    A, b = check_equations(A, b)
    m, n = A.shape
    domains, root = check_values(values, n), None
    if m:
        root = check_weights(weights, covariance, m)
    else:
        A, b = np.zeros((1, n)), np.zeros(1)
    rows = check_rows(ones, constraints, domains)
    return Model(A, b, domains, root, check_cost(cost, n), rows, check_penalty(penalty, n))


def check_problem(*arguments: Any, **options: Any) -> Problem:
    """The problem for arguments of `check_model` that have listed levels and no penalty."""
    model = check_model(*arguments, **options)
    if not model.domains.listed:
        raise InputError(
            "values must be lists of real levels here, not a wide range, a Real or complex levels"
        )
    return as_problem(model.whitened())


def as_problem(model: Model) -> Problem:
    """The problem for a whitened model with listed levels, whose penalty has been factored."""
    domains, (levels, counts) = model.domains, model.domains.table
    cost = cost_table(model.cost, domains)
    if model.curvature is not None or model.constant:
        cost = cost + (0.0 if model.curvature is None else model.curvature[:, None] * levels**2)
        cost[0] += model.constant
    rows = model.rows and rows_for(model.rows, levels, domains.integers)
    return rescaled(Problem(model.A, model.b, levels, counts, cost, rows))


def check_equations(A: Any, b: Any) -> tuple[Matrix, Array]:
    """A and b. A vector with one number is one equation, and there may be none at all."""
    A = as_numbers(A, "A", keep_sparse=True)
    if A.ndim == 1 and len(A) and as_numbers(b, "b").size == 1:
        A = A[None]
    A = A if A.ndim == 2 and A.shape[0] == 0 < A.shape[1] else check_matrix(A, checked=True)
    return A, check_vector(b, "b", A.shape[0], "row of A")


def check_matrix(A: Any, checked: bool = False) -> Matrix:
    """A as a finite two-dimensional float64 or complex128 array, dense or CSC."""
    A = A if checked else as_numbers(A, "A", keep_sparse=True)
    if A.ndim != 2:
        hint = "; for a stack of matrices use solve_batch" if A.ndim > 2 else ""
        raise InputError(f"A must be a matrix, but its shape is {A.shape}{hint}")
    if 0 in A.shape:
        raise InputError(f"A is empty: its shape is {A.shape}")
    require_finite(A, "A")
    return A


def check_cost(cost: Any, n: int) -> Floats | None:
    """A price for each unknown, from that or from one for all."""
    if cost is None:
        return None
    cost = as_numbers(cost, "cost", real=True)
    return check_vector(np.full(n, cost) if cost.ndim == 0 else cost, "cost", n, "column of A")


def cost_table(cost: Floats | None, domains: Domains) -> Floats:
    """What each level costs."""
    if cost is None:
        return domains.no_cost
    with np.errstate(over="ignore"):
        table = cost[:, None] * domains.table[0]
        if not np.isfinite(np.abs(table).sum()):
            raise InputError("cost is too large: cost @ x overflows")
    return table


def check_rows(ones: Any, constraints: Any, domains: Domains) -> StatedRows | None:
    """The stated rows. `ones` does not count real unknowns."""
    if ones is not None and any(isinstance(own, Integer | Spaced) for own in domains.distinct):
        raise InputError(
            "ones needs unknowns of two levels; limit a sum of integers with constraints"
        )
    if ones is None and isinstance(constraints, tuple) and not constraints:
        return None
    return stated_rows(ones, constraints, domains.table[0])


def check_penalty(penalty: Any, n: int) -> Matrix | None:
    """P as a symmetric matrix, dense or CSC."""
    if penalty is None:
        return None
    precision = precision_of(penalty) if hasattr(getattr(penalty, "dtype", None), "kind") else 0.0
    P = as_numbers(penalty, "penalty", keep_sparse=True)
    if P.shape != (n, n):
        raise InputError(f"penalty must be {n}x{n}, like AᵀA, but its shape is {P.shape}")
    return symmetrised(P, "penalty", precision)


def to_real(A: Matrix, b: Array) -> tuple[Matrix, Floats]:
    """The real system with the same residual norm: imaginary parts become more equations."""
    if A.dtype.kind == "c" or b.dtype.kind == "c":
        b = np.concatenate([b.real, b.imag], axis=-1)
        if is_sparse(A):
            A = sys.modules["scipy.sparse"].vstack([A.real, A.imag], format="csc")
        else:
            A = np.concatenate([A.real, A.imag], axis=-2)
    return (A if is_sparse(A) else _plain(A)), _plain(b)


def _plain(array: Array) -> Floats:
    flags = array.flags
    return array if flags.c_contiguous and flags.writeable and flags.aligned else array.copy("C")


def rescaled(problem: Problem) -> Problem:
    """The same problem, divided by a power of two if its squares could leave a float's range."""
    entries = problem.A.data if problem.sparse else problem.A
    reach = problem.traits.largest
    square = problem.squared_norm * reach * reach + float(np.vdot(problem.b, problem.b))
    if 4.0**-SAFE_EXPONENT < square < 4.0**SAFE_EXPONENT and not problem.priced:
        return problem
    largest = max(float(entries.max()), -float(entries.min())) * reach if entries.size else 0.0
    largest = max(largest, float(np.abs(problem.b).max()))
    if not math.isfinite(largest):
        raise InputError("A and b are too large: times the values and weights, they overflow")
    if problem.priced:
        largest = max(largest, math.sqrt(np.abs(problem.cost).max()))
    exponent = math.frexp(largest)[1]
    if abs(exponent) <= SAFE_EXPONENT:
        return problem
    unit = math.ldexp(1.0, max(exponent - 1, -1022))
    A, b, cost = problem.A / unit, problem.b / unit, problem.cost / unit / unit
    return Problem(A, b, problem.levels, problem.counts, cost, problem.rows, unit)
