"""Checks `ones` and `constraints`, and turns them into the rows of a `Problem`."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.numeric import as_numbers, is_sparse, long_integers, require_finite
from binlsq.model.problem import traits_of
from binlsq.model.rows import Rows, RowTest
from binlsq.runtime.arrays import EPS, Array, Floats, Ints, Matrix

# A row may miss its limit by this times Σ|coefficient|·max|level|, so that 0.1 + 0.2 meets 0.3.
ROW_TOLERANCE = 1e-12
# A row whose size is beyond two to this power, either way, is rescaled: methods square its terms.
EXTREME = 150


class StatedRows(NamedTuple):
    """lower ≤ matrix @ x ≤ upper, as the caller wrote it. `matrix` is a CSR array.

    `exact` holds its entries and the two limits as Python numbers, if floats would round some.
    """

    matrix: Matrix
    lower: Floats
    upper: Floats
    exact: tuple[Array, Array, Array] | None = None


def check_constraints(ones: Any, constraints: Any, levels: Floats) -> Rows | None:
    """The rows that these arguments of `solve` describe."""
    return rows_for(stated_rows(ones, constraints, levels), levels)


def rows_for(
    stated: StatedRows | None, levels: Floats, integers: dict[tuple[int, float], int] | None = None
) -> Rows | None:
    """The rows that can bind, with limits clipped to what the levels can reach."""
    if stated is None:
        return None
    matrix, lower, upper, exact = stated
    lengths = np.diff(matrix.indptr)
    row = np.repeat(np.arange(len(lower)), lengths)
    with np.errstate(over="ignore"):
        low, high = (matrix.data * levels[matrix.indices, end] for end in (0, -1))
    terms = np.minimum(low, high), np.maximum(low, high), np.maximum(abs(low), abs(high))
    least, most, size = (np.bincount(row, each, len(lower)) for each in terms)
    if not np.isfinite(size).all():
        raise InputError("constraints has coefficients so large that a row overflows")
    # A row of integers is held to its limits exactly, and a short one is even summed exactly.
    whole = (
        np.bincount(row, _inexact(matrix.data) | _fractional(levels)[matrix.indices], len(size))
        == 0
    )
    step = _steps(matrix, row, levels, whole & (size < 2.0**50))
    spare = np.minimum(ROW_TOLERANCE * size, 1e-6)
    tolerance = np.where(whole, spare, ROW_TOLERANCE * size)
    slack = np.where(step > 0, 0.0, 2 * (lengths + 8) * EPS * size)
    entries, floor, ceiling = exact or (matrix.data, lower, upper)
    test = RowTest(matrix, entries, floor, ceiling, tolerance, slack + spare, integers or {})
    binding = np.flatnonzero((lower > least - slack) | (upper < most + slack))
    if not binding.size:
        return None
    far = 2 * size + (size == 0) + step
    lower, upper = lower.clip(-far, far), upper.clip(-far, far)
    stride, wider = np.maximum(step, 1), tolerance + slack
    exact_lower = least - (least - np.ceil(lower - spare)) // stride * stride
    exact_upper = least + (np.floor(upper + spare) - least) // stride * stride
    lower = np.where(step > 0, np.maximum(exact_lower, least), np.maximum(lower, least) - wider)
    upper = np.where(step > 0, np.minimum(exact_upper, most), np.minimum(upper, most) + wider)
    power = np.frexp(size)[1]
    if (extreme := np.abs(power) > EXTREME).any():
        shift = np.where(extreme, -power, 0)  # Powers of two change no digit.
        matrix = matrix.copy()
        matrix.data = np.ldexp(matrix.data, shift[row])
        lower, upper, slack = np.ldexp([lower, upper, slack], shift)
    if len(binding) < len(lower):
        matrix, lower, upper, slack = (each[binding] for each in (matrix, lower, upper, slack))
    return Rows(matrix, lower, upper, 2 * slack, test, bool(exact or integers))


def _inexact(numbers: Floats) -> Array:
    """Which are not integers of 64 bits."""
    return (numbers != np.rint(numbers)) | (np.abs(numbers) > 2.0**64)


def _fractional(levels: Floats) -> Array:
    """Which unknowns have a level that is not an integer."""
    whole = traits_of(levels).kind is np.int64
    return np.zeros(len(levels), bool) if whole else np.asarray(_inexact(levels).any(axis=1))


def _steps(matrix: Matrix, row: Ints, levels: Floats, summed_exactly: Array) -> Ints:
    """What all of a row's values differ by multiples of, or 0 unless it is summed exactly."""
    steps = np.zeros(len(summed_exactly), np.int64)
    if summed_exactly.any():
        spacing = np.gcd.reduce((levels - levels[:, :1]).clip(0, 2.0**52).astype(np.int64), axis=1)
        terms = np.where(summed_exactly[row], matrix.data * spacing[matrix.indices], 0.0)
        np.gcd.at(steps, row, terms.astype(np.int64))
    return np.maximum(steps, summed_exactly)


def stated_rows(ones: Any, constraints: Any, levels: Floats) -> StatedRows | None:
    """The rows that these arguments of `solve` state, or None if there are none."""
    if constraints is None:
        constraints = ()
    elif not isinstance(constraints, list | tuple) or hasattr(constraints, "lb"):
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
    stated = StatedRows(matrix, np.concatenate(lowers), np.concatenate(uppers))
    return stated._replace(exact=_as_written(stated, constraints, [len(own) for own in lowers]))


def _as_written(stated: StatedRows, constraints: Any, heights: list[int]) -> Any:
    """The entries and the limits with their long integers whole, or None if there are none."""
    exact, matrix, top = None, stated.matrix, 0
    for one, height in zip(constraints, heights, strict=False):
        for place, given in enumerate((one.A, one.lb, one.ub)):
            if (long := long_integers(given)) is None:
                continue
            exact = exact or [each.astype(object) for each in (matrix.data, *stated[1:3])]
            if place:
                exact[place][top : top + height] = long.ravel()
                continue
            own = slice(matrix.indptr[top], matrix.indptr[top + height])
            rows = np.repeat(np.arange(height), np.diff(matrix.indptr[top : top + height + 1]))
            long = long.tocsr() if is_sparse(long) else np.atleast_2d(long)
            exact[0][own] = np.ravel(long[rows, matrix.indices[own]]).tolist()
        top += height
    return exact and tuple(exact)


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
