"""What the readers of all formats take and give."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Number
from typing import NamedTuple, TypeAlias

import numpy as np

from binlsq.errors import InputError
from binlsq.files.limits import check_shape, shape_text
from binlsq.model.cells import Cell
from binlsq.model.numeric import EXACT_FLOATS, is_sparse
from binlsq.runtime.arrays import Array, Matrix

# A message lists at most this many names.
MOST_LISTED = 12


@dataclass(frozen=True)
class Options:
    """The keywords of `read_problem` that concern one file, then what its purpose implies.

    Attributes:
        vector: The file is expected to hold one vector.
        decimal_comma: A companion file has decimal commas, so `1,5` on a line is one number.
        guess: Rows and columns that count 0, 1, 2, … may be a header or an index.
        infinite: Infinity is a valid entry.
        rewrite: Changes the cells of each row of a table before they are read.
        records: A table is wanted as its cells, text and all, as `read_records` gives them.
    """

    target: str | int | None = None
    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    row_labels: bool | None = None
    format: str | None = None
    exact: bool = False
    vector: bool = False
    decimal_comma: bool = False
    guess: bool = True
    infinite: bool = False
    rewrite: Callable[[list[Cell]], list[Cell]] | None = None
    records: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , but is {self.decimal!r}")


@dataclass(frozen=True, eq=False)
class Table:
    """An array, and what its file says about it.

    Attributes:
        where: How a message names it.
        names: Of the columns.
        labels: Of the rows.
        notes: Sentences on what was assumed or left out.
    """

    where: str
    numbers: Matrix
    names: list[str] | None = None
    labels: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    decimal_comma: bool = False
    delimiter: str | None = None
    text_columns: int = 0


class Variable(NamedTuple):
    """An entry of a container, not yet loaded. `shape` is None if it is not numbers."""

    shape: tuple[int, ...] | None
    load: Callable[[], Table]


Container: TypeAlias = dict[str, Variable]


def checked(table: Table, infinite: bool = False) -> Table:
    """The table as finite floats or complex numbers. Long integers and a mapped file stay."""
    numbers, where = table.numbers, table.where
    if numbers.dtype.kind == "O" and all(isinstance(entry, Number) for entry in numbers.flat):
        return table
    if numbers.dtype.kind not in "biufc":
        raise InputError(f"{where} is not an array of numbers")
    if 0 in numbers.shape:
        raise InputError(f"{where} is empty: its shape is {shape_text(numbers.shape)}")
    if isinstance(numbers, np.memmap) or (numbers.dtype.kind in "iu" and has_long(numbers)):
        return table
    with np.errstate(all="ignore"):
        numbers = numbers.astype(complex if numbers.dtype.kind == "c" else float, copy=False)
    entries = numbers.data if is_sparse(numbers) else numbers
    sound = ~np.isnan(entries) if infinite else np.isfinite(entries)
    if not sound.all():
        first = sound.argmin()
        if is_sparse(numbers):
            index = [axis[first] for axis in numbers.tocoo().coords]
        else:
            index = list(np.unravel_index(first, numbers.shape))
        axes = ("row", "column") if len(index) == 2 else ("entry",) * len(index)
        place = "".join(f", {axis} {i + 1}" for axis, i in zip(axes, index, strict=True))
        raise InputError(f"{where}{place}: {entries.flat[first]} is not a finite number")
    return replace(table, numbers=numbers)


def has_long(numbers: Matrix) -> bool:
    """Whether some entry is so large that a float may have rounded it."""
    entries = (numbers.data if is_sparse(numbers) else numbers).real
    return bool(entries.size and (entries.max() >= EXACT_FLOATS or entries.min() <= -EXACT_FLOATS))


def whole(decimals: Array) -> Array | None:
    """Exact numbers as integers, if they all are and a float would round one."""
    numbers = decimals.ravel().tolist()
    if not all(isinstance(each, int | float | Decimal) for each in numbers):
        return None
    if not all(abs(each) < 1e60 and each == int(each) for each in numbers):
        return None
    plain = (isinstance(each, int) or "E" not in str(each).upper() for each in numbers)
    if all(float(each) == each or not own for each, own in zip(numbers, plain, strict=True)):
        return None
    integers = np.array([int(each) for each in numbers], object).reshape(decimals.shape)
    return integers.astype(np.int64) if abs(integers).max() < 2**63 else integers


def dense(table: Table) -> Array:
    check_shape(table.where, table.numbers.shape)
    return table.numbers.toarray() if is_sparse(table.numbers) else table.numbers


def unusable(where: str, what: str) -> Variable:
    """A variable that is listed, and refused if it is chosen."""

    def refuse() -> Table:
        raise InputError(f"{where} is not an array of numbers: it is {what}")

    return Variable(None, refuse)


def variable_place(file: str, name: str) -> str:
    return f"{file}, variable {name!r}"


def listed(entries: list[str]) -> str:
    more = len(entries) - MOST_LISTED
    return ", ".join(entries[:MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
