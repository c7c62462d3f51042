"""Brings A and b into shapes that fit each other, or says why they do not."""

import math
from dataclasses import replace

from binlsq.errors import InputError
from binlsq.files.choosing import find_column
from binlsq.files.contents import Options, Table, dense
from binlsq.files.header import counts_up
from binlsq.files.limits import shape_text
from binlsq.model.cells import shown
from binlsq.model.labels import disagree
from binlsq.model.numeric import is_sparse


def b_column(b: Table, A: Table, options: Options, many: bool | None) -> Table:
    """The part of b's own file that is b."""
    numbers, note = b.numbers, f"b is from {b.where}."
    if numbers.ndim == 2 and not is_sparse(numbers):
        wide = numbers.shape[1] > 1 and len(numbers) > 1 and not many
        column = find_column(b, options.target) if wide or options.target is not None else None
        if column is not None:
            name = shown(b.names[column]) if b.names else column + 1
            numbers, note = numbers[:, [column]], f"b is column {name} of {b.where}."
        # pandas heads a column that has no name with 0.
        headed = A.names and not b.names and options.header is None
        if headed and numbers.shape == (A.numbers.shape[0] + 1, 1) and numbers[0, 0] == 0:
            numbers, note = numbers[1:], f"b is from {b.where}, whose first 0 is taken as a header."
    return replace(b, numbers=numbers, notes=[*b.notes, note])


def as_matrix(A: Table, b: Table, many: bool | None) -> Table:
    """A vector is one equation if b is one number, and otherwise one unknown."""
    numbers, one_b = A.numbers, math.prod(b.numbers.shape) == 1
    if numbers.ndim < 2:
        return replace(A, numbers=numbers.reshape((1, -1) if one_b else (-1, 1)))
    if one_b and numbers.shape[1:] == (1,) and numbers.shape[0] > 1:
        note = f"b is one number, so the column in {A.where} is one equation."
        return replace(
            A,
            numbers=dense(A).T,
            names=None if counts_up([*(A.labels or "0")], (0,)) else A.labels,
            labels=None,
            notes=[*A.notes, note],
        )
    if numbers.ndim > 2 and many is False:
        raise InputError(f"{A.where} must be a matrix, but is {shape_text(numbers.shape)}")
    return A


def as_b(b: Table, A: Table, many: bool | None) -> Table:
    """b as a vector, or many b as rows."""
    numbers, notes = dense(b), b.notes
    shape, m = numbers.shape, A.numbers.shape[-2]
    if A.labels and b.labels and len(A.labels) == len(b.labels) and disagree(A.labels, b.labels):
        raise InputError(f"{b.where} has the row labels of {A.where} in another order; sort it")
    if numbers.size == m == max(shape, default=1):
        return replace(b, numbers=numbers.reshape((1, m) if many or A.numbers.ndim > 2 else m))
    if many is not False and shape[-1:] == (m,) and 1 not in shape[-1:]:
        square = " The file is square: if they are its columns, transpose it." * (shape == (m, m))
        return replace(b, numbers=numbers, notes=[*notes, f"Each row is one b.{square}"])
    if many is not False and len(shape) == 2 and shape[0] == m and (m > 1 or many):
        return replace(b, numbers=numbers.T, notes=[*notes, "Each column is one b."])
    if many and m == 1:
        return replace(b, numbers=numbers.reshape(-1, 1))
    hint = ""
    if numbers.size == A.numbers.shape[-1]:
        hint = "; A needs a row for each equation, so it may be transposed"
    elif abs(numbers.size - m) == 1:
        hint = "; if a first row was misjudged, give --header or --no-header"
    elif len(shape) == 2 and m in shape:
        hint = "; choose a column with --target, give --decimal , or solve them all as a batch"
    raise InputError(
        f"b ({b.where}) is {shape_text(shape)}, but A ({A.where}) is "
        f"{shape_text(A.numbers.shape)}, so b needs {m} numbers{hint}"
    )
