"""Reads xlsx, ods and xls workbooks, with calamine."""

import zipfile
from functools import cache, partial
from typing import Any

from binlsq.errors import InputError, require
from binlsq.files.contents import Container, Options, Table, Variable, listed
from binlsq.files.grid import Grid, Row
from binlsq.files.limits import check_expansion
from binlsq.files.sheet_checks import Faults, check_ods, check_xlsx, column_letters
from binlsq.files.source import Source, explained
from binlsq.files.table import read_grid
from binlsq.model.cells import NUMBER, Cell, kinds


class _Sheet(Grid):
    def column_name(self, column: int) -> str:
        return column_letters(column)


def read_workbook(source: Source, options: Options) -> Table | Container:
    """The chosen sheet, or the only one with numbers, or all that have numbers."""
    calamine = require("python_calamine", "files", f"Reading {source.name} (a spreadsheet)")
    archive = ods = None
    zipped = source.start(2) == b"PK"
    with explained(source.name, "spreadsheet" if zipped else "old or password-protected Office"):
        if zipped:  # The old format's sheets are too small to need a check.
            archive = zipfile.ZipFile(source.rewound())
            check_expansion(source.name, source.size, sum(m.file_size for m in archive.infolist()))
            ods = check_ods(archive, source.name) if "content.xml" in archive.namelist() else None
        workbook = calamine.CalamineWorkbook.from_filelike(source.rewound())
        sheets = [s for s in workbook.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        if options.sheet is None:
            names = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        else:
            names = [_chosen(source.name, [s.name for s in sheets], options.sheet)]
        grids = {}
        for name in names:
            where = f"{source.name}, sheet {name!r}"
            faults = (
                {}
                if archive is None
                else check_xlsx(archive, name, where)
                if ods is None
                else ods[name]
            )
            values = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            grids[name] = _Sheet(where, _rows(values, faults))
    numeric = [name for name in names if any(NUMBER in kinds(r.cells) for r in grids[name].rows())]
    if len(numeric) > 1 and options.records:
        raise InputError(f"{source.name} has the sheets {listed(numeric)}; choose one with --sheet")
    if len(numeric) > 1:
        return {name: _variable(grids[name], options) for name in numeric}
    if not names:
        raise InputError(f"{source.name} has no visible sheet; name a hidden one with --sheet")
    return read_grid(grids[(numeric or names)[0]], options)


def _chosen(file: str, names: list[str], sheet: str | int) -> str:
    by_name = {name.lower(): name for name in names}
    by_number = {str(position): name for position, name in enumerate(names, 1)}
    found = (by_number | by_name).get(str(sheet).lower())
    if found is None:
        known = listed([repr(name) for name in names])
        raise InputError(f"{file} has no sheet {sheet!r} for --sheet; it has {known}")
    return found


def _rows(values: list[list[Any]], faults: Faults) -> list[Row]:
    for (row, column), shown in faults.items():
        values += [[] for _ in range(row + 1 - len(values))]
        values[row] += [""] * (column + 1 - len(values[row]))
        values[row][column] = shown
    rows = []
    for line, entries in enumerate(values, 1):
        cells = [_cell(value) for value in entries]
        first = next((cell for cell in cells if not isinstance(cell, str) or cell.strip()), None)
        if first is not None:
            rows.append(Row(line, cells, comment=str(first).startswith("# ")))
    return rows


def _cell(value: Any) -> Cell:
    return float(value) if isinstance(value, int | float) else str(value)


def _variable(grid: Grid, options: Options) -> Variable:
    """A sheet that cannot be read has no shape, and says why if it is chosen."""
    load = cache(partial(read_grid, grid, options))
    try:
        return Variable(load().numbers.shape, load)
    except InputError:
        return Variable(None, load)
