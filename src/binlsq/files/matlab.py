"""Reads MATLAB files up to v7, with SciPy.

SciPy's compiled reader trusts the types and sizes in a level 5 file, and a damaged one can crash
it. So each variable is unpacked and its structure checked here, and SciPy gets that variable alone.
"""

import io
import itertools
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.files.contents import Container, Options, Table, Variable, unusable, variable_place
from binlsq.files.limits import check_bytes, check_shape
from binlsq.files.source import Source, explained
from binlsq.files.sparse import checked_sparse
from binlsq.model.numeric import is_sparse

FILE_HEADER = 128
# Enough of a variable to hold its class, shape and name.
VARIABLE_HEADER = 1024
# Types of element, and classes of array, from MathWorks' "MAT-File Format".
INT32, MATRIX, COMPRESSED = 5, 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
CELL, STRUCT, CHAR, SPARSE, UINT8, OPAQUE = 1, 2, 4, 5, 9, 17
LOGICAL = 0x200
_NUMERIC = range(5, 16)


class _Header(NamedTuple):
    array_class: int
    imaginary: bool
    entries: int | None
    shape: tuple[int, ...]
    name: str


def read_mat(source: Source, options: Options) -> Container:
    start = source.start(FILE_HEADER)
    if start[124:] in (b"\x00\x02IM", b"\x02\x00MI") or start.startswith(b"\x89HDF"):
        from binlsq.files.hdf5 import read_hdf5

        return read_hdf5(source)
    with explained(source.name, "MATLAB"):
        return _level_4(source) if 0 in start[:4] else _level_5(source, start)


def _level_4(source: Source) -> Container:
    import scipy.io

    def load(name: str, shape: tuple[int, ...], sparse: bool) -> Table:
        where = variable_place(source.name, name)
        check_shape(where, shape, 0 if sparse else None)
        with explained(where, "MATLAB"):
            return _table(where, _loaded(source.rewound(), name))

    with warnings.catch_warnings(action="error"):
        found = scipy.io.whosmat(source.rewound())
    return {
        name: Variable(
            None if kind == "char" else shape, partial(load, name, shape, kind == "sparse")
        )
        for name, sizes, kind in found
        for shape in [tuple(map(int, sizes))]
    }


def _level_5(source: Source, start: bytes) -> Container:
    if start[126:] not in (b"IM", b"MI"):
        raise ValueError("its header is not MATLAB's")
    order = "<" if start[126:] == b"IM" else ">"

    def load(offset: int, header: _Header) -> Table:
        where = variable_place(source.name, header.name)
        with explained(where, "MATLAB"):
            check_shape(where, header.shape, header.entries)
            size = 8 + struct.unpack(order + "II", _unpacked(source, order, offset, 8))[1]
            if header.array_class in _NUMERIC and header.entries is None:
                if size > 16 * math.prod(header.shape) + VARIABLE_HEADER:
                    raise ValueError("it holds more than its shape declares")
            else:
                check_bytes(where, size)
            data = _unpacked(source, order, offset, size)
            _check(where, memoryview(data)[8:], order)
            return _table(where, _loaded(io.BytesIO(start + data), header.name))

    variables: Container = {}
    offset = FILE_HEADER
    while offset < source.size:
        data = _unpacked(source, order, offset, VARIABLE_HEADER)
        header = _header(_elements(memoryview(data)[8:], order), order)
        where, loader = variable_place(source.name, header.name), partial(load, offset, header)
        if header.array_class in (*_NUMERIC, CELL, CHAR):
            numeric = header.array_class in _NUMERIC
            variables[header.name] = Variable(header.shape if numeric else None, loader)
        elif header.array_class == STRUCT and header.shape == (1, 1):
            try:
                variables |= _fields(source.name, header.name, loader().numbers)
            except InputError:  # It matters only if this variable is the one that is wanted.
                variables[header.name] = Variable(None, loader)
        else:
            variables[header.name] = unusable(where, "a MATLAB object; save plain matrices")
        source.stream.seek(offset)
        offset += 8 + struct.unpack(order + "II", source.stream.read(8))[1]
    variables.pop("", None)  # MATLAB's own store for the contents of objects.
    return variables


def _unpacked(source: Source, order: str, offset: int, most: int) -> bytes:
    """Up to `most` bytes of the variable at `offset`, from its tag on."""
    data = _inflated(source, order, offset, most)
    # Octave gives a sparse logical matrix the class of a dense one. Its row numbers betray it.
    if data[16:20] == struct.pack(order + "I", LOGICAL | UINT8):
        elements = itertools.islice(_elements(memoryview(data)[8:], order), 3, 4)
        if [kind for kind, _ in elements] == [INT32]:
            return data[:16] + struct.pack(order + "I", LOGICAL | SPARSE) + data[20:]
    return data


def _inflated(source: Source, order: str, offset: int, most: int) -> bytes:
    source.stream.seek(offset)
    tag = source.stream.read(8)
    kind, size = struct.unpack(order + "II", tag)
    if offset + 8 + size > source.size or kind not in (MATRIX, COMPRESSED):
        raise ValueError(f"the variable at byte {offset} is incomplete")
    if kind == MATRIX:
        return tag + source.stream.read(min(size, most - 8))
    inflater = zlib.decompressobj()
    if most in (8, VARIABLE_HEADER):
        return inflater.decompress(source.stream.read(min(size, 4 * VARIABLE_HEADER)), most)
    # Asking for one byte more makes zlib reach its checksum.
    data = inflater.decompress(source.stream.read(size), most + 1)
    if not inflater.eof:
        raise ValueError("a compressed variable does not end where it should")
    return data


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each element."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # A small element shares eight bytes with its tag.
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
        else:
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + -size % 8
    if at >= len(data) + 8:
        raise ValueError("an element runs past the end of its variable")


def _header(elements: Iterator[tuple[int, memoryview]], order: str) -> _Header:
    flags, entries = struct.unpack(order + "II", next(elements)[1])
    array_class = flags & 0xFF
    sizes = b"" if array_class == OPAQUE else next(elements)[1]
    shape = struct.unpack(f"{order}{len(sizes) // 4}i", sizes)
    name = bytes(next(elements)[1]).decode("latin-1")
    stored = entries if array_class == SPARSE else None
    return _Header(array_class, bool(flags & 0x800), stored, shape, name)


def _check(where: str, data: memoryview, order: str) -> None:
    """Raise unless an array has the elements that its class calls for."""
    elements = _elements(data, order)
    header = _header(elements, order)
    check_shape(where, header.shape, header.entries)
    plain = arrays = 0
    for kind, inner in elements:
        if kind == MATRIX and header.array_class not in (*_NUMERIC, CHAR):
            arrays += 1
            if len(inner):
                _check(where, inner, order)
        elif kind in _PLAIN_TYPES:
            plain += 1
        else:
            raise ValueError(f"it has an element of type {kind}")
    if header.array_class in _NUMERIC:
        sound = plain == 1 + header.imaginary + 2 * (header.array_class == SPARSE)
    elif header.array_class == CHAR:
        sound = plain == 1 and len(header.shape) > 1 and math.prod(header.shape) <= len(data)
    else:
        sound = math.prod(header.shape) <= max(arrays, 1)
    if not sound:
        raise ValueError("an array lacks some of its parts")


def _loaded(stream: Any, name: str) -> Any:
    import scipy.io

    with warnings.catch_warnings(action="ignore"):
        return scipy.io.loadmat(stream, variable_names=[name])[name]


def _table(where: str, value: Any) -> Table:
    return Table(where, checked_sparse(value) if is_sparse(value) else value)


def _fields(file: str, name: str, value: Any) -> Container:
    """The arrays in a struct, under names such as Problem.A."""
    if not is_sparse(value) and value.dtype.names and value.size == 1:
        variables: Container = {}
        for member in value.dtype.names:
            variables |= _fields(file, f"{name}.{member}", value[member].flat[0])
        return variables
    numeric = np.dtype(value.dtype).kind in "biufc"
    table = _table(variable_place(file, name), value)
    return {name: Variable(value.shape if numeric else None, lambda: table)}
