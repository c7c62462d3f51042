"""Checks of the arguments that are single numbers."""

import math
import numbers
from typing import Any

from binlsq.errors import InputError


def check_count(value: Any, name: str, least: int = 0) -> int:
    """A whole number, at least `least`."""
    if type(value) is int and value >= least:
        return value
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def check_amount(value: Any, name: str) -> float:
    """A real number, zero or more; infinity is allowed."""
    real = type(value) in (float, int) or (
        isinstance(value, numbers.Real) and not isinstance(value, bool)
    )
    if not real or not value >= 0:
        raise InputError(f"{name} must be a number, zero or more, not {value!r}")
    try:
        return float(value)
    except OverflowError:
        return math.inf
