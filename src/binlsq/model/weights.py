"""Checks `weights` and `covariance`, and whitens the equations with their root."""

from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.numeric import as_array, as_numbers, check_vector, is_sparse, require_finite
from binlsq.runtime.arrays import EPS, Array, Floats, Matrix

# An inverted covariance is symmetric only to its rounding: to this part of its largest entry.
ASYMMETRY = 1e-8
# If no pivot of Cholesky's is below this part of its diagonal entry, the rank is not in doubt.
CLEAR_PIVOT = 1e-7


class Root(NamedTuple):
    """S with W = SᴴS. `factor` is S or its diagonal, or if `inverse` the L of W⁻¹ = LLᴴ."""

    factor: Array
    inverse: bool = False
    stated: Floats | None = None  # The weights themselves, if they came as a vector.
    matrix: Array | None = None  # W itself, if it came as a definite matrix.

    @property
    def diagonal(self) -> bool:
        return self.factor.ndim == 1

    def whiten(self, A: Matrix) -> Matrix:
        """S @ A, for a matrix or for each in a stack."""
        factor = self.factor
        with np.errstate(over="ignore", invalid="ignore"):
            if self.diagonal:
                return A.multiply(factor[:, None]).tocsc() if is_sparse(A) else factor[:, None] * A
            if not self.inverse:
                return factor @ A
        from scipy.linalg import lapack

        A = A.toarray() if is_sparse(A) else A
        solve = lapack.ztrtrs if "c" in (A.dtype.kind, factor.dtype.kind) else lapack.dtrtrs
        if A.ndim == 2 and A.size:
            return solve(factor, A, lower=True)[0]
        flat = A.swapaxes(0, -2)
        solved = solve(factor, flat.reshape(len(flat), -1), lower=True)[0] if A.size else flat
        return solved.reshape(flat.shape).swapaxes(0, -2)


def check_weights(weights: Any, covariance: Any, m: int) -> Root | None:
    """The root of the weights, or of the inverse of the covariance."""
    if covariance is None:
        return None if weights is None else _root_of_weights(weights, m)
    if weights is not None:
        raise InputError("give weights or covariance, not both: one is the inverse of the other")
    C, _ = _check_square(covariance, "covariance", m)
    if C.ndim == 1:
        if not (C > 0).all():
            raise InputError(f"covariance[{C.argmin()}] is {C.min():g}, but a variance is positive")
        return Root(1 / np.sqrt(C))
    L = _cholesky(C, 4 * m * EPS)
    if L is None:
        raise InputError(
            "covariance must be positive definite, but is singular or indefinite; "
            "for a singular one, pass its pseudo-inverse as weights"
        )
    return Root(L, inverse=True)


def _root_of_weights(weights: Any, m: int) -> Root:
    W, precision = _check_square(weights, "weights", m)
    if W.ndim == 1:
        if (W < 0).any():
            raise InputError(f"weights[{W.argmin()}] is negative: {W.min():g}")
        return Root(np.sqrt(W), stated=W)
    if (L := _cholesky(W, max(CLEAR_PIVOT, 100 * precision))) is not None:
        return Root(L.conj().T, matrix=W)
    # The root of an eigenvalue that is only rounding would be 1e-8, and would weigh an offset
    # that W ignores. Each row is scaled first, so that a small weight is not taken for rounding.
    diagonal = W.diagonal().real
    for scale in (np.sqrt(np.where(diagonal > 0, diagonal, abs(diagonal).max())), np.ones(m)):
        scale = np.where(scale > 0, scale, 1.0)
        spectrum, axes = np.linalg.eigh(W / scale / scale[:, None])
        noise = precision * float(np.linalg.norm(spectrum)) + 4 * m * EPS * spectrum[-1]
        if spectrum[0] >= -max(noise, 1e-12 * m * spectrum[-1]):
            roots = np.sqrt(np.where(spectrum > noise, spectrum, 0.0))
            return Root(roots[:, None] * axes.conj().T * scale)
    raise InputError(
        f"weights must be positive semidefinite, but has the eigenvalue {spectrum[0]:g}"
    )


def _check_square(value: Any, name: str, m: int) -> tuple[Array, float]:
    """A Hermitian matrix, or its diagonal if that is all it has; and the precision of its type."""
    if type(value) is np.ndarray and value.shape == (m, m) != (1, 1) and value.dtype == np.float64:
        return symmetrised(value, name, EPS), EPS
    if is_sparse(value):
        value = as_numbers(value, name, keep_sparse=True)
        diagonal = value.shape == (m, m) and np.count_nonzero(value.diagonal()) == value.nnz
        value = value.diagonal() if diagonal else value.toarray()
    given = as_array(value, name)
    matrix, precision = as_numbers(given, name), precision_of(given)
    if matrix.shape != (m, m) or m == 1:
        matrix = np.full(m, matrix) if matrix.ndim == 0 else matrix
        return check_vector(matrix, name, m, f"row of A (or be a {m}x{m} matrix)", real=True), 0.0
    return symmetrised(matrix, name, precision), precision


def precision_of(array: Matrix) -> float:
    return max(float(np.finfo(array.dtype).eps), EPS) if array.dtype.kind in "fc" else EPS


def symmetrised(matrix: Matrix, name: str, precision: float) -> Matrix:
    """The Hermitian matrix that `matrix` is, to the precision in which it was given."""
    require_finite(matrix, name)
    mirror = matrix.conj().T
    if not is_sparse(matrix) and (matrix == mirror).all():
        return matrix
    if abs(matrix - mirror).max() > max(ASYMMETRY, min(100 * precision, 0.01)) * abs(matrix).max():
        raise InputError(f"{name} must be a symmetric (Hermitian) matrix")
    return matrix / 2 + mirror / 2


def _cholesky(matrix: Array, least: float) -> Floats | None:
    """L with LLᴴ = matrix, unless a squared pivot is below `least` times its diagonal entry."""
    try:
        L = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return L if (L.diagonal().real ** 2 / matrix.diagonal().real).min() > least else None
