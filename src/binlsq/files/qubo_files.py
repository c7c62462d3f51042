"""Reads a QUBO: qbsolv's format, the Biq Mac library's, a rudy graph for max-cut, or any matrix."""

import re
from typing import NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.files.choosing import choose_one
from binlsq.files.contents import Options, Table, checked
from binlsq.files.decoding import Text
from binlsq.files.formats import format_of, read_source
from binlsq.files.limits import check_shape
from binlsq.files.paths import FilePath
from binlsq.files.source import Source, open_source
from binlsq.model.cells import shown
from binlsq.runtime.arrays import Floats, Matrix

FORMATS = ("qbsolv", "biqmac", "rudy")
_SUFFIXES = {".sparse": "biqmac", ".mc": "rudy", ".rudy": "rudy", ".rud": "rudy"}
_NOTES = {
    "qbsolv": "a qbsolv file: each line is one term, and unknowns count from 0",
    "biqmac": "a Biq Mac matrix: each entry off the diagonal stands for both of its places",
    "rudy": "a rudy graph (or give --format biqmac): the objective is minus the cut's weight",
}


class QuboData(NamedTuple):
    """Minimise x @ Q @ x. If it is a `cut`, x and 1 − x are the same."""

    Q: Matrix
    cut: bool
    names: list[str] | None
    notes: list[str]


def read_qubo(path: FilePath, format: str | None = None) -> QuboData:
    with open_source(path) as source:
        if format in FORMATS or (format is None and format_of(source, Options()) == "csv"):
            lines = _lines(source)
            counts = len(lines) and len(lines[0][1]) == 2 and all(map(str.isdigit, lines[0][1]))
            if (
                format
                or (lines and lines[0][1][0] == "p")
                or (counts and all(len(own) == 3 for _, own in lines[1:2]))
            ):
                return _from_lines(source.name, lines, format)
        table = read_source(source, Options(format=format, guess=False))
        if not isinstance(table, Table):
            table = table[choose_one(source.name, table, ("Q",), "call the matrix Q")].load()
    return QuboData(checked(table).numbers, False, table.names, table.notes)


def _lines(source: Source) -> list[tuple[int, list[str]]]:
    numbered = (
        pair
        for first, text in Text(source, None).chunks()
        for pair in enumerate(text.split("\n"), first)
    )
    return [
        (i, line.split()) for i, line in numbered if not re.match(r"\s*($|[#%]|[cC](\s|$))", line)
    ]


def _from_lines(file: str, lines: list[tuple[int, list[str]]], format: str | None) -> QuboData:
    import scipy.sparse as sp

    first, words = lines[0] if lines else (1, [""])
    if words[0] == "p" or format == "qbsolv":
        format = "qbsolv"
        sizes = words[3:] if words[:2] == ["p", "qubo"] else []
        shape = "p qubo 0 MAXNODES NODES COUPLERS"
    else:
        sizes, shape = words, "UNKNOWNS ENTRIES"
    if len(sizes) != 2 + (format == "qbsolv") or not all(
        size.isascii() and size.isdigit() for size in sizes
    ):
        raise InputError(f"{file}, line {first}: the first line must be {shape}")
    n, declared, base = int(sizes[0]), sum(map(int, sizes[1:])), int(format != "qbsolv")
    check_shape(file, (n, n), declared)
    if len(lines) - 1 != declared:
        raise InputError(f"{file} declares {declared:,} entries, and has {len(lines) - 1:,}")
    entries = np.array([_entry(file, *line, range(base, n + base)) for line in lines[1:]]).reshape(
        -1, 3
    )
    (i, j), weights = entries[:, :2].T.astype(np.int64) - base, entries[:, 2]
    named = next((own for suffix, own in _SUFFIXES.items() if suffix in file.lower()[-10:]), None)
    format = format or named or ("biqmac" if (i == j).any() else "rudy")
    Q = sp.coo_array((weights, (i, j)), (n, n)).tocsr()
    if format == "rudy":
        Q = Q + Q.T
        Q = Q - sp.diags_array(Q.sum(axis=1))
    elif format == "biqmac":  # An entry that is given in both places is not doubled again.
        Q = Q + Q.T - Q.T.multiply(Q != 0)
    return QuboData(Q, format == "rudy", None, [f"{file} is read as {_NOTES[format]}."])


def _entry(file: str, line: int, words: list[str], places: range) -> Floats:
    try:
        i, j, weight = words
        if int(i) in places and int(j) in places and np.isfinite(float(weight)):
            return np.array([int(i), int(j), float(weight)])
    except ValueError:
        pass
    raise InputError(
        f"{file}, line {line}: {shown(' '.join(words))} is not two places from {places.start} to "
        f"{places.stop - 1} and a number"
    )
