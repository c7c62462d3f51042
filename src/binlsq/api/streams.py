"""Checks the input of `solve_batch`, and reads it a chunk at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.checks import (
    SAFE_EXPONENT,
    Unknowns,
    check_matrix,
    check_unknowns,
    check_weights,
    to_real,
    whiten,
)
from binlsq.model.constraints import check_constraints
from binlsq.model.numeric import as_array, as_numbers, is_sparse, require_finite
from binlsq.model.problem import Rows, Stack, traits_of
from binlsq.runtime.arrays import Array, Bools, Floats, Matrix
from binlsq.runtime.jit import inner, kernel


class Piece(NamedTuple):
    """Consecutive problems as the caller gave them. A and cost are None where they are shared."""

    first: int
    A: Array | None
    B: Array
    cost: Array | None


class Common(NamedTuple):
    """What the problems of a batch share. `A` is real and weighted, if it is shared."""

    shape: tuple[int, ...]
    A: Matrix | None
    unknowns: Unknowns
    root: Array | None
    rows: Rows | None
    imaginary: bool

    def stack(self, piece: Piece) -> Stack:
        """The piece as real, weighted problems. Their entries are not checked."""
        B = as_numbers(piece.B, "B").astype(complex if self.imaginary else float, copy=False)
        A = np.zeros((1, B.shape[1], 0)) if piece.A is None else as_numbers(piece.A, "A")
        if self.root is not None:
            A, B = whiten(self.root, A), whiten(self.root, B.T).T
        A, B = to_real(A, B)
        levels, counts, cost = self.unknowns
        if piece.cost is None:
            cost = cost[None]
        else:
            cost = as_numbers(piece.cost, "cost", real=True)[:, :, None] * levels
        if self.A is not None:
            A = [self.A] if is_sparse(self.A) else self.A[None]
        return Stack(A, B, levels, counts, np.ascontiguousarray(cost), self.rows)

    def name(self, argument: str, position: int) -> str:
        """How the caller would index `argument` for the problem at a flat position."""
        index = ", ".join(str(i) for i in np.unravel_index(position, self.shape))
        return f"{argument}[{index}]" if index else argument

    def require_finite(self, piece: Piece) -> None:
        for argument, array in (("A", piece.A), ("B", piece.B), ("cost", piece.cost)):
            if array is not None and not (finite := np.isfinite(array)).all():
                i = int(finite.reshape(len(array), -1).all(axis=1).argmin())
                require_finite(array[i], self.name(argument, piece.first + i))


class Stream:
    """The problems of a batch, in the order of its flattened shape."""

    def __init__(
        self, A: Any, B: Any, values: Any, weights: Any, cost: Any, ones: Any, constraints: Any
    ) -> None:
        A = A if is_sparse(A) else as_array(A, "A")
        B = as_array(B.toarray() if is_sparse(B) else B, "B")
        if A.ndim < 2 or 0 in A.shape[-2:]:
            raise InputError(f"A must be a matrix or a stack of them, but its shape is {A.shape}")
        self.m, self.n = m, n = A.shape[-2:]
        if B.ndim == 0 or B.shape[-1] != m:
            hint = "; if each b is a column, pass B.T" if B.ndim == 2 and len(B) == m else ""
            raise InputError(
                f"B must end in an axis of {m}, one entry for each row of A, "
                f"but its shape is {B.shape}{hint}"
            )
        cost = None if cost is None else as_array(cost, "cost")
        own_cost = cost is not None and cost.size != n
        if own_cost and cost.shape[-1:] != (n,):
            raise InputError(f"cost must end in an axis of {n}, but its shape is {cost.shape}")
        shapes = {"A": A.shape[:-2], "B": B.shape[:-1], "cost": cost.shape[:-1] if own_cost else ()}
        try:
            shape = np.broadcast_shapes(*shapes.values())
        except ValueError:
            stated = " and ".join(f"{each} of {name}" for name, each in shapes.items() if each)
            raise InputError(f"the batch shapes do not broadcast: {stated}") from None
        self.count = math.prod(shape)
        unknowns = check_unknowns(values, None if own_cost or cost is None else cost.ravel(), n)
        root, imaginary = check_weights(weights, m), "c" in (A.dtype.kind, B.dtype.kind)
        imaginary |= root is not None and root.dtype.kind == "c"
        shared = None
        if math.prod(A.shape[:-2]) == 1:
            shared = check_matrix(A if is_sparse(A) else A.reshape(m, n))
            shared = shared if root is None else whiten(root, shared)
            shared = to_real(shared, np.zeros(m, complex if imaginary else float))[0]
        rows = check_constraints(ones, constraints, unknowns.levels)
        self.common = Common(shape, shared, unknowns, root, rows, imaginary)
        self._A = None if shared is not None else reader(A, shape, 2)
        self._B, self._cost = reader(B, shape, 1), reader(cost, shape, 1) if own_cost else None
        each = m * (1 if shared is not None else n + 1) * (2 if imaginary else 1)
        self.entries_each = each + n * unknowns.levels.shape[1] ** own_cost

    def piece(self, first: int, stop: int) -> Piece:
        A, cost = (read and read(first, stop) for read in (self._A, self._cost))
        return Piece(first, A, self._B(first, stop), cost)


def reader(array: Array, shape: tuple[int, ...], axes: int) -> Callable[[int, int], Array]:
    """A function that gives a run of `array`'s last `axes` axes, broadcast and flattened."""
    item = array.shape[array.ndim - axes :]
    if array.shape == shape + item and (len(shape) < 2 or array.flags.c_contiguous):
        flat = array.reshape(-1, *item)
        return lambda first, stop: flat[first:stop]
    spread = np.broadcast_to(array, shape + item)
    return lambda first, stop: spread[np.unravel_index(np.arange(first, stop), shape)]


def ordinary(stack: Stack) -> Bools:
    """Which problems are finite, and of a scale whose squares need no care."""
    usual, largest = np.empty(len(stack.b), bool), traits_of(stack.levels).largest
    A, cost = (array.reshape(len(array), -1) for array in (stack.A, stack.cost))
    _find_ordinary(A, largest, stack.b, cost, usual)
    return usual


@kernel
def _find_ordinary(A: Floats, largest: float, B: Floats, cost: Floats, usual: Bools) -> None:
    of_A = of_cost = 0.0
    for i in range(len(B)):
        if i < len(A):
            of_A = _square(A, i) * largest * largest
        if i < len(cost):
            of_cost = math.sqrt(_square(cost, i))
        own = of_A + _square(B, i)
        usual[i] = (own > 4.0**-SAFE_EXPONENT) & (own + of_cost < 4.0**SAFE_EXPONENT)


@inner
def _square(rows: Floats, i: int) -> float:
    square = 0.0
    for j in range(rows.shape[1]):
        square += rows[i, j] * rows[i, j]
    return square
