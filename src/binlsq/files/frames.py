"""Tables that come with their names and their index apart, from JSON, Parquet and Feather."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import require
from binlsq.files.contents import Options, Table
from binlsq.files.grid import Grid, Row
from binlsq.files.header import counts_up
from binlsq.files.limits import check_shape
from binlsq.files.source import Source, explained
from binlsq.files.table import read_grid
from binlsq.model.cells import Cell
from binlsq.model.numeric import EXACT_FLOATS


class Frame(NamedTuple):
    names: list[Any]
    rows: list[Any]
    labels: list[Any] | None = None
    index_name: str = ""


def read_frame(file: str, frame: Frame, options: Options) -> Table:
    """The frame as any other table, with its index as row labels."""
    names, rows = [_label(name) for name in frame.names], frame.rows
    labels = None if frame.labels is None else [_label(label) for label in frame.labels]
    if options.records and labels and not counts_up([*labels], (0,)):
        names = [frame.index_name or "index", *names]
        rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
    grid = Grid(file, [Row(i, [*cells]) for i, cells in enumerate([names, *rows])], "record")
    table = read_grid(grid, replace(options, header=True))
    indexed = labels and not table.labels and len(labels) == len(table.numbers)
    return replace(table, labels=labels) if indexed else table


def _label(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, list) else str(label)


def read_arrow(source: Source, options: Options) -> Table:
    """A Parquet or a Feather file."""
    parquet, purpose = source.start(4) == b"PAR1", f"Reading {source.name} (Parquet or Feather)"
    arrow, reader = (
        require(name, "arrow", purpose)
        for name in ("pyarrow", "pyarrow.parquet" if parquet else "pyarrow.feather")
    )
    with explained(source.name, "Parquet" if parquet else "Feather"):
        data = arrow.BufferReader(source.rewound().read())
        if parquet:
            file = reader.ParquetFile(data)
            check_shape(source.name, (file.metadata.num_rows, file.metadata.num_columns))
        table = file.read() if parquet else reader.read_table(data)
        check_shape(source.name, table.shape)
        described = (table.schema.pandas_metadata or {}).get("index_columns", [])
        keys = [key for key in described if key in table.column_names]
        index = [
            list(label) for label in zip(*(table[key].to_pylist() for key in keys), strict=True)
        ]
        table = table.drop_columns(keys)
        rows = zip(*(map(_cell, column.to_pylist()) for column in table.columns), strict=True)
        if _is_plain(arrow, table) and not (options.records or options.row_labels):
            numbers = np.column_stack([column.to_numpy() for column in table.columns])
            return Table(source.name, numbers, table.column_names, [*map(_label, index)] or None)
        name = " ".join(key for key in keys if not key.startswith("__"))
        return read_frame(
            source.name, Frame(table.column_names, [*map(list, rows)], index or None, name), options
        )


def _is_plain(arrow: Any, table: Any) -> bool:
    """Whether it is all floats, which no column of labels is."""
    return (
        all(arrow.types.is_floating(c.type) and not c.null_count for c in table.columns)
        and 0 not in table.shape
    )


def _cell(value: Any) -> Cell:
    if isinstance(value, float) or (type(value) is int and abs(value) < EXACT_FLOATS):
        return float(value)
    return "" if value is None else str(value)
