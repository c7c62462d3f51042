"""Reads MATLAB v7.3 files, and other HDF5 files that hold plain arrays, with h5py."""

import math
from functools import partial
from typing import Any

import numpy as np

from binlsq.errors import InputError, require
from binlsq.files.contents import Container, Table, Variable, unusable, variable_place
from binlsq.files.limits import check_shape
from binlsq.files.source import Source, explained
from binlsq.files.sparse import checked_sparse
from binlsq.runtime.arrays import Array

# Structs are searched to this depth. Groups can hold each other, so there must be a limit.
DEEPEST = 3
_NUMERIC = {"", "double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_hdf5(source: Source) -> Container:
    h5py = require("h5py", "files", f"Reading {source.name} (MATLAB v7.3)")
    with explained(source.name, "HDF5"):
        return _members(source.name, "", source.closing(h5py.File(source.rewound(), "r")), h5py)


def _members(file: str, prefix: str, group: Any, h5py: Any) -> Container:
    variables: Container = {}
    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        node, name = group[key], prefix + key
        where, kind = variable_place(file, name), _matlab_class(node)
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            raise InputError(f"{file} is in Octave's HDF5 format; save it with -v7 or -text")
        if "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1
            variables[name] = Variable(shape, partial(_sparse, where, node, shape))
        elif isinstance(node, h5py.Group):
            if name.count(".") < DEEPEST:
                variables |= _members(file, f"{name}.", node, h5py)
        elif kind not in _NUMERIC or node.dtype.kind not in "biufcV" or node.shape is None:
            variables[name] = unusable(where, f"of type {kind or str(node.dtype)!r}")
        elif node.attrs.get("MATLAB_empty"):
            variables[name] = Variable((0, 0), partial(Table, where, np.zeros((0, 0))))
        else:  # MATLAB stores the transpose.
            shape = node.shape[::-1] if kind else node.shape
            variables[name] = Variable(shape, partial(_dense, where, node, bool(kind)))
    return variables


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)


def _read(where: str, dataset: Any) -> Array:
    check_shape(where, dataset.shape)
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{where} is kept in another file; save it in this one")
    if dataset.chunks:
        check_shape(where, dataset.chunks)
    if math.prod(dataset.shape) and not dataset.id.get_storage_size():
        raise InputError(f"{where} declares a shape but holds no data")
    if dataset.dtype.kind == "V" and dataset.dtype.names != ("real", "imag"):
        raise InputError(f"{where} is not an array of numbers: it holds records")
    array = np.asarray(dataset[()])
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _dense(where: str, dataset: Any, transposed: bool) -> Table:
    with explained(where, "HDF5"):
        array = _read(where, dataset)
    return Table(where, array.T if transposed else array)


def _sparse(where: str, group: Any, shape: tuple[int, int]) -> Table:
    import scipy.sparse

    check_shape(where, shape, 0)
    with explained(where, "HDF5"):
        values, rows, starts = (
            _read(where, group[part]).ravel() if part in group else np.zeros(0)
            for part in ("data", "ir", "jc")
        )
        parts = values, rows.astype(np.int64), starts.astype(np.int64)
        return Table(where, checked_sparse(scipy.sparse.csc_array(parts, shape=shape)))
