"""Decides from the top of a table which columns are numbers, labels or empty."""

import re
from itertools import zip_longest

from binlsq.errors import InputError
from binlsq.files.contents import Options, listed
from binlsq.files.grid import Grid, Layout
from binlsq.files.header import INDEX_NAME, Sampled, Top, counts_up, names_b, split_top
from binlsq.model.cells import EMPTY, NUMBER, WORD, as_text, kinds, shown

# The top of a table is this many rows with numbers, or fewer if they are long. More would see
# past longer preambles, and cost time.
MOST_ROWS, FEWEST_ROWS, MOST_SAMPLED_CELLS = 100, 5, 2000
# Rows without numbers that may come above a table.
LONGEST_PREAMBLE = 1000
# What pandas and R call an index that they have read back as a column.
_UNNAMED = re.compile(r"|unnamed: ?\d+(\.\d+)?|\.\.\.1|level_\d")
_REMARKS = re.compile(r"(remark|note|comment|description)s?")


def find_layout(grid: Grid, options: Options) -> Layout:
    sample = _sample(grid)
    top = split_top(grid, sample, options)
    top, header, indexed = _aligned_header(grid, top, options)
    model = top.model
    width = max(len(model.kinds), len(header or ()))
    header = header and header + [""] * (width - len(header))
    numeric, text = _sort_columns(top, header, width, options)
    first = min(numeric[:1] + text[:1])
    index = [] if options.row_labels is False else _index_columns(top, header, numeric)
    if (options.row_labels or indexed) and first not in index:
        index = [first, *index]
    if index:
        numeric, text = numeric[sum(j in index for j in numeric) :], sorted({*text, *index})
    if not numeric:
        raise InputError(f"{grid.name} has no numbers besides its row labels; see --no-row-labels")
    line, hints = top.data[0].row.line, {}
    if top.header is None and options.header is None:
        hints["line", line] = f"; if this {grid.unit} is the header, give --header"
    if first in numeric[:1] + text[:1] and not index and options.row_labels is None:
        hints["column", first] = "; if this column is labels, give --row-labels"
    notes = _notes(grid, top, header, numeric, text)
    # The data starts with any of its rows that are commented out, so that those get a note.
    above = max((one.row.line for one in [*top.skipped, top.header] if one), default=0)
    line = next(one.row.line for one in sample if one.row.line > above)
    return Layout(line, model.row, numeric, text, header, bool(index), notes, hints)


def _sample(grid: Grid) -> list[Sampled]:
    sample: list[Sampled] = []
    rows = cells = seen = 0
    for row in grid.rows():
        if row.comment and sample and sample[-1].row.comment and NUMBER not in sample[-1].kinds:
            sample.pop()
        sample.append(Sampled(row, kinds(row.cells)))
        if NUMBER in sample[-1].kinds and not row.comment:
            rows, cells = rows + 1, cells + len(row.cells)
        enough = rows >= MOST_ROWS or (rows >= FEWEST_ROWS and cells >= MOST_SAMPLED_CELLS)
        seen += not row.comment
        if enough or seen - rows > LONGEST_PREAMBLE:
            break
    return sample


def _aligned_header(grid: Grid, top: Top, options: Options) -> tuple[Top, list[str] | None, bool]:
    """The names by column, and whether the first column is an index that the header leaves out."""
    quoted = options.row_labels is None and all(one.row.quoted for one in top.data)
    side = [as_text(one.row.cells[0]) for one in top.data]
    distinct = all(map(str.isdigit, side)) and len(set(side)) == len(side)
    if top.header is None:
        return top, None, quoted and distinct and len(side) > 1
    names, width = top.header.texts, len(top.model.kinds)
    raw = len(top.header.row.cells)
    short = len(names) == width - 1 and raw < len(top.model.row.cells)
    if short and options.row_labels is not False:
        worded = all(one.kinds[:1] == WORD for one in top.data)
        counted = distinct and (quoted or counts_up([*side]) or names_b(names, options))
        if options.row_labels or worded or counted:
            return top, ["", *names], True
    if raw >= top.model.kinds.rindex(NUMBER) + 1:
        return top, names, False
    may_be_title = grid.delimiter == " " or len(names) == 1 or options.row_labels is False
    may_be_title |= any(" " in str(cell) for cell in top.header.row.cells[1:])
    if may_be_title and not options.header and (not distinct or options.row_labels is False):
        return top._replace(skipped=[*top.skipped, top.header], header=None), None, False
    hint = "; if the first column is labels, give --row-labels" if short else ""
    hint += "; if it is a title, give --no-row-labels" if short and may_be_title else ""
    raise InputError(
        f"{grid.place(top.header.row.line, len(names))}: the header has {len(names)} names, but "
        f"{grid.unit} {top.model.row.line} has {width} cells{hint}"
    )


def _sort_columns(
    top: Top, header: list[str] | None, width: int, options: Options
) -> tuple[list[int], list[int]]:
    """The numeric columns and the text columns. A doubtful one is numeric, so faults get named."""
    if top.model.kinds == NUMBER * width:
        return list(range(width)), []
    numeric: list[int] = []
    text: list[int] = []
    several = len(top.data) > 1
    columns = zip_longest(EMPTY * width, *(one.kinds[:width] for one in top.data), fillvalue=EMPTY)
    for j, column in enumerate(columns):
        name, found = header[j] if header else "", set(column) - {EMPTY}
        leading = not numeric and (options.row_labels is not False or bool(text))
        # One word under a name is as likely a slip as a label.
        evident = several or not name or INDEX_NAME.fullmatch(name)
        may_be_text = evident and (leading or (name and numeric))
        if NUMBER in found or (names_b([name], options) and not leading):
            numeric.append(j)
        elif _REMARKS.fullmatch(name.lower()) or (WORD in found and may_be_text):
            text.append(j)
        elif found or name or (numeric and not several):
            numeric.append(j)
    return numeric, text


def _index_columns(top: Top, header: list[str] | None, numeric: list[int]) -> list[int]:
    """The leading numeric columns that the header marks as an index."""
    index: list[int] = []
    # A header that names the last column alone says nothing of the others.
    if header is None or (len(header) > 2 and not any(header[:-1])):
        return index
    for j in numeric[:-1]:
        name = header[j].lower()
        cells = [as_text(one.row.cells[j]) for one in top.data if j < len(one.row.cells)]
        # R calls the index X when it reads its own file back.
        named = INDEX_NAME.fullmatch(name) or (header[j] == "X" and counts_up([*cells], (1,)))
        whole = all(cell.removesuffix(".0").isdigit() for cell in cells)
        distinct = whole and len(set(cells)) == len(cells)
        blank = _UNNAMED.fullmatch(name) and (name or j == 0 or index or not any(header[:j]))
        if not (blank or (named and distinct and len(cells) > 1)):
            break
        index.append(j)
    return index


def _notes(
    grid: Grid, top: Top, header: list[str] | None, numeric: list[int], text: list[int]
) -> list[str]:
    notes = []
    if top.skipped:
        lines = listed([str(line) for line in sorted(one.row.line for one in top.skipped)])
        unit = grid.unit + "s" * (len(top.skipped) > 1)
        notes.append(f"{grid.name}: skipped {unit} {lines} above the data, as titles or units.")
    if top.header and (
        top.header.row.comment or NUMBER in top.header.kinds or WORD not in top.header.kinds
    ):
        notes.append(f"{grid.place(top.header.row.line)} is taken as the header (see --no-header).")
    for j in text:
        name = f" ({shown(header[j])})" if header and header[j] else ""
        what = "row labels" if j < numeric[0] else "text"
        notes.append(f"{grid.name}: column {grid.column_name(j)}{name} is {what}, not an unknown.")
    if numeric[-1] - numeric[0] >= len(numeric):
        gaps = sorted(set(range(numeric[0], numeric[-1])).difference(numeric, text))
        notes += [f"{grid.name}: skipped the empty column {grid.column_name(j)}." for j in gaps]
    return notes
