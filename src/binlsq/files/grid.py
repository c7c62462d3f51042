"""Rows of cells, as text files, sheets and JSON tables all give them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from binlsq.model.cells import Cell
from binlsq.runtime.arrays import Floats


class Row(NamedTuple):
    """`quoted` says that the first cell is in quotes and the last is not, as R writes labels."""

    line: int
    cells: list[Cell]
    comment: bool = False
    quoted: bool = False


@dataclass(frozen=True)
class Layout:
    """Where a table's numbers are. Columns that are neither `numeric` nor `text` are empty.

    Attributes:
        line: The first line of data.
        model: A typical row.
        header: A name, maybe empty, for each column.
        labelled: The first text column is labels even where it holds numbers.
        hints: What to add to a message about a line, or about a column.
    """

    line: int
    model: Row
    numeric: Sequence[int]
    text: Sequence[int] = ()
    header: list[str] | None = None
    labelled: bool = False
    notes: list[str] = field(default_factory=list)
    hints: dict[tuple[str, int], str] = field(default_factory=dict)


class Block:
    """Some consecutive rows. Empty rows are left out."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._rows = rows

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    def may_hold(self, mark: str) -> bool:
        """False only if no cell has this character."""
        return True

    def at_once(self, layout: Layout, decimal: str) -> tuple[Floats, list[list[str]]] | None:
        """The numeric columns and the text columns, if there is a fast way to get them."""
        return None


class Grid:
    """A table of cells in memory. `unit` is what its lines are called."""

    delimiter: str | None = None

    def __init__(self, name: str, rows: Sequence[Row] = (), unit: str = "row") -> None:
        self.name, self.unit, self._rows = name, unit, rows

    def blocks(self, line: int = 0) -> Iterator[Block]:
        """The rows from this line on."""
        yield Block(row for row in self._rows if row.line >= line)

    def rows(self, line: int = 0) -> Iterator[Row]:
        return (row for block in self.blocks(line) for row in block.rows())

    def place(self, line: int, column: int | None = None) -> str:
        place = f"{self.name}, {self.unit} {line}"
        return place if column is None else f"{place}, column {self.column_name(column)}"

    def column_name(self, column: int) -> str:
        return str(column + 1)
