"""Reads the rows of a table into an array, and names the first cell that is wrong."""

import cmath
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from binlsq.errors import InputError
from binlsq.files.contents import Options, has_long, listed, whole
from binlsq.files.grid import Block, Grid, Layout, Row
from binlsq.files.limits import check_shape
from binlsq.model.cells import (
    DAMAGED,
    EMPTY,
    MISSING,
    NUMBER,
    WORD,
    as_text,
    kind,
    kinds,
    number,
    shown,
)
from binlsq.runtime.arrays import Array

_SENTENCE = re.compile(r"[^\W\d]{2}.*[ :]|[ :].*[^\W\d]{2}")


class Body:
    """The data of a table.

    Attributes:
        numbers: The numeric columns.
        labels: The cells of the first text column.
        notes: Which lines were left out.
    """

    def __init__(self, grid: Grid, layout: Layout, decimal: str, options: Options) -> None:
        self._grid, self._layout, self._decimal, self._options = grid, layout, decimal, options
        self._width = max(layout.numeric[-1], *layout.text, 0) + 1
        self._blank: list[int] = []
        if len(layout.numeric) + len(layout.text) < self._width:
            self._blank = sorted(set(range(self._width)) - {*layout.numeric, *layout.text})
        self._footer: list[Row] = []
        self._comments: list[str] = []
        self.labels: list[str] = []
        self.numbers = self._gather(self._parts())
        if not options.exact and has_long(self.numbers):
            integers = whole(Body(grid, layout, decimal, replace(options, exact=True)).numbers)
            self.numbers = self.numbers if integers is None else integers
        self.notes = [
            f"{grid.name}: skipped {what}, at {grid.unit} {listed(lines)}."
            for what, lines in (
                ("text below the data", [str(row.line) for row in self._footer]),
                ("comments that look like data", self._comments),
            )
            if lines
        ]

    def _gather(self, parts: Iterator[Array]) -> Array:
        """The parts in one array, which grows in place so that they are never held twice."""
        gathered, rows = np.empty((0, len(self._layout.numeric))), 0
        for part in parts:
            end = rows + len(part)
            check_shape(self._grid.name, (end, part.shape[1]))
            gathered = gathered.astype(np.result_type(gathered, part), copy=False)
            if end > len(gathered):
                gathered.resize((end + rows // 8, part.shape[1]), refcheck=False)
            gathered[rows:end], rows = part, end
        gathered.resize((rows, gathered.shape[1]), refcheck=False)
        return gathered

    def _parts(self) -> Iterator[Array]:
        for block in self._grid.blocks(self._layout.line):
            part = self._at_once(block)
            if part is None:
                rows = [values for row in block.rows() if (values := self._values(row))]
                part = np.array(rows, object if self._options.exact else None)
            if len(part):
                yield part

    def _at_once(self, block: Block) -> Array | None:
        """The block's numbers, if it is plain and has nothing to report."""
        layout = self._layout
        found = (
            None if self._options.exact or self._footer else block.at_once(layout, self._decimal)
        )
        if found is None or not np.isfinite(found[0]).all():
            return None
        numbers, texts = found
        if not layout.labelled and any(kind(c) == NUMBER for cells in texts for c in set(cells)):
            return None
        self.labels += texts[0] if texts else ()
        return numbers

    def _values(self, row: Row) -> list[Any] | None:
        """The numbers of a row, or None if it is a comment or a footer."""
        layout, cells = self._layout, row.cells
        if row.comment:
            if kinds(cells).count(NUMBER) >= len(layout.numeric) - 1 > 0:
                self._comments.append(str(row.line))
            return None
        cells = cells + [""] * (self._width - len(cells))
        decimal, exact = self._decimal, self._options.exact
        values = [number(cells[j], decimal, exact) for j in layout.numeric]
        if None in values and self._is_footer(row):
            self._footer.append(row)
            return None
        if self._footer:
            self._refuse(self._footer[0], 0, f"{shown(self._footer[0].cells[0])} is not a number")
        for j in (*self._blank, *range(self._width, len(cells))):
            if kind(cells[j]) != EMPTY:
                self._refuse_length(row, j)
        if None in values or not all(map(cmath.isfinite, values)):
            for j, value in zip(layout.numeric, values, strict=True):
                if value is None or not cmath.isfinite(value):
                    self._check_unusual(row, j, value)
        for j in () if layout.labelled else layout.text:
            if kind(cells[j]) == NUMBER:
                self._refuse(row, j, f"{shown(cells[j])} is a number in a column of text")
        self.labels += [as_text(cells[j]) for j in layout.text[:1]]
        return values

    def _is_footer(self, row: Row) -> bool:
        """Whether a row is a sentence, such as the source of the data."""
        words = [as_text(cell) for cell in row.cells if kind(cell) != EMPTY]
        found = kinds([*words])
        if self._grid.delimiter == " ":
            return found[:1] == WORD and len(words) > 1 and found.count(WORD) > len(words) / 2
        label = bool(self._layout.text) and ":" not in "".join(words)
        return found == WORD and not label and bool(_SENTENCE.search(words[0][:200]))

    def _check_unusual(self, row: Row, column: int, value: Any) -> None:
        if column >= len(row.cells):
            self._refuse_length(row, column)
        cell = row.cells[column]
        found = kind(cell)
        if found == EMPTY:
            self._refuse(row, column, "the cell is empty")
        if found == MISSING or value != value:
            self._refuse(row, column, f"{shown(cell)} is not a number: the value is missing")
        if found != NUMBER:
            self._refuse(row, column, f"{shown(cell)} is not a number")
        if value is None:
            raise InputError(
                f"{self._grid.place(row.line, column)}: {shown(cell)} is not a number when the "
                f"decimal mark is {self._decimal!r}; use one mark throughout, or give --decimal"
            )
        if not self._options.infinite:
            self._refuse(row, column, f"{shown(cell)} is not a finite number")

    def _refuse_length(self, row: Row, column: int) -> NoReturn:
        grid, layout = self._grid, self._layout
        count, other = len(kinds(row.cells)), f"{grid.unit} {layout.model.line}"
        if column in self._blank:
            self._refuse(row, column, f"{shown(row.cells[column])} is in a column empty in {other}")
        other = "the header" if layout.header else other if layout.model.line else "the format"
        cause = f"this {grid.unit} has {count} cell{'s' * (count != 1)}, but {other} has "
        cause += str(self._width)
        if grid.delimiter == "," and self._width <= 2:
            cause += "; if the commas are decimal marks, give --decimal ,"
        raise InputError(f"{grid.place(row.line, column)}: {cause}")

    def _refuse(self, row: Row, column: int, cause: str) -> NoReturn:
        layout = self._layout
        name = (
            f" ({shown(layout.header[column])})" if layout.header and layout.header[column] else ""
        )
        hints = layout.hints.get(("line", row.line), "")
        if kind(row.cells[column]) in (WORD, DAMAGED) or column in layout.text:
            hints += layout.hints.get(("column", column), "")
        raise InputError(f"{self._grid.place(row.line, column)}{name}: {cause}{hints}")


def read_columns(grid: Grid, line: int, width: int, count: int, options: Options) -> Array:
    """The `count` rows of `width` numbers that a format declares to start at `line`."""
    layout = Layout(line, Row(0, [""] * width), range(width))
    plain = Options(infinite=options.infinite)
    numbers = Body(grid, layout, options.decimal or ".", plain).numbers
    if len(numbers) != count:
        cause = "is cut short" if len(numbers) < count else "is damaged"
        raise InputError(
            f"{grid.name} {cause}: it declares {count:,} lines of numbers from line {line} on, "
            f"and has {len(numbers):,}"
        )
    return numbers
