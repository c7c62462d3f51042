"""Reads a grid as records: every cell as it is written, under a header if there is one."""

from collections import Counter

import numpy as np

from binlsq.errors import InputError
from binlsq.files.contents import Options, Table, listed
from binlsq.files.grid import Grid, Row
from binlsq.files.limits import MOST_CELLS
from binlsq.model.cells import EMPTY, NUMBER, WORD, as_text, kinds

# The rows that decide the width and the header.
SAMPLED_ROWS = 100


def as_records(grid: Grid, options: Options) -> Table:
    """A table whose `numbers` are cells, and whose labels say where each row is."""
    rows, cells = list[Row](), 0
    for row in grid.rows():
        rows += [row] * (not row.comment)
        if (cells := cells + len(row.cells)) > MOST_CELLS:
            raise InputError(f"{grid.name} is too large: the limit is {MOST_CELLS:,} cells")
    if not rows:
        raise InputError(f"{grid.name} has no rows")
    sample = [kinds(row.cells) for row in rows[:SAMPLED_ROWS]]
    filled = [len(own) - own.count(EMPTY) for own in sample]
    usual = max(Counter(filled).items(), key=lambda pair: pair[::-1])[0]
    start = next(i for i, count in enumerate(filled) if 2 * count > usual or not usual)
    headed = _is_header(sample[start:]) if options.header is None else options.header
    above = listed([str(row.line) for row in rows[:start]])
    notes = [f"{grid.name}: skipped {grid.unit} {above} above the table."] * bool(start)
    header, rows = rows[start].cells if headed else None, rows[start + headed :]
    if not rows:
        raise InputError(f"{grid.name} has no rows under its header; see --no-header")
    width = len(header) if header else max(len(row.cells) for row in rows)
    table = np.full((len(rows), width), "", object)
    for own, row in zip(table, rows, strict=True):
        if kinds(row.cells[width:]):
            raise InputError(
                f"{grid.place(row.line, width)}: this {grid.unit} has more cells than the header's "
                f"{width}; a cell that holds the delimiter needs quotes"
            )
        own[: len(row.cells)] = row.cells[:width]
    names = [as_text(cell) for cell in header] if header else None
    places = [grid.place(row.line) for row in rows]
    return Table(grid.name, table, names, places, notes, grid.delimiter == ";", grid.delimiter)


def _is_header(sample: list[str]) -> bool:
    """Whether the first row has no number, or has a word above a column of numbers."""
    first, below = sample[0], sample[1:]
    if NUMBER not in first:
        return bool(below)
    return any(
        own == WORD and below and all(row[j : j + 1] == NUMBER for row in below)
        for j, own in enumerate(first)
    )
