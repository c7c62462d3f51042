"""Turns whatever the caller passed into an array of numbers, or says why it is not one."""

import math
import numbers
import sys
import warnings
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.runtime.arrays import Array, Matrix

# A float holds every integer up to this size.
EXACT_FLOATS = 2**53
# A LinearOperator is probed with one product for each unknown. It may have this many entries, and
# this many that are not zero, which take 1.2 GB.
MOST_PROBED, MOST_KEPT = 10**10, 10**8
PROBED_AT_ONCE = 2**21


def is_sparse(value: Any) -> bool:
    """Whether `value` is a SciPy sparse array. Importing SciPy to ask would slow start-up."""
    if isinstance(value, np.ndarray):
        return False
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(value)


def densified(matrix: Matrix) -> Array:
    """A sparse matrix as an array by rows, since kernels are compiled anew for another layout."""
    array: Array = matrix.toarray(order="C") if is_sparse(matrix) else matrix
    return array


def as_numbers(value: Any, name: str, *, real: bool = False, keep_sparse: bool = False) -> Matrix:
    """`value` as float64 or complex128, without a copy if it is that already."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if is_operator(value):
        value = probed(value, name)
    if is_sparse(value):
        value = widened(value, _wide_type(value, name, real))
        if keep_sparse and value.ndim == 2:
            array = sys.modules["scipy.sparse"].csc_array(value, copy=value.format == "csc")
            array.sum_duplicates()
            array.eliminate_zeros()
            return array
        value = value.toarray()
    array = as_array(value, name)
    return array.astype(_wide_type(array, name, real), copy=False)


def widened(matrix: Matrix, kind: type) -> Matrix:
    """A sparse matrix in a wider type. SciPy's own cast sums repeated entries in the narrow one."""
    if matrix.dtype == kind or matrix.format not in ("coo", "csr", "csc", "bsr"):
        return matrix.astype(kind, copy=False)
    matrix = matrix.copy()
    # Repeated truth values are still one truth, as SciPy has it.
    if matrix.dtype == bool:
        matrix.sum_duplicates()
    matrix.data = matrix.data.astype(kind)
    return matrix


def is_operator(value: Any) -> bool:
    module = sys.modules.get("scipy.sparse.linalg")
    return module is not None and isinstance(value, module.LinearOperator)


def probed(operator: Any, name: str) -> Matrix:
    """The CSC array of a LinearOperator, from its products with the unit vectors."""
    import scipy.sparse

    (m, n), blocks, kept = operator.shape, [], 0
    advice = f"pass {name} as a sparse matrix, or solve a smaller part"
    if m * n > MOST_PROBED:
        raise InputError(
            f"{name} is a LinearOperator of {m}x{n}, and at most {MOST_PROBED:.0e} entries are "
            f"probed; {advice}"
        )
    width = max(PROBED_AT_ONCE // max(m, n, 1), 1)
    for first in range(0, n, width):
        block = np.asarray(operator @ np.eye(n, min(width, n - first), -first))
        blocks.append(scipy.sparse.csc_array(as_numbers(block, name)))
        if (kept := kept + blocks[-1].nnz) > MOST_KEPT:
            raise InputError(f"{name} has more than {MOST_KEPT:.0e} nonzero entries; {advice}")
    return scipy.sparse.hstack(blocks, format="csc") if n else scipy.sparse.csc_array((m, 0))


def long_integers(value: Any) -> Matrix | None:
    """`value` with its integers whole, if they fit 64 bits and some do not fit a float.

    A dense one comes as Python numbers. `value` has passed `as_numbers`.
    """
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if is_sparse(value):
        long = (
            kind in ("i", "u") and value.nnz and abs(value.tocoo().data * 1.0).max() >= EXACT_FLOATS
        )
        return value if long else None
    if kind in ("f", "c", "b") or is_operator(value):
        return None
    array = np.asarray(_untensored(value))
    if array.dtype.kind == "c" or not (np.abs(array.astype(complex)) >= EXACT_FLOATS).any():
        return None
    if hasattr(value, "rows"):  # Polars would make all the columns floats.
        value = value.rows()
    whole = value.astype(object).to_numpy() if hasattr(value, "iloc") else np.array(value, object)
    whole = np.frompyfunc(lambda entry: getattr(entry, "item", lambda: entry)(), 1, 1)(whole)
    long = [entry for entry in np.ravel(whole) if type(entry) is int and abs(entry) > EXACT_FLOATS]
    return np.asarray(whole, object) if long and all(map(fits_64_bits, long)) else None


def fits_64_bits(integer: int) -> bool:
    return -(2**63) <= integer < 2**64


def _untensored(value: Any) -> Any:
    """A PyTorch tensor as an array, whatever its device, gradient and type."""
    if not hasattr(value, "requires_grad"):
        return value
    tensor = value.detach().cpu().resolve_conj().resolve_neg()
    tensor = tensor if str(tensor.layout) == "torch.strided" else tensor.to_dense()
    narrow = tensor.is_floating_point() and tensor.element_size() < 4
    return (tensor.float() if narrow else tensor).numpy()


def _plain_entries(value: Any, name: str) -> Any:
    """Nested lists with their tensors as arrays. NumPy would drop the masks of any inside."""
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= {float, int, bool, complex}:
            return value
        return [_plain_entries(entry, name) for entry in value]
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise InputError(f"{name} has masked entries; fill or remove them")
    return _untensored(value)


def as_array(value: Any, name: str) -> Array:
    """`value` as an array of any numeric type. A memory-mapped array is not read."""
    if type(value) is not np.ndarray:
        try:
            value = np.asarray(_plain_entries(value, name))
        except InputError:
            raise
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{name} is not a rectangular array of numbers: {error}") from None
    if value.dtype.kind in "biufc":
        return value
    if value.dtype.name.startswith(("bfloat", "float8")):
        return value.astype(np.float32)
    if value.dtype.kind != "O":
        kind = "text" if value.dtype.kind in "UST" else f"values of type {value.dtype}"
        raise InputError(f"{name} must hold numbers, not {kind}")
    for index, entry in np.ndenumerate(value):
        if not isinstance(entry, numbers.Number | np.bool_):
            raise InputError(f"{_entry(name, index)} is not a number: {entry!r:.60}")
    imaginary = any(isinstance(entry, complex | np.complexfloating) for entry in value.flat)
    try:
        array = value.astype(complex if imaginary else float)
    except (OverflowError, ValueError) as error:
        raise InputError(f"{name} holds a number that a float cannot: {error}") from None
    if any(isinstance(entry, int) and not fits_64_bits(entry) for entry in value.flat):
        warnings.warn(f"{name} holds integers beyond 64 bits, which are rounded", stacklevel=2)
    return array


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
