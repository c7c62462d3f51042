"""Writes answers as CSV, JSON, NumPy or MATLAB files."""

import csv
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from binlsq.errors import InputError
from binlsq.files.paths import FilePath, atomic_write, check_output

# Rows of a table turned into Python objects at a time: trades memory against call overhead.
ROWS_AT_ONCE = 10_000
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def to_json(fields: Any, indent: int | None = None) -> str:
    """Strict JSON in ASCII. NaN and infinity become null; a complex number, [real, imag]."""
    return json.dumps(_plain(fields), allow_nan=False, indent=indent)


def write_fields(path: FilePath, fields: Mapping[str, Any], table: Mapping[str, Any]) -> None:
    """Write the columns of `table` to a .csv file, or `fields` to a .json, .npz or .mat file."""
    check_output(path)
    suffix = Path(path).suffix.lower()
    with atomic_write(path, "w" if suffix in (".csv", ".json") else "wb") as stream:
        if suffix == ".csv":
            write_csv(stream, table)
        elif suffix == ".json":
            stream.write(to_json(fields) + "\n")
        elif suffix == ".npz":
            arrays: dict[str, Any] = {name: _as_array(value) for name, value in fields.items()}
            np.savez(stream, **arrays)
        else:
            _write_mat(stream, fields)


def write_csv(stream: IO[str], table: Mapping[str, Any]) -> None:
    """Columns of equal length, under their names. Text can never be taken for a formula."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(as_cell, table))
    for start in range(0, max(map(len, table.values()), default=0), ROWS_AT_ONCE):
        columns = [_cells(column[start : start + ROWS_AT_ONCE]) for column in table.values()]
        writer.writerows(zip(*columns, strict=True))


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that a terminal cannot obey them."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def _cells(column: Any) -> list[Any]:
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return column.tolist()
    return [as_cell(value) for value in column]


def as_cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        kind = value.dtype.kind
        if kind in "biu" or (kind == "f" and np.isfinite(value).all()):
            return value.tolist()
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(entry) for entry in value]
    if isinstance(value, complex):
        return [_plain(value.real), _plain(value.imag)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_array(value: Any) -> Any:
    """An array that needs no pickle. None becomes empty, and a nested record its JSON."""
    if value is None:
        return np.empty(0)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = np.array(array.tolist())
    except ValueError:
        return np.array(to_json(value))
    return np.array(to_json(value)) if array.dtype.kind == "O" else array


def _write_mat(stream: IO[bytes], fields: Mapping[str, Any]) -> None:
    import scipy.io

    variables = {}
    for name, value in fields.items():
        array = _as_array(value)
        if array.dtype.kind in "iu" and np.abs(array).max(initial=0) <= 2**53:
            array = array.astype(float)  # MATLAB cannot multiply a matrix by integers.
        elif array.dtype.kind == "U" and array.ndim:
            array = array.astype(object)  # A cell array; a char matrix would pad the names.
        variables[name] = array
    try:
        scipy.io.savemat(stream, variables, oned_as="column", do_compression=True)
    except scipy.io.matlab.MatWriteError as error:
        raise InputError(f"the answer does not fit a .mat file ({error}); use .npz") from None
