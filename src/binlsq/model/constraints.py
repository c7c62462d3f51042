"""Checks `ones` and `constraints`, and turns them into the rows of a `Problem`."""

import numbers
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.model.numeric import as_numbers, require_finite
from binlsq.model.problem import Rows, traits_of
from binlsq.runtime.arrays import Array, Floats, Ints, Matrix

# A row may miss its limit by this times Σ|coefficient|·max|level|, so that 0.1 + 0.2 meets 0.3.
ROW_TOLERANCE = 1e-12
# A row whose size is beyond two to this power, either way, is rescaled: methods square its terms.
EXTREME = 150


def check_constraints(ones: Any, constraints: Any, levels: Floats) -> Rows | None:
    """The rows, with limits clipped to what the levels can reach and widened by the tolerance."""
    stated = stated_rows(ones, constraints, levels)
    if stated is None:
        return None
    matrix, lower, upper = stated
    row = np.repeat(np.arange(len(lower)), np.diff(matrix.indptr))
    with np.errstate(over="ignore"):
        low, high = (matrix.data * levels[matrix.indices, end] for end in (0, -1))
    terms = np.minimum(low, high), np.maximum(low, high), np.maximum(abs(low), abs(high))
    least, most, size = (np.bincount(row, each, len(lower)) for each in terms)
    if not np.isfinite(size).all():
        raise InputError("constraints has coefficients so large that a row overflows")
    power = np.frexp(size)[1]
    extreme = np.abs(power) > EXTREME
    if extreme.any():
        shift = np.where(extreme, -power, 0)  # Powers of two change no digit.
        matrix = matrix.copy()
        matrix.data = np.ldexp(matrix.data, shift[row])
        with np.errstate(over="ignore"):
            lower, upper, least, most, size = np.ldexp([lower, upper, least, most, size], shift)
    binding = np.flatnonzero((lower > least) | (upper < most))
    if not binding.size:
        return None
    # A row of integers is summed without error, so it is held to its limits exactly.
    step = _steps(matrix, row, levels, size)
    whole, tolerance = step > 0, ROW_TOLERANCE * size
    spare, step = np.minimum(tolerance, 1e-6), np.maximum(step, 1)
    lower, upper = np.maximum(lower, least - size - 1), np.minimum(upper, most + size + 1)
    lower, upper = np.minimum(lower, most + size + 1), np.maximum(upper, least - size - 1)
    exact_lower = least - (least - np.ceil(lower - spare)) // step * step
    exact_upper = least + (np.floor(upper + spare) - least) // step * step
    lower = np.where(whole, np.maximum(exact_lower, least), np.maximum(lower, least) - tolerance)
    upper = np.where(whole, np.minimum(exact_upper, most), np.minimum(upper, most) + tolerance)
    if len(binding) == len(lower):
        return Rows(matrix, lower, upper)
    return Rows(matrix[binding], lower[binding], upper[binding])


def _steps(matrix: Matrix, row: Ints, levels: Floats, size: Array) -> Ints:
    """What all of a row's values differ by multiples of, or 0 unless they are exact integers."""
    traits, steps = traits_of(levels), np.zeros(len(size), np.int64)
    if traits.kind is np.int64:
        fractions = np.bincount(row, matrix.data != np.rint(matrix.data), len(size))
        whole = (fractions == 0) & (size < 2.0**50)
        spacing = np.gcd.reduce((levels - levels[:, :1]).astype(np.int64), axis=1)
        terms = np.where(whole[row], matrix.data * spacing[matrix.indices], 0.0)
        np.gcd.at(steps, row, terms.astype(np.int64))
        steps = np.maximum(steps, whole)
    return steps


def stated_rows(
    ones: Any, constraints: Any, levels: Floats
) -> tuple[Matrix, Floats, Floats] | None:
    """The CSR matrix and the limits as the caller stated them, or None if there are none."""
    if constraints is None:
        constraints = ()
    elif not isinstance(constraints, list | tuple):
        constraints = [constraints]
    if ones is None and not constraints:
        return None
    import scipy.sparse

    blocks = [
        _check_one(one, f"constraints[{i}]" if len(constraints) > 1 else "constraints", len(levels))
        for i, one in enumerate(constraints)
    ]
    if ones is not None:
        blocks.append(_count_of_ones(ones, levels))
    matrices, lowers, uppers = zip(*blocks, strict=True)
    sparse = [_by_row(matrix, scipy.sparse.csr_array) for matrix in matrices]
    matrix = sparse[0] if len(sparse) == 1 else scipy.sparse.vstack(sparse, format="csr")
    return matrix, np.concatenate(lowers), np.concatenate(uppers)


def _by_row(matrix: Matrix, csr_array: Any) -> Matrix:
    """The matrix as CSR. SciPy's own route from a small dense one costs more than a solve."""
    if not isinstance(matrix, np.ndarray):
        return csr_array(matrix)
    row, column = np.nonzero(matrix)
    starts = np.searchsorted(row, np.arange(len(matrix) + 1))
    return csr_array((matrix[row, column], column.copy(), starts), shape=matrix.shape)


def _check_one(constraint: Any, name: str, n: int) -> tuple[Matrix, Floats, Floats]:
    if not all(hasattr(constraint, field) for field in ("A", "lb", "ub")):
        raise InputError(
            f"{name} must be a scipy.optimize.LinearConstraint, not {type(constraint).__name__}"
        )
    matrix = as_numbers(constraint.A, f"{name}.A", real=True, keep_sparse=True)
    if matrix.ndim == 1:
        matrix = matrix[None]
    if matrix.ndim != 2 or matrix.shape[1] != n:
        raise InputError(f"{name}.A must have {n} columns like A, but its shape is {matrix.shape}")
    require_finite(matrix, f"{name}.A")
    limits = []
    for field in ("lb", "ub"):
        limit = as_numbers(getattr(constraint, field), f"{name}.{field}", real=True).ravel()
        if limit.size not in (1, matrix.shape[0]):
            raise InputError(f"{name}.{field} has {limit.size} limits for {matrix.shape[0]} rows")
        if np.isnan(limit).any():
            raise InputError(f"{name}.{field} holds NaN; for no limit, use infinity")
        limits.append(np.broadcast_to(limit, matrix.shape[0]))
    return matrix, limits[0], limits[1]


def _count_of_ones(ones: Any, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """The row that counts the unknowns equal to 1. It is linear if each has at most two levels."""
    pair = tuple(ones) if isinstance(ones, list | tuple) or np.ndim(ones) == 1 else (ones, ones)
    if len(pair) != 2 or not all(_is_count(count) for count in pair):
        raise InputError(f"ones must be a count or a pair (least, most) of counts, not {ones!r}")
    low, high = levels[:, 0], levels[:, -1]
    has_one = (levels == 1).any(axis=1)
    between = ((levels > low[:, None]) & (levels < high[:, None])).any(axis=1)
    if not has_one.any() or (has_one & between).any():
        raise InputError(
            "ones counts the unknowns that equal 1, so it needs two levels, one of them 1; "
            "for other values, limit their sum with constraints"
        )
    other = np.where(high == 1, low, high)
    varies = has_one & (other != 1)
    row = np.zeros(len(levels))
    row[varies] = 1 / (1 - other[varies])
    offset = row @ other - (has_one & ~varies).sum()
    return row[None], np.array([pair[0] + offset]), np.array([pair[1] + offset])


def _is_count(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and value >= 0 and float(value).is_integer()
