"""Builds sparse matrices from what a file says, which may be wrong."""

from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.files.grid import Grid
from binlsq.runtime.arrays import Array, Matrix


def checked_sparse(matrix: Any) -> Matrix:
    """A CSC array. SciPy's compiled code trusts the indices, so they are checked first."""
    import scipy.sparse

    if hasattr(matrix, "check_format"):
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("the column pointers decrease")
        matrix.check_format(full_check=True)
    return scipy.sparse.csc_array(matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix)


def positions(indices: Array, shape: tuple[int, ...], grid: Grid, line: int) -> Array:
    """Indices from 0, given those from 1 that are in the grid's rows from `line` on."""
    indices = indices.real
    wrong = (indices < 1) | (indices > shape) | (indices != np.rint(indices))
    if wrong.any():
        entry, column = map(int, np.argwhere(wrong)[0])
        rows = (row for row in grid.rows(line) if not row.comment)
        found = next(row for count, row in enumerate(rows) if count == entry)
        raise InputError(
            f"{grid.place(found.line, column)}: the index {indices[entry, column]:g} is not a "
            f"whole number from 1 to {shape[column]}"
        )
    return indices.astype(np.int64).T - 1


def from_entries(values: Array, rows: Array, columns: Array, shape: tuple[int, ...]) -> Matrix:
    """A CSC array, in which entries at the same position add up."""
    import scipy.sparse

    return scipy.sparse.csc_array((values, (rows, columns)), shape=shape)
