"""Turns whatever the caller passed into an array of numbers, or says why it is not one."""

import math
import numbers
import sys
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.runtime.arrays import Array, Matrix


def is_sparse(value: Any) -> bool:
    """Whether `value` is a SciPy sparse array. Importing SciPy to ask would slow start-up."""
    if isinstance(value, np.ndarray):
        return False
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(value)


def as_numbers(value: Any, name: str, *, real: bool = False, keep_sparse: bool = False) -> Matrix:
    """`value` as float64 or complex128, without a copy if it is that already."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if is_sparse(value):
        if keep_sparse and value.ndim == 2:
            array = sys.modules["scipy.sparse"].csc_array(
                value, dtype=_wide_type(value, name, real), copy=True
            )
            array.sum_duplicates()
            array.eliminate_zeros()
            return array
        value = value.toarray()
    array = as_array(value, name)
    return array.astype(_wide_type(array, name, real), copy=False)


def as_array(value: Any, name: str) -> Array:
    """`value` as an array of any numeric type. A memory-mapped array is not read."""
    if type(value) is not np.ndarray:
        if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
            raise InputError(f"{name} has masked entries; fill or remove them")
        try:
            value = np.asarray(value)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{name} is not a rectangular array of numbers: {error}") from None
    if value.dtype.kind in "biufc":
        return value
    if value.dtype.kind != "O":
        kind = "text" if value.dtype.kind in "UST" else f"values of type {value.dtype}"
        raise InputError(f"{name} must hold numbers, not {kind}")
    for index, entry in np.ndenumerate(value):
        if not isinstance(entry, numbers.Number | np.bool_):
            raise InputError(f"{_entry(name, index)} is not a number: {entry!r:.60}")
    imaginary = any(isinstance(entry, complex | np.complexfloating) for entry in value.flat)
    try:
        return value.astype(complex if imaginary else float)
    except (OverflowError, ValueError) as error:
        raise InputError(f"{name} holds a number that a float cannot: {error}") from None


def require_finite(array: Matrix, name: str) -> None:
    """Refuse NaN and infinity, naming the first such entry."""
    index: tuple[Any, ...]
    if is_sparse(array):
        if np.isfinite(array.data).all():
            return
        entries = array.tocoo()
        first = np.isfinite(entries.data).argmin()
        index, value = (entries.row[first], entries.col[first]), entries.data[first]
    else:
        # The sum of squares takes no memory, and is finite unless the entries are huge.
        if array.dtype == np.float64 and array.flags.forc:
            flat = array.ravel("K")
            if math.isfinite(np.vdot(flat, flat)):
                return
        finite = np.isfinite(array)
        if finite.all():
            return
        index = np.unravel_index(finite.argmin(), array.shape)
        value = array[index]
    raise InputError(f"{_entry(name, index)} is {'NaN' if np.isnan(value) else 'infinite'}")


def _wide_type(array: Matrix, name: str, real: bool) -> type:
    if array.dtype.kind != "c":
        return np.float64
    if real:
        raise InputError(f"{name} must be real, not complex")
    return np.complex128


def _entry(name: str, index: tuple[Any, ...]) -> str:
    return f"{name}[{', '.join(str(i) for i in index)}]" if index else name
