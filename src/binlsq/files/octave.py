"""Reads the text files that Octave's `save` writes by default."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from binlsq.files.body import read_columns
from binlsq.files.contents import Container, Options, Table, Variable, unusable, variable_place
from binlsq.files.decoding import Chunk, Text
from binlsq.files.delimited import SPACES, TextGrid
from binlsq.files.limits import check_shape
from binlsq.files.source import Source, explained
from binlsq.files.sparse import from_entries, positions
from binlsq.runtime.arrays import Array, Matrix

_KEYWORD = re.compile(r"^[#%] (\w+): ?(.*)\n(?:(?<=\d\n)(?<=ndims: .\n)(.*)\n)?", re.MULTILINE)
_NUMERIC = re.compile(r"(.* )?(matrix|scalar|bool)|(double_)?range")
_PAIRS = str.maketrans("(,)", "   ")


@dataclass
class _Section:
    """One variable: its `# keyword: value` lines, and the text after them."""

    keywords: dict[str, str] = field(default_factory=dict)
    chunks: list[Chunk] = field(default_factory=list)

    @property
    def type(self) -> str:
        return self.keywords.get("type", "").removeprefix("global ")

    @property
    def texts(self) -> list[str]:
        return [chunk.text.strip() for chunk in self.chunks]

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.keywords:
            return tuple(map(int, self.keywords["ndims"].split()))
        return int(self.keywords.get("rows", 1)), int(self.keywords.get("columns", 1))


def read_octave(source: Source, options: Options) -> Container:
    with explained(source.name, "Octave"):
        sections = _sections(Text(source, options.encoding))
        variables: Container = {}
        for section in sections:
            variables |= _variables(source.name, "", section, sections, options)
    return variables


def _sections(text: Text) -> Iterator[_Section]:
    section = _Section()
    # The sizes follow "# ndims:" on a line of their own, which may be in the next chunk.
    held = ""
    for line, chunk in text.chunks():
        line, chunk, held, done = line - bool(held), held + chunk, "", 0
        if last := re.search(r"[#%] ndims: \d\n\Z", chunk[-12:]):
            chunk, held = chunk[: -len(last[0])], last[0]
        for found in _KEYWORD.finditer(chunk):
            if chunk[done : found.start()].strip():
                section.chunks.append(Chunk(line, chunk[done : found.start()]))
            line, done = line + chunk.count("\n", done, found.end()), found.end()
            if found[1] == "name":
                if "name" in section.keywords:
                    yield section
                section = _Section()
            section.keywords[found[1]] = (found[3] or found[2]).strip()
        if chunk[done:].strip():
            section.chunks.append(Chunk(line, chunk[done:]))
    if "name" in section.keywords:
        yield section


def _variables(
    file: str, prefix: str, section: _Section, later: Iterator[_Section], options: Options
) -> Container:
    """The variable of a section, which takes from `later` whatever it holds.

    A struct or a cell array holds its members, and a function handle the values that it captured.
    """
    name = prefix + section.keywords["name"]
    where, kind = variable_place(file, name), section.type
    if kind == "lazy_index":
        held = next(later)
        held.keywords["name"] = section.keywords["name"]
        return _variables(file, prefix, held, later, options)
    if "string" in kind:
        return {name: _texts(where, section.texts)}
    count = math.prod(section.shape) if kind == "cell" else int(section.keywords.get("length", 0))
    members: Container = {}
    texts = []
    for _, member in zip(range(count), later, strict=False):
        members |= _variables(file, f"{name}.", member, later, options)
        texts += member.texts if "string" in member.type else []
    if kind == "scalar struct":
        return members
    if kind == "cell" and len(texts) == count > 0:
        return {name: _texts(where, texts)}
    if not _NUMERIC.fullmatch(kind):
        return {name: unusable(where, f"of type {kind!r}")}
    load = partial(_load, where, section, options)
    return {name: Variable((1, _range(section)[2]) if "range" in kind else section.shape, load)}


def _texts(where: str, texts: list[str]) -> Variable:
    return Variable(None, partial(Table, where, np.array(texts, object)))


def _load(where: str, section: _Section, options: Options) -> Table:
    with explained(where, "Octave"):
        return Table(where, _array(where, section, options))


def _array(where: str, section: _Section, options: Options) -> Matrix:
    kind, shape = section.type, section.shape
    if "range" in kind:
        base, step, count = _range(section)
        check_shape(where, (1, count))
        return base + step * np.arange(count)[None]
    entries = int(section.keywords["nnz"]) if "sparse" in kind else None
    check_shape(where, shape, entries)
    paired = "complex" in kind
    chunks = [Chunk(n, text.translate(_PAIRS) if paired else text) for n, text in section.chunks]
    grid = TextGrid(where, lambda: chunks, SPACES)
    line = chunks[0].line if chunks else 1

    def read(count: int, width: int, indices: int = 0) -> tuple[Array, Array]:
        plain = Options(infinite=options.infinite)  # Octave always writes a decimal point.
        numbers = read_columns(grid, line, indices + width * (1 + paired), count, plain)
        values = numbers[:, indices:]
        return numbers[:, :indices], values[:, ::2] + 1j * values[:, 1::2] if paired else values

    if 0 in shape:
        return np.zeros(shape)
    if entries is not None:
        indices, values = read(entries, 1, 2)
        rows, columns = positions(indices, shape, grid, line)
        return from_entries(values[:, 0], rows, columns, shape)
    if "diagonal" in kind:
        diagonal = read(min(shape), 1)[1][:, 0]
        matrix = np.zeros(shape, diagonal.dtype)
        np.fill_diagonal(matrix, diagonal)
        return matrix
    if "permutation" in kind:
        size = int(section.keywords["size"])
        check_shape(where, (size, size))
        matrix = np.eye(size)[positions(read(size, 1)[1], (size,), grid, line)[0]]
        return matrix.T if section.keywords["orient"] == "c" else matrix
    if "ndims" in section.keywords:
        return read(math.prod(shape), 1)[1].reshape(shape, order="F")
    return read(*shape)[1]


def _range(section: _Section) -> tuple[float, float, int]:
    """The base, the step and the length."""
    base, limit, step = map(float, section.chunks[0].text.strip().split("\n")[-1].split()[:3])
    return base, step, max(math.floor((limit - base) / step * (1 + 1e-15)) + 1, 0) if step else 0
