"""Runs a kernel's own source in Python, for a problem too small to be worth compiling for."""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

WIDTH = 8


def _store(matrix: Any, row: int, column: int, value: Any) -> None:
    matrix[row, column : column + WIDTH] = value


def _transpose(source: Any, i: int, j: int, target: Any, k: int, h: int) -> None:
    target[k : k + WIDTH, h : h + WIDTH] = source[i : i + WIDTH, j : j + WIDTH].T


# What each intrinsic of `lanes` means.
_LANES: dict[str, Callable[..., Any]] = {
    "load": lambda matrix, row, column: matrix[row, column : column + WIDTH].copy(),
    "store": _store,
    "splat": lambda value: np.full(WIDTH, value, float),
    "total": np.sum,
    "index": int,
    "where_less": lambda left, right, yes, no: np.where(left < right, yes, no),
    "bits_below": lambda lanes, limit: int(np.packbits(lanes < limit, bitorder="little")[0]),
    "lowest_bit": lambda bits: ((int(bits) & -int(bits)).bit_length() - 1) % 65,
    "transpose": _transpose,
    "prefetch": lambda matrix, offset: None,
}


class _Math:
    """`math` as compiled code has it: an argument out of range gives NaN or infinity."""

    sqrt, log, exp = np.sqrt, np.log, np.exp

    def __getattr__(self, name: str) -> Any:
        return getattr(__import__("math"), name)


class _Record:
    """NumPy's own has methods that would hide fields of the same names."""

    def __init__(self, fields: Any) -> None:
        vars(self)["_fields"] = fields

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self._fields[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self._fields[name] = value


@functools.cache
def _twin(function: FunctionType) -> FunctionType:
    """The function with the Python form of each kernel and intrinsic that it names."""
    names = dict(function.__globals__)
    for name in set(function.__code__.co_names) & names.keys():
        value = names[name]
        if hasattr(value, "py_func"):
            names[name] = _twin(value.py_func)
        elif name == "math":
            names[name] = _Math()
        elif name in ("unsigned", "as_int"):
            names[name] = int
        elif name in _LANES and type(value).__module__.startswith("numba"):
            names[name] = _LANES[name]
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


def _with_attributes(value: Any) -> Any:
    """Kernels read the fields of a record as attributes."""
    if isinstance(value, np.ndarray):
        if not value.dtype.names:
            return value
        return np.array([_Record(each) for each in value.flat], object).reshape(value.shape)
    if isinstance(value, tuple):
        parts = map(_with_attributes, value)
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)
    return value


def interpret(function: Any, *arguments: Any) -> Any:
    with np.errstate(all="ignore"):
        return _twin(function)(*map(_with_attributes, arguments))
