"""A digest of all that decides a kernel's machine code.

Numba's own stamp is the date of one source file, which misses an edit to a callee or a constant
in another.
"""

import functools
import hashlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# These say how any kernel is compiled, without being named in it.
_COMPILER_FILES = ("jit.py", "lanes.py")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@functools.cache
def of_function(function: FunctionType) -> str:
    """Covers the function's code, and every constant and callee that it names, directly or not."""
    names = sorted(set(_names(function.__code__)))
    named = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    cells = [("", cell.cell_contents) for cell in function.__closure__ or ()]
    reached = [(name, _describe(value, names)) for name, value in named + cells]
    own = function.__module__, function.__qualname__, function.__defaults__
    return digest(_compiler(), own, _describe(function.__code__, names), reached)


def of_type(kind: Any) -> Any:
    """A Numba type, with the names of its fields, which its own name leaves out."""
    members = kind if isinstance(kind, tuple) else getattr(kind, "types", ())
    owner = _describe(getattr(kind, "instance_class", None), [])
    return str(kind), owner, [of_type(member) for member in members]


@functools.cache
def _compiler() -> str:
    return digest(*(Path(__file__).with_name(name).read_bytes() for name in _COMPILER_FILES))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _describe(value: Any, names: list[str]) -> Any:
    """What the compiler sees of `value`, if it may read the attributes in `names`."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _describe(value.co_consts, names)
    if isinstance(value, tuple | frozenset):
        parts = [_describe(each, names) for each in value]
        return parts if isinstance(value, tuple) else sorted(map(repr, parts))
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, ModuleType):
        ours = vars(value) if value.__name__.startswith("binlsq") else {}
        return value.__name__, [(name, _describe(ours[name], [])) for name in names if name in ours]
    if not callable(value):
        return repr(value)
    source = inspect.unwrap(value)
    module = getattr(source, "__module__", None) or ""
    if isinstance(source, FunctionType) and not module.startswith(("numpy", "numba")):
        # An intrinsic's body runs in the compiler, and is part of `_compiler`.
        compiled = hasattr(value, "py_func")
        return of_function(source) if compiled else _describe(source.__code__, [])
    return module, getattr(source, "__name__", repr(source)), getattr(source, "_fields", None)
