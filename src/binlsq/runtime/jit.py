"""The decorators for compiled kernels."""

import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core.types import unliteral

from binlsq.runtime.clock import compiling
from binlsq.runtime.interpreted import interpret
from binlsq.runtime.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


# Sums may be reordered and fused, which vectorises them. NaN and infinity keep their meaning.
FASTMATH = {"reassoc", "contract", "nsz"}

_OPTIONS: dict[str, Any] = {
    "fastmath": FASTMATH,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


# Once a process has spent this long on kernels that it had no code for, it compiles them.
INTERPRETED_SECONDS = 1.0


class _Interpreting(threading.local):
    active = False


_interpreting, _spent = _Interpreting(), [0.0]


def always_compile() -> None:
    """From now on no kernel is interpreted."""
    _spent[0] = math.inf


def is_cold(*kernels: Any) -> bool:
    """Whether one of the kernels would have to be compiled, and that does not pay yet."""
    if _spent[0] > INTERPRETED_SECONDS or numba.config.DISABLE_JIT:
        return False
    return not all(each.overloads or each._cache.has_code() for each in kernels)


@contextlib.contextmanager
def interpreting() -> Iterator[None]:
    """On this thread, kernels that are not loaded run as Python, a thousand times slower."""
    _interpreting.active, start = True, time.perf_counter()
    try:
        with compiling():  # It stands in for compiling, so limits do not count it either.
            yield
    finally:
        _interpreting.active = False
        _spent[0] += time.perf_counter() - start


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, without the GIL, and cache it on disk.

    A kernel cannot allocate or return an array: its caller passes the workspace. That spares
    the reference counting, which costs both compile time and atomic operations in hot loops.
    Division by zero gives infinity or NaN, as in NumPy.
    """
    compiled = _compile_lazily(function, nogil=True)
    if not numba.config.DISABLE_JIT:
        compiled._cache, usual = KernelCache(function), compiled._compile_for_args
        twin = functools.partial(interpret, function)
        compiled._compile_for_args = lambda *given: twin if _interpreting.active else usual(*given)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """A kernel that only other kernels call. It is merged into them, and cached with them.

    Passing named tuples of arrays costs more than a small step does, and the code that would
    unpack them from Python takes longer to compile than the step itself.
    """
    return cast(Function, _compile_lazily(function, no_cpython_wrapper=True, forceinline=True))


def subroutine(function: Function) -> Function:
    """Like `inner`, for a large step with several callers: merging it would slow compiling."""
    return cast(Function, _compile_lazily(function, no_cpython_wrapper=True))


class Bound:
    """A kernel with the workspace that it always gets. Later arguments are scalars of fixed types.

    Numba works out the type of each array on every call, which can take longer than a small search.
    The workspace's types cannot change, so after one call its code is entered directly.
    """

    def __init__(self, compiled: Any, *workspace: Any) -> None:
        self.compiled, self.workspace, self.entry = compiled, workspace, None

    def __call__(self, *scalars: Any) -> Any:
        if self.entry is not None:
            return self.entry(*self.workspace, *scalars)
        result = self.compiled(*self.workspace, *scalars)
        versions = list(getattr(self.compiled, "overloads", {}).values())
        if len(versions) == 1 and not _interpreting.active:  # Then that is the one that just ran.
            self.entry = versions[0].entry_point
        return result


def _compile_lazily(function: Callable[..., Any], **options: bool) -> Any:
    compiled: Any
    if numba.config.DISABLE_JIT:
        compiled = functools.wraps(function)(lambda *given: interpret(function, *given))
        compiled.py_func = function
        return compiled
    compiled = numba.njit(**_OPTIONS, **options)(function)
    # Numba would compile it again for each constant that a kernel passes it.
    usual = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: usual(tuple(map(unliteral, args)), kws)
    return compiled
