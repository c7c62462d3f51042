"""A user's own table, such as a ledger: read whole, and written with one more column."""

import csv
from dataclasses import dataclass
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.files.choosing import choose_one
from binlsq.files.contents import Options, Table, checked, dense, listed
from binlsq.files.formats import read_source
from binlsq.files.header import SUMMARY
from binlsq.files.paths import FilePath, atomic_write
from binlsq.files.source import open_source
from binlsq.files.writers import as_cell
from binlsq.model.cells import NUMBER, Cell, as_text, kind, shown
from binlsq.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Records:
    """Rows of cells. `places` say where each is, and `footer` holds rows of totals below them."""

    where: str
    header: list[str] | None
    cells: Array
    places: list[str]
    footer: Array
    notes: list[str]
    delimiter: str
    marked: bool  # Whether the file began with the byte-order mark that tells Excel of UTF-8.

    @property
    def names(self) -> list[str]:
        """A distinct name for each column."""
        names: list[str] = []
        for j, name in enumerate(self.header or [""] * self.cells.shape[1], 1):
            names.append(f"{name} ({j})" if name in names else name or f"column {j}")
        return names

    def find(self, column: str) -> int:
        """The column with this name, or with this number from 1."""
        names, count = self.names, self.cells.shape[1]
        for spelled in (
            names,
            [name.lower() for name in names],
            [str(j + 1) for j in range(count)],
        ):
            for wanted in (column, column.strip().lower()):
                if wanted in spelled:
                    return spelled.index(wanted)
        known = listed([shown(name) for name in names])
        raise InputError(
            f"{self.where} has no column {column!r}; choose {known}, or a number from 1 to {count}"
        )


def read_records(path: FilePath, **options: Any) -> Records:
    """The table in a file of any format. The options are those of `read_problem` for one file."""
    with open_source(path) as source:
        table = read_source(source, Options(records=True, **options))
        marked = source.start(3) == b"\xef\xbb\xbf"
        if not isinstance(table, Table):
            table = table[choose_one(source.name, table, ("",), "it should hold one table")].load()
    cells, notes = table.numbers, list(table.notes)
    if cells.dtype != object:
        cells = dense(checked(table)).astype(object)
    if cells.ndim not in (1, 2):
        raise InputError(f"{table.where} must be a table, but has {cells.ndim} axes")
    cells, kept = cells.reshape(len(cells), -1), len(cells)
    places = table.labels or [f"{table.where}, row {i + 1}" for i in range(kept)]
    while kept > 1 and _is_summary(cells[kept - 1]):
        kept -= 1
        notes.append(f"{places[kept]} is left out, as a total of the others.")
    delimiter = table.delimiter if table.delimiter in (";", "|") else ","
    return Records(
        table.where,
        table.names,
        cells[:kept],
        places[:kept],
        cells[kept:],
        notes,
        delimiter,
        marked,
    )


def _is_summary(cells: Array) -> bool:
    texts = [as_text(cell) for cell in cells if as_text(cell) and kind(cell) != NUMBER]
    return len(texts) == 1 and bool(SUMMARY.fullmatch(texts[0]))


def write_records(path: FilePath, records: Records, name: str, column: list[Any]) -> None:
    """The table as CSV, with one more column."""
    while name.lower() in map(str.lower, records.names):
        name += "_"
    rows = [[*row, added] for row, added in zip(records.cells, column, strict=True)]
    header = [[*records.header, name]] if records.header else []
    with atomic_write(path, "w") as stream:
        stream.write("\ufeff" * records.marked)
        writer = csv.writer(stream, delimiter=records.delimiter, lineterminator="\n")
        for row in (*header, *rows, *np.column_stack([records.footer, [""] * len(records.footer)])):
            writer.writerow(map(_written, row))


def _written(cell: Cell) -> Any:
    """A number stays as it was written, and text cannot be taken for a formula."""
    if not isinstance(cell, str):
        return as_text(cell)
    return (
        cell
        if kind(cell) == NUMBER and cell.isprintable() and "+" not in cell.lstrip()[:1]
        else as_cell(cell)
    )
