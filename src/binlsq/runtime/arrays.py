"""Names for the array types that pass between modules."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
# A NumPy array or a SciPy sparse array; SciPy's classes carry no annotations.
Matrix: TypeAlias = Any
# An array of records. Kernels read the fields as attributes, which NumPy's annotations forbid.
Records: TypeAlias = Any

EPS = float(np.finfo(np.float64).eps)
# Far below the rounding of any checked problem, and its square is still a normal float.
TINY = 1e-140


def record(**fields: type) -> np.dtype[Any]:
    """The type of an array of `Records`."""
    return np.dtype(list(fields.items()), align=True)
