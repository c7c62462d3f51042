"""Finds the squares that are linear on the allowed points, and moves them into the cost."""

import dataclasses

import numpy as np

from binlsq.model.program import Program
from binlsq.runtime.arrays import EPS, Bools, Floats, Ints, Matrix

# Up to this many products are spent on seeing whether the columns are orthogonal.
MOST_PRODUCTS = 2e7
# A product of columns that is below this part of their norms is rounding, and is charged as such.
NEGLIGIBLE = 1e-14


def exclusive_rows(program: Program) -> tuple[Ints, Bools]:
    """The rows that let at most one of their unknowns be 1, and which of those need one."""
    if program.rows is None:
        return np.zeros(0, np.int64), np.zeros(0, bool)
    matrix, lower, upper = program.rows[:3]
    lengths, total = np.diff(matrix.indptr), matrix @ np.ones(program.n)
    odd = (
        (abs(matrix.data) != 1) | (program.low != 0)[matrix.indices] | program.real[matrix.indices]
    )
    plain = np.bincount(np.arange(len(lower)).repeat(lengths), odd, len(lower)) == 0
    least, most = np.where(total > 0, [lower, upper], [-upper, -lower])
    rows = np.flatnonzero(plain & (abs(total) == lengths) & (lengths > 0) & (most < 2))
    return rows, least[rows] > 0


def linearised(program: Program) -> Program | None:
    """The same program, in which every equation that is left moves in whole steps, or None.

    On 0 and 1, x² is x, and the product of two unknowns of one exclusive row is 0.
    """
    if "linearised" not in program.memo:
        program.memo["linearised"] = _linearised(program)
    return program.memo["linearised"]


def _linearised(program: Program) -> Program | None:
    A, binary = program.equations, (program.low == 0) & (program.high <= 1) & ~program.real
    lengths, pattern = np.diff(A.indptr), _pattern(A)
    linear, error = (lengths <= 1) & (pattern @ ~binary == 0), 0.0
    groups = exclusive_rows(program)[0]
    if program.rows is not None and len(groups):
        members = _pattern(program.rows.matrix[groups])
        shared = (pattern @ members.T).tocoo()
        linear[shared.row[shared.data == lengths[shared.row]]] = True
    if (left := ~linear & (program.steps == 0)).any():
        if (pattern[left] @ ~binary).any() or (error := _products(program, A[left], groups)) < 0:
            return None
        linear |= left
    moved, b = A[linear], program.b[linear]
    squares, pulls = np.bincount(moved.indices, moved.data**2, program.n), 2 * (b @ moved)
    depth = np.bincount(moved.indices).max(initial=0) + 8
    error += EPS * (depth * float(squares.sum() + 2 * (abs(b) @ abs(moved)).sum()) + 32 * (b @ b))
    return dataclasses.replace(
        program,
        A=A[~linear].tocsc(),
        b=program.b[~linear],
        slope=program.slope + squares - pulls,
        constant=program.constant + float((b * b).sum()),
        price_error=program.price_error
        + error
        + 2 * program.error * float(np.sqrt(b @ b) + np.sqrt(squares).sum()),
    )


def _pattern(matrix: Matrix) -> Matrix:
    return type(matrix)((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)


def _products(program: Program, A: Matrix, groups: Ints) -> float:
    """What the products of different unknowns can add to ‖Ax‖², or −1 if that is not negligible."""
    if np.square(np.diff(A.indptr), dtype=float).sum() > MOST_PRODUCTS:
        return -1.0
    if not len(groups):  # One column's products usually settle it.
        products = np.sort(abs((A @ (np.arange(program.n) == A.indices[0])) @ A))
        if products[:-1].max(initial=0) > 1e-6 * products[-1]:
            return -1.0
    gram = (A.T @ A).tocoo()
    norms: Floats = np.sqrt(gram.diagonal())
    apart = gram.row != gram.col
    if program.rows is not None and len(groups):
        members = _pattern(program.rows.matrix[groups])
        apart &= np.ravel((members.T @ members).tocsr()[gram.row, gram.col]) == 0
    products = abs(gram.data[apart])
    if (products > NEGLIGIBLE * norms[gram.row[apart]] * norms[gram.col[apart]]).any():
        return -1.0
    return float(products.sum() + EPS * A.shape[0] * norms.sum() ** 2 / len(norms))
