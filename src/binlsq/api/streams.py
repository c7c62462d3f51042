"""Checks the input of `solve_batch`, and reads it a chunk at a time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from binlsq.api.statement import Statement
from binlsq.errors import InputError
from binlsq.model.checks import (
    Model,
    check_cost,
    check_matrix,
    check_penalty,
    check_rows,
    cost_table,
    to_real,
)
from binlsq.model.constraints import rows_for
from binlsq.model.domains import check_values
from binlsq.model.numeric import (
    as_array,
    as_numbers,
    is_operator,
    is_sparse,
    probed,
    require_finite,
)
from binlsq.model.problem import Stack
from binlsq.model.rows import Rows
from binlsq.model.weights import check_weights
from binlsq.presolve.substitution import in_levels
from binlsq.runtime.arrays import Array, Floats, Matrix

# The arguments that may have an entry for each problem and unknown.
BY_UNKNOWN = ("cost", "scale", "offset")


class Piece(NamedTuple):
    """Consecutive problems as the caller gave them. A and cost are None where they are shared."""

    first: int
    A: Array | None
    B: Array
    cost: Array | None
    scale: Array | None
    offset: Array | None

    def grid(self, n: int) -> tuple[Floats, Floats]:
        """The scale and the offset, with a row for each problem or one for all."""
        scale = (
            np.ones((1, n)) if self.scale is None else as_numbers(self.scale, "scale", real=True)
        )
        return scale, np.zeros((1, n)) if self.offset is None else as_numbers(
            self.offset, "offset", real=True
        )


class Common(NamedTuple):
    """What the problems of a batch share.

    Attributes:
        model: Without b, and without A unless that is shared.
        given: A shared A as it came.
        A: The same, real and weighted, for the compiled loop.
        plain: Whether the levels are listed, with no penalty, scale or offset.
    """

    shape: tuple[int, ...]
    model: Model
    given: Any
    imaginary: bool
    plain: bool
    A: Matrix | None = None
    rows: Rows | None = None

    def prepared(self) -> "Common":
        """With `A` and `rows` filled in."""
        A, _, domains, root, _, rows = self.model[:6]
        if A is not None:
            A = A if root is None else root.whiten(A)
            A = to_real(A, np.zeros(A.shape[0], complex if self.imaginary else float))[0]
        return self._replace(A=A, rows=rows_for(rows, domains.table[0], domains.integers))

    def stack(self, piece: Piece) -> Stack:
        """The piece as real, weighted problems. Their entries are not checked."""
        domains, root = self.model.domains, self.model.root
        B = as_numbers(piece.B, "B").astype(complex if self.imaginary else float, copy=False)
        A = np.zeros((1, B.shape[1], 0)) if piece.A is None else as_numbers(piece.A, "A")
        if root is not None:
            A, B = root.whiten(A), root.whiten(B.T).T
        (A, B), (levels, counts) = to_real(A, B), domains.table
        if piece.cost is None:
            cost = cost_table(self.model.cost, domains)[None]
        else:
            cost = as_numbers(piece.cost, "cost", real=True)[:, :, None] * levels
        if self.A is not None:
            A = [self.A] if is_sparse(self.A) else self.A[None]
        return Stack(A, B, levels, counts, np.ascontiguousarray(cost), self.rows)

    def statement(self, piece: Piece) -> Statement:
        """The piece's first problem, as `solve` would state it."""
        model, given = self.model._replace(b=as_numbers(piece.B[0], "B")), self.given
        if piece.A is not None:
            model, given = model._replace(A=as_numbers(piece.A[0], "A")), piece.A[0]
        if piece.cost is not None:
            model = model._replace(cost=as_numbers(piece.cost[0], "cost", real=True))
        if piece.scale is not None or piece.offset is not None:
            scale, offset = piece.grid(model.A.shape[1])
            return Statement(in_levels(model, scale[0], offset[0]))
        if self.A is not None and model.root is not None and not model.root.diagonal:
            return Statement(model._replace(A=self.A, b=self.stack(piece).b[0], root=None))
        return Statement(model, (given, piece.B[0]))

    def name(self, argument: str, position: int) -> str:
        """How the caller would index `argument` for the problem at a flat position."""
        index = ", ".join(str(i) for i in np.unravel_index(position, self.shape))
        return f"{argument}[{index}]" if index else argument

    def require_finite(self, piece: Piece) -> None:
        for argument, array in zip(piece._fields[1:], piece[1:], strict=True):
            if array is not None and not (finite := np.isfinite(array)).all():
                i = int(finite.reshape(len(array), -1).all(axis=1).argmin())
                require_finite(array[i], self.name(argument, piece.first + i))


class Stream:
    """The problems of a batch, in the order of its flattened shape. `given` has its options."""

    def __init__(self, A: Any, B: Any, given: dict[str, Any]) -> None:
        A = probed(A, "A") if is_operator(A) else A if is_sparse(A) else as_array(A, "A")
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
        own = {name: as_array(given[name], name) for name in BY_UNKNOWN if given[name] is not None}
        cost = (
            own.pop("cost")
            if "cost" in own and (own["cost"].size == n or not own["cost"].ndim)
            else None
        )
        own = {name: _by_unknown(array, name, n) for name, array in own.items()}
        shapes = {"A": A.shape[:-2], "B": B.shape[:-1]} | {
            name: own[name].shape[:-1] for name in own
        }
        try:
            shape = np.broadcast_shapes(*shapes.values())
        except ValueError:
            stated = " and ".join(f"{each} of {name}" for name, each in shapes.items() if each)
            raise InputError(f"the batch shapes do not broadcast: {stated}") from None
        self.count, shared = math.prod(shape), None
        if math.prod(A.shape[:-2]) == 1:
            shared = A if is_sparse(A) else A.reshape(m, n)
        model = _shared_model(
            shared, (m, n), cost.ravel() if cost is not None and cost.ndim else cost, given
        )
        imaginary = "c" in (A.dtype.kind, B.dtype.kind, model.root and model.root.factor.dtype.kind)
        plain = model.domains.listed and model.penalty is None and not own.keys() - {"cost"}
        self.common = Common(shape, model, shared, imaginary, plain)
        self._readers = [None if shared is not None else reader(A, shape, 2), reader(B, shape, 1)]
        self._readers += [
            reader(own[name], shape, 1) if name in own else None for name in BY_UNKNOWN
        ]
        each = m * (1 if shared is not None else n + 1) * (2 if imaginary else 1)
        self.entries_each = each + n * model.domains.table[0].shape[1] ** ("cost" in own)

    def piece(self, first: int, stop: int) -> Piece:
        return Piece._make([first, *(read and read(first, stop) for read in self._readers)])


def _by_unknown(array: Array, name: str, n: int) -> Array:
    if array.shape[-1:] != (n,) and (name == "cost" or array.shape[-1:] not in ((), (1,))):
        hint = (
            ""
            if name == "cost"
            else "; for one in each problem add an axis of 1, and for groups use numpy.repeat"
        )
        raise InputError(f"{name} must end in an axis of {n}, but its shape is {array.shape}{hint}")
    return array if array.shape[-1:] == (n,) else np.broadcast_to(array, (*array.shape[:-1], n))


def _shared_model(A: Any, shape: tuple[int, int], cost: Any, given: dict[str, Any]) -> Model:
    (m, n), ones = shape, given["ones"]
    if ones is not None and (given["scale"] is not None or given["offset"] is not None):
        raise InputError("ones cannot go with scale or offset; limit a sum with constraints")
    domains = check_values(given["values"], n)
    root = check_weights(given["weights"], given["covariance"], m)
    rows = check_rows(ones, given["constraints"], domains)
    penalty = check_penalty(given["penalty"], n)
    A = None if A is None else check_matrix(A)
    return Model(A, np.zeros(m), domains, root, check_cost(cost, n), rows, penalty)


def reader(array: Array, shape: tuple[int, ...], axes: int) -> Callable[[int, int], Array]:
    """A function that gives a run of `array`'s last `axes` axes, broadcast and flattened."""
    item = array.shape[array.ndim - axes :]
    if array.shape == shape + item and (len(shape) < 2 or array.flags.c_contiguous):
        flat = array.reshape(-1, *item)
        return lambda first, stop: flat[first:stop]
    spread = np.broadcast_to(array, shape + item)
    return lambda first, stop: spread[np.unravel_index(np.arange(first, stop), shape)]
