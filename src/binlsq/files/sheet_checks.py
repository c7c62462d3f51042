"""Looks through a workbook's XML for what the spreadsheet library would mishandle.

It allocates the whole rectangle that a sheet uses, so one far cell could exhaust the memory. And it
returns errors and uncomputed formulas as empty cells, so a row of them would vanish.
"""

import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from xml.parsers import expat

from binlsq.errors import InputError
from binlsq.files.limits import MOST_CELLS
from binlsq.model.cells import UNCOMPUTED

ERROR = "#ERROR!"
_REFERENCE = re.compile(r"([A-Za-z]+)(\d+)")
Attributes = dict[str, str]
# What to show for each cell that has no value, by row and column from 0.
Faults = dict[tuple[int, int], str]


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def check_xlsx(archive: zipfile.ZipFile, sheet: str, where: str) -> Faults:
    """Check the size of one sheet, and find its faults."""
    faults: Faults = {}
    row = column = rows = columns = 0
    awaited = error = textual = False

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal row, column, rows, columns, awaited, error, textual
        if tag == "row":
            row, column = int(attributes.get("r", row + 1)), 0
        elif tag == "c":
            column += 1
            if found := _REFERENCE.fullmatch(attributes.get("r", "")):
                row, column = int(found[2]), _column_number(found[1])
            kind = attributes.get("t")
            awaited, error, textual = False, kind == "e", kind == "str"
        elif tag in ("v", "is", "f"):
            if row > rows or column > columns:
                rows, columns = max(rows, row), max(columns, column)
                _check_extent(where, rows, columns)
            if error or (tag == "f" and not textual):
                faults[row - 1, column - 1] = ERROR if error else UNCOMPUTED
            awaited = tag == "v" and (row - 1, column - 1) in faults

    def text(value: str) -> None:
        nonlocal awaited
        if awaited and value.strip():
            awaited = False
            if error:
                faults[row - 1, column - 1] = value
            else:
                del faults[row - 1, column - 1]

    _walk(archive, _sheet_member(archive, sheet), start, text)
    return faults


def check_ods(archive: zipfile.ZipFile, file: str) -> dict[str, Faults]:
    """Check the size of all sheets, which are loaded together, and find the faults of each."""
    sheet = ""
    faults: dict[str, Faults] = defaultdict(dict)
    row = column = rows = columns = earlier = 0

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal sheet, row, column, rows, columns, earlier
        if tag == "table":
            sheet = attributes.get("table:name", "")
            earlier, row, rows, columns = earlier + rows * columns, 0, 0, 0
        elif tag == "table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag in ("table-cell", "covered-table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any("value" in name or "formula" in name for name in attributes):
                rows, columns = row, max(columns, column)
                _check_extent(f"{file}, sheet {sheet!r}", rows, columns, earlier)
            if attributes.get("calcext:value-type") == "error":
                faults[sheet][row - 1, column - 1] = ERROR
            elif "table:formula" in attributes and "office:value-type" not in attributes:
                faults[sheet][row - 1, column - 1] = UNCOMPUTED

    _walk(archive, "content.xml", start)
    return faults


def _check_extent(where: str, rows: int, columns: int, earlier: int = 0) -> None:
    if earlier + rows * columns > MOST_CELLS:
        raise InputError(
            f"{where} is too large: its cells reach row {rows:,} and column {columns:,}, and the "
            f"limit is {MOST_CELLS:,} cells"
        )


@cache
def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(letters.upper()[::-1]))


def _sheet_member(archive: zipfile.ZipFile, sheet: str) -> str:
    found: list[Attributes] = []
    for member in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"):
        _walk(archive, member, lambda tag, attributes: found.append(attributes))
    entry = next(one for one in found if one.get("name") == sheet and "sheetId" in one)
    key = next(value for name, value in entry.items() if name.endswith(":id"))
    target = next(one["Target"] for one in found if one.get("Id") == key)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _walk(
    archive: zipfile.ZipFile,
    member: str,
    start: Callable[[str, Attributes], None],
    text: Callable[[str], None] | None = None,
) -> None:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, found: start(tag.rpartition(":")[2], found)
    parser.CharacterDataHandler = text
    with archive.open(member) as stream:
        parser.ParseFile(stream)
