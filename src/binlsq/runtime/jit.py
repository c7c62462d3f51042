"""The decorators for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.types import unliteral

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


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, without the GIL, and cache it on disk.

    A kernel cannot allocate or return an array: its caller passes the workspace. That spares
    the reference counting, which costs both compile time and atomic operations in hot loops.
    Division by zero gives infinity or NaN, as in NumPy.
    """
    compiled = _compile_lazily(function, nogil=True)
    if not numba.config.DISABLE_JIT:
        compiled._cache = KernelCache(function)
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


def _compile_lazily(function: Callable[..., Any], **options: bool) -> Any:
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    if not numba.config.DISABLE_JIT:
        # Numba would compile it again for each constant that a kernel passes it.
        usual = compiled.get_call_template
        compiled.get_call_template = lambda args, kws: usual(tuple(map(unliteral, args)), kws)
    return compiled
