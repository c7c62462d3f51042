"""LAPACK's Cholesky factorisation, in place and without the GIL, which no wrapper of it offers."""

import ctypes
import functools
from typing import Any

from binlsq.runtime.arrays import Floats
from binlsq.runtime.clock import compiling


@functools.cache
def load_potrf() -> Any:
    from numba.extending import get_cython_function_address

    with compiling():
        address = get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(address)


def cholesky_in_place(matrix: Floats, n: int) -> bool:
    """Replace the lower triangle of matrix[:n, :n] by L, or return False if it is not definite."""
    assert matrix.flags.c_contiguous and n <= min(matrix.shape)
    size, stride, failed = (ctypes.c_int(number) for number in (n, matrix.shape[1], 0))
    load_potrf()(
        b"U", ctypes.byref(size), matrix.ctypes.data, ctypes.byref(stride), ctypes.byref(failed)
    )
    return failed.value == 0
