"""`binlsq.smoothness`: the penalty that images and signals need."""

import math
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.runtime.arguments import check_amount, check_count
from binlsq.runtime.arrays import Matrix


def smoothness(shape: Any, weight: float = 1.0) -> Matrix:
    """A sparse P with x @ P @ x = weight · Σ (xᵢ − xⱼ)² over neighbours, for `penalty=`.

    Args:
        shape: A length, or the sides of an image or a volume that x holds in C order.
    """
    import scipy.sparse as sp

    sides = [
        check_count(side, "each side of shape", 1)
        for side in (shape if np.iterable(shape) else [shape])
    ]
    if not 1 <= len(sides) <= 3:
        raise InputError(f"shape must have one to three sides, not {len(sides)}")
    if (weight := check_amount(weight, "weight")) == math.inf:
        raise InputError("weight must be finite")
    n = math.prod(sides)
    places = np.arange(n).reshape(sides)
    first, second = (
        np.concatenate([np.delete(places, end, axis).ravel() for axis in range(len(sides))])
        for end in (-1, 0)
    )
    rows, columns = np.r_[first, second, first, second], np.r_[first, second, second, first]
    return sp.csr_array((np.repeat([weight, -weight], 2 * len(first)), (rows, columns)), (n, n))
