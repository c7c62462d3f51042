"""Checks the caller's input, once, and turns it into a `Problem`."""

import functools
import math
import sys
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.constraints import check_constraints
from binlsq.model.numeric import as_numbers, is_sparse, require_finite
from binlsq.model.problem import REMEMBERED_LEVELS, Problem
from binlsq.runtime.arrays import Array, Floats, Ints, Matrix

# More levels than this make a continuous problem, and the search scans them at every node.
MOST_LEVELS = 1024
# Newton's method takes fourth powers of the levels' spacing, which must stay within a float.
LARGEST_LEVEL = 1e30
# Data between 2^±SAFE_EXPONENT are used as they are; rescaling costs a copy.
SAFE_EXPONENT = 40


class Unknowns(NamedTuple):
    """The `levels`, `counts` and `cost` of a `Problem`."""

    levels: Floats
    counts: Ints
    cost: Floats


def check_problem(
    A: Any,
    b: Any,
    values: Any = (0, 1),
    weights: Any = None,
    cost: Any = None,
    ones: Any = None,
    constraints: Any = (),
) -> Problem:
    """The problem that these arguments of `solve` describe."""
    _require_same_labels(A, b)
    A = check_matrix(A)
    m, n = A.shape
    b = check_vector(b, "b", m, "row of A")
    unknowns = check_unknowns(values, cost, n)
    rows = check_constraints(ones, constraints, unknowns.levels)
    root = check_weights(weights, m)
    if root is not None:
        A, b = whiten(root, A), whiten(root, b[:, None])[:, 0]
    A, b = to_real(A, b)
    return rescaled(Problem(A, b, *unknowns, rows))


def check_matrix(A: Any) -> Matrix:
    """A as a finite two-dimensional float64 or complex128 array, dense or CSC."""
    A = as_numbers(A, "A", keep_sparse=True)
    if A.ndim != 2:
        hint = "; for a stack of matrices use solve_batch" if A.ndim > 2 else ""
        raise InputError(f"A must be a matrix, but its shape is {A.shape}{hint}")
    if 0 in A.shape:
        raise InputError(f"A is empty: its shape is {A.shape}")
    require_finite(A, "A")
    return A


def check_vector(vector: Any, name: str, length: int, each: str, real: bool = False) -> Array:
    """A finite vector, given as one, as a row or as a column."""
    array = as_numbers(vector, name, real=real)
    if array.ndim > 2 or array.size != length or (array.ndim == 2 and 1 not in array.shape):
        hint = "; for many b use solve_batch" if name == "b" and array.ndim > 1 else ""
        raise InputError(
            f"{name} must have {length} entries, one for each {each}, "
            f"but its shape is {array.shape}{hint}"
        )
    array = array.reshape(length)
    require_finite(array, name)
    return array


def check_unknowns(values: Any, cost: Any, n: int) -> Unknowns:
    """The table of each unknown's levels, and what each level costs."""
    usual = type(values) is tuple and len(values) * n <= REMEMBERED_LEVELS
    if usual and all(type(level) in (int, float) for level in values):
        unknowns = _remembered_unknowns(values, n)
    else:
        unknowns = _free_of_cost(values, n)
    if cost is None:
        return unknowns
    with np.errstate(over="ignore"):
        table = check_vector(cost, "cost", n, "column of A", real=True)[:, None] * unknowns.levels
        if not np.isfinite(np.abs(table).sum()):
            raise InputError("cost is too large: cost @ x overflows")
    return unknowns._replace(cost=table)


def _free_of_cost(values: Any, n: int) -> Unknowns:
    if isinstance(values, str | bytes | dict) or not np.iterable(values):
        raise InputError(f"values must be a sequence of levels, such as (0, 1), not {values!r}")
    if isinstance(values, range) and len(values) > MOST_LEVELS:
        raise InputError(f"values has {len(values)} levels; at most {MOST_LEVELS} are supported")
    values = list(values.to_numpy() if hasattr(values, "to_numpy") else values)
    if values and np.iterable(values[0]) and not isinstance(values[0], str | bytes):
        if len(values) != n:
            raise InputError(f"values has levels for {len(values)} unknowns, but A has {n} columns")
        each = [_check_levels(own, f"values[{i}]") for i, own in enumerate(values)]
        counts = np.array([len(own) for own in each], dtype=np.int64)
        most = int(counts.max())
        levels = np.array([own + own[-1:] * (most - len(own)) for own in each])
    else:
        shared = _check_levels(values, "values")
        counts, levels = np.empty(n, np.int64), np.empty((n, len(shared)))
        counts[:], levels[:] = len(shared), shared
    return Unknowns(levels, counts, np.zeros(levels.shape))


_remembered_unknowns = functools.lru_cache(maxsize=32)(_free_of_cost)


def _check_levels(levels: Any, name: str) -> list[float]:
    array = as_numbers(list(levels) if isinstance(levels, set) else levels, name, real=True)
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name} must be a non-empty sequence of levels, such as (0, 1)")
    distinct = sorted(set(array.tolist()))
    if not all(map(math.isfinite, distinct)):
        require_finite(array, name)
    if not all(1 / LARGEST_LEVEL <= abs(level) <= LARGEST_LEVEL for level in distinct if level):
        raise InputError(
            f"{name} must be 0 or between {1 / LARGEST_LEVEL:g} and {LARGEST_LEVEL:g} in size; "
            "scale the columns of A instead"
        )
    if len(distinct) > MOST_LEVELS:
        raise InputError(f"{name} has {len(distinct)} levels; at most {MOST_LEVELS} are supported")
    return distinct


def check_weights(weights: Any, m: int) -> Array | None:
    """A root of the weights: a vector w with W = diag(w)², or a matrix S with W = SᴴS."""
    if weights is None:
        return None
    if is_sparse(weights) and weights.shape == (m, m):
        diagonal = weights.diagonal()
        if np.count_nonzero(diagonal) == weights.count_nonzero():
            weights = diagonal
    W = as_numbers(weights, "weights")
    if W.shape != (m, m) or m == 1:
        each = f"row of A (or be a {m}x{m} matrix)"
        w = check_vector(W, "weights", m, each, real=True)
        if (w < 0).any():
            raise InputError(f"weights[{w.argmin()}] is negative: {w.min():g}")
        return np.sqrt(w)
    require_finite(W, "weights")
    # An inverted covariance is symmetric only to its rounding.
    if np.abs(W - W.conj().T).max() > 1e-8 * np.abs(W).max():
        raise InputError("weights must be a symmetric (Hermitian) matrix")
    W = (W + W.conj().T) / 2
    try:
        return np.linalg.cholesky(W).conj().T
    except np.linalg.LinAlgError:
        spectrum, axes = np.linalg.eigh(W)
    if spectrum[0] < -1e-12 * m * spectrum[-1]:
        raise InputError(
            f"weights must be positive semidefinite, but has the eigenvalue {spectrum[0]:g}"
        )
    return np.sqrt(np.maximum(spectrum, 0.0))[:, None] * axes.conj().T


def whiten(root: Array, A: Matrix) -> Matrix:
    """Multiply the rows of A, or of each matrix in a stack, by the root of the weights."""
    with np.errstate(over="ignore", invalid="ignore"):
        if root.ndim == 2:
            return root @ A
        return A.multiply(root[:, None]).tocsc() if is_sparse(A) else root[:, None] * A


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
    square = float(np.vdot(entries, entries)) * reach * reach + float(np.vdot(problem.b, problem.b))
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


def _require_same_labels(A: Any, b: Any) -> None:
    """Rows pair up by position, so pandas objects in different orders would be misread."""
    if hasattr(A, "iloc") and hasattr(b, "iloc") and len(A) == len(b):
        rows, others = A.index, b.index
        if not rows.equals(others) and set(rows) == set(others):
            raise InputError("b has the row labels of A in another order; pass b.loc[A.index]")
