"""Reads Matrix Market files.

The entries go through the reader of tables. `scipy.io.mmread` refuses vectors, and stops reading a
number at the first character that it does not know, so that 1D-3 would be 1.
"""

import re

import numpy as np

from binlsq.errors import InputError
from binlsq.files.body import read_columns
from binlsq.files.contents import Options, Table
from binlsq.files.decoding import Text
from binlsq.files.delimited import SPACES, TextGrid
from binlsq.files.grid import Grid, Row
from binlsq.files.limits import check_shape
from binlsq.files.source import Source
from binlsq.files.sparse import from_entries, positions
from binlsq.model.cells import as_text
from binlsq.runtime.arrays import Array, Matrix

_BANNER = re.compile(
    r"matrixmarket (matrix|vector) (coordinate|array) (real|double|integer|complex|pattern)"
    r"(?: (general|symmetric|skew-symmetric|hermitian))?"
)


def read_matrix_market(source: Source, options: Options) -> Table:
    text = Text(source, options.encoding)
    grid = TextGrid(source.name, text.chunks, SPACES)
    rows = grid.rows()
    first = next(rows, Row(1, []))
    banner = _BANNER.fullmatch(" ".join(map(as_text, first.cells)).lower().replace("unsigned-", ""))
    if not banner or banner.group(2, 3) == ("array", "pattern"):
        raise InputError(
            f"{grid.place(first.line)}: expected a banner such as "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    axes, listed = 1 + (banner[1] == "matrix"), banner[2] == "coordinate"
    symmetry, parts = banner[4] or "general", {"pattern": 0, "complex": 2}.get(banner[3], 1)
    sizes = next((row for row in rows if not row.comment), Row(first.line + 1, []))
    shape, count = _declared(grid, sizes, axes, listed, symmetry)
    indices = axes if listed else 0
    entries = read_columns(grid, sizes.line + 1, indices + parts, count, options)
    values = entries[:, indices] if parts else np.ones(count)
    if parts == 2:
        values = values + 1j * entries[:, -1]
    if not listed:
        return Table(source.name, _dense(values, shape, symmetry))
    at = positions(entries[:, :axes], shape[:axes], grid, sizes.line + 1)
    columns = at[1] if axes == 2 else np.zeros_like(at[0])
    return Table(source.name, _sparse(source.name, values, at[0], columns, shape, symmetry))


def _declared(
    grid: Grid, row: Row, axes: int, listed: bool, symmetry: str
) -> tuple[tuple[int, int], int]:
    """The shape, and how many entries follow."""
    words = [as_text(cell) for cell in row.cells]
    if len(words) != axes + listed or not all(re.fullmatch(r"[0-9]{1,30}", w) for w in words):
        wanted = ["rows", "columns"][:axes] + ["entries"] * listed
        raise InputError(f"{grid.place(row.line)}: expected the numbers of {', '.join(wanted)}")
    m, n = int(words[0]), int(words[1]) if axes == 2 else 1
    check_shape(grid.name, (m, n), int(words[-1]) if listed else None)
    if symmetry != "general" and m != n:
        raise InputError(f"{grid.place(row.line)}: a {symmetry} matrix must be square")
    stored = {"general": m * n, "skew-symmetric": m * (m - 1) // 2}.get(symmetry, m * (m + 1) // 2)
    return (m, n), int(words[-1]) if listed else stored


def _mirrored(values: Array, symmetry: str) -> Array:
    if symmetry == "hermitian":
        return values.conj()
    return -values if symmetry == "skew-symmetric" else values


def _dense(values: Array, shape: tuple[int, int], symmetry: str) -> Array:
    """Entries come column by column; with a symmetry, those of the lower triangle."""
    if symmetry == "general":
        return values.reshape(shape, order="F")
    columns, rows = np.triu_indices(shape[0], symmetry == "skew-symmetric")
    matrix = np.zeros(shape, values.dtype)
    matrix[columns, rows] = _mirrored(values, symmetry)
    matrix[rows, columns] = values
    return matrix


def _sparse(
    where: str, values: Array, rows: Array, columns: Array, shape: tuple[int, int], symmetry: str
) -> Matrix:
    stored = from_entries(values, rows, columns, shape)
    if symmetry == "general":
        return stored
    off = rows != columns
    mirror = from_entries(_mirrored(values[off], symmetry), columns[off], rows[off], shape)
    if stored.multiply(mirror).count_nonzero():
        raise InputError(
            f"{where} is declared {symmetry} but lists both triangles; declare it general"
        )
    return stored + mirror
