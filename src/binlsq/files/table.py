"""Reads a grid of cells as a table: its layout, its decimal mark, its numbers, its margins."""

from dataclasses import replace

import numpy as np

from binlsq.errors import InputError
from binlsq.files.body import Body
from binlsq.files.contents import Options, Table
from binlsq.files.decoding import Text
from binlsq.files.delimited import text_grid
from binlsq.files.grid import Grid, Layout
from binlsq.files.header import B_NAMES, SHORTEST_COUNT, SUMMARY
from binlsq.files.layout import find_layout
from binlsq.files.record_grid import as_records
from binlsq.files.source import Source
from binlsq.model.cells import as_text, number, shown

# In a table of whole numbers, a column must count this far before chance is ruled out.
SHORTEST_WHOLE_COUNT = 5
# A row of totals may be off by this share of the column's size, as printed numbers are rounded.
TOTAL_TOLERANCE = 1e-3


def read_text(source: Source, options: Options) -> Table:
    text = Text(source, options.encoding)
    table = read_grid(text_grid(text, options), options)
    return replace(table, notes=text.notes + table.notes)


def read_grid(grid: Grid, options: Options) -> Table:
    if options.records:
        return as_records(grid, options)
    if rewrite := options.rewrite:
        rows = [row._replace(cells=rewrite(row.cells)) for row in grid.rows()]
        grid = Grid(grid.name, rows, grid.unit)
    layout = find_layout(grid, options)
    decimal = options.decimal or _decimal_mark(grid, layout, options)
    body = Body(grid, layout, decimal, options)
    names = layout.header and [layout.header[j] for j in layout.numeric]
    comma = decimal == "," or grid.delimiter == ";"
    notes = layout.notes + body.notes
    table = Table(
        grid.name,
        body.numbers,
        names,
        body.labels or None,
        notes,
        comma,
        text_columns=len(layout.text),
    )
    if options.row_labels is None and not layout.text:
        table = _without_index(table, grid, layout, options)
    return _without_totals(table) if options.guess else table


def _decimal_mark(grid: Grid, layout: Layout, options: Options) -> str:
    """The mark of the first cell that can be read in only one way.

    Without such a cell, 1,234 is refused. So is 1.234, where the file suggests decimal commas.
    """
    suspect = ",." if grid.delimiter == ";" or options.decimal_comma else ","
    doubt = None
    for index, block in enumerate(grid.blocks(layout.line)):
        if not any(map(block.may_hold, ",." if doubt or not index else suspect)):
            continue
        for row in block.rows():
            for j in () if row.comment else layout.numeric:
                cell = row.cells[j] if j < len(row.cells) else ""
                if not isinstance(cell, str) or not ("," in cell or "." in cell):
                    continue
                point, comma = number(cell, "."), number(cell, ",")
                if (point is None) != (comma is None):
                    return "." if comma is None else ","
                if not doubt and point is not None and any(mark in cell for mark in suspect):
                    doubt = f"{grid.place(row.line, j)}: {shown(cell)} is {point:g} or {comma:g}"
    if doubt:
        raise InputError(f"{doubt}; say which with --decimal . or --decimal ,")
    return "."


def _without_index(table: Table, grid: Grid, layout: Layout, options: Options) -> Table:
    """Deal with a first column that counts the rows, although no header marks it as an index."""
    numbers, names = table.numbers, table.names
    rows, columns = numbers.shape
    if columns < 2 or rows < SHORTEST_COUNT or numbers[0, 0] not in (0, 1):
        return table
    first = layout.numeric[0]
    counts = (numbers[:, 0] == numbers[0, 0] + np.arange(rows)).all()
    if not (counts and as_text(layout.model.cells[first]).isdigit()):
        return table
    column = f"{grid.name}: column {grid.column_name(first)}"
    if options.vector and columns == 2:
        notes = [*table.notes, f"{column} is row labels."]
        return replace(table, numbers=numbers[:, 1:], names=names and names[1:], notes=notes)
    if not options.guess:
        return table
    whole = all(as_text(cell).lstrip("-").isdigit() for cell in layout.model.cells[first:])
    by_chance = whole and rows < SHORTEST_WHOLE_COUNT - (numbers[0, 0] == 0)
    if by_chance or (names and _is_unknown(names)):
        note = f"{column} counts the rows, but is read as data (see --row-labels)."
        return replace(table, notes=[*table.notes, note])
    raise InputError(
        f"{column} counts the rows from {grid.unit} {layout.line} on, so it may be an index or "
        "data; say which with --row-labels or --no-row-labels"
    )


def _is_unknown(names: list[str]) -> bool:
    """Whether the first name is b's, or of a kind with the second: x1 and x2, or p and q."""
    first, second = (name.rstrip("0123456789") for name in names[:2])
    letters = len(names[0]) == len(names[1]) == 1 and first not in "in"
    return first == second != "" or names[0].isdigit() or letters or names[0].lower() in B_NAMES


def _without_totals(table: Table) -> Table:
    """Leave out last rows that are labelled as the sum or mean of the others, and are that."""
    numbers, labels = table.numbers, table.labels or []
    kept = len(labels)
    while kept > 2 and SUMMARY.fullmatch(labels[kept - 1]):
        kept -= 1
    notes = list(table.notes)
    if kept < len(labels):
        above, below = numbers[:kept].astype(complex), numbers[kept:].astype(complex)
        total, slack = above.sum(axis=0), TOTAL_TOLERANCE * np.abs(above).sum(axis=0)
        if all(
            (abs(row - total) <= slack).all() or (abs(row * kept - total) <= slack).all()
            for row in below
        ):
            notes += [
                f"{table.where}: skipped the row {shown(label)}, which sums up the others."
                for label in labels[kept:]
            ]
            numbers, labels = numbers[:kept], labels[:kept]
    if summary := next(filter(SUMMARY.fullmatch, labels), None):
        notes.append(f"{table.where}: the row {shown(summary)} is read as an equation.")
    return replace(table, numbers=numbers, labels=labels or None, notes=notes)
