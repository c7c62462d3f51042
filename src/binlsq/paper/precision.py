"""Arithmetic for `trace`: floats, or mpmath numbers with as many digits as were asked for."""

import numbers
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.checks import check_matrix, to_real
from binlsq.model.labels import check_labels
from binlsq.model.numeric import check_vector, is_sparse
from binlsq.runtime.arguments import check_count
from binlsq.runtime.arrays import EPS, Array

# Past this, one multiplication takes milliseconds and even the paper's examples take minutes.
MOST_DIGITS = 100_000
# A trace holds ten numbers for each entry of A, so this is about 1 GB. With `digits` a number
# takes about NUMBER_BYTES plus a byte for two digits, in place of 8.
MOST_ENTRIES = 12_000_000
NUMBER_BYTES = 200


class System(NamedTuple):
    """A real, dense A and b, and the relative rounding error of their arithmetic."""

    A: Array
    b: Array
    eps: Any


def check_system(A: Any, b: Any, digits: int | None) -> System:
    """A and b in the arithmetic that `digits` asks for. Imaginary parts become more equations."""
    if digits is not None and check_count(digits, "digits", 1) > MOST_DIGITS:
        raise InputError(f"digits is {digits}; at most {MOST_DIGITS} are supported")
    check_labels(A, b)
    if is_sparse(A):
        _require_room(A.shape, digits)
    A, b = (value.toarray() if is_sparse(value) else value for value in (A, b))
    if digits is None:
        A = check_matrix(A)
        _require_room(A.shape, digits)
        return System(*to_real(A, check_vector(b, "b", len(A), "row of A").copy()), EPS)
    return _precise_system(A, b, int(digits))


def _precise_system(A: Any, b: Any, digits: int) -> System:
    import mpmath

    # A context of its own leaves the caller's `mpmath.mp` alone, and stays with the numbers.
    context = mpmath.MPContext()
    context.dps = digits
    A, b = _as_objects(A, "A"), _as_objects(b, "b")
    _require_room(A.shape, digits)
    A, b = _convert(A, "A", context), _convert(b, "b", context)
    check_matrix(np.zeros(A.shape))
    check_vector(np.zeros(b.shape), "b", len(A), "row of A")
    both = np.column_stack([A, b.ravel()])
    real, imaginary = (np.frompyfunc(part, 1, 1)(both) for part in (context.re, context.im))
    both = np.vstack([real, imaginary]) if imaginary.any() else real
    return System(both[:, :-1], both[:, -1], +context.eps)


def _as_objects(value: Any, name: str) -> Array:
    """The entries untouched: NumPy's own choice of type would round long integers."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill or remove them")
    try:
        return np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from None


def _convert(entries: Array, name: str, context: Any) -> Array:
    converted = np.empty(entries.shape, dtype=object)
    for index, entry in np.ndenumerate(entries):
        try:
            converted[index] = _number(entry, context)
        except (ValueError, TypeError, AttributeError, ZeroDivisionError, InvalidOperation):
            raise InputError(f"{name}{list(index)} is not a finite number: {entry!r:.60}") from None
    return converted


def _number(entry: Any, context: Any) -> Any:
    """The nearest number of the context, never by way of a float."""
    if isinstance(entry, str | Decimal):
        number = context.convert(str(entry).strip())
    elif isinstance(entry, numbers.Rational):
        number = context.fdiv(int(entry.numerator), int(entry.denominator))
    else:
        number = context.convert(entry.item() if isinstance(entry, np.generic) else entry)
    if not context.isfinite(number):
        raise ValueError(entry)
    return +number


def _require_room(shape: tuple[int, ...], digits: int | None) -> None:
    most = MOST_ENTRIES if digits is None else MOST_ENTRIES * 8 // (NUMBER_BYTES + digits // 2)
    if np.prod(shape, dtype=float) > most:
        raise InputError(
            f"A is too large to trace: its shape is {shape}, and the tables have room for "
            f"{most:,} entries; solve with method 'dpbb' makes the same decisions without them"
        )
