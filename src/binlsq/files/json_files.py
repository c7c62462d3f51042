"""Reads JSON: an object of arrays, a list of rows or records, or a table as pandas writes it."""

import json
import re
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.files.contents import (
    Container,
    Options,
    Table,
    Variable,
    has_long,
    unusable,
    variable_place,
    whole,
)
from binlsq.files.decoding import Text
from binlsq.files.frames import Frame, read_frame
from binlsq.files.header import names_b
from binlsq.files.limits import MOST_BYTES_AT_ONCE, check_bytes
from binlsq.files.source import Source, explained
from binlsq.model.cells import Cell, number, shown

ORIENTS = ("json-columns", "json-index")
_PARTS = ({"real", "imag"}, {"re", "im"})
# Spaces, and the fence around code that was copied from a web page.
_SPACE = re.compile(r"(?:\s|```\w*)*")


def read_json(source: Source, options: Options) -> Table | Container:
    check_bytes(source.name, source.size, MOST_BYTES_AT_ONCE)
    text = Text(source, options.encoding)
    with explained(source.name, "JSON"):
        document = _parse(text, options.exact)
        if frame := _as_frame(source.name, document, options):
            return read_frame(
                source.name,
                frame._replace(rows=[[*map(_cell, row)] for row in frame.rows]),
                options,
            )
        if isinstance(document, dict):
            return _variables(source.name, "", document, options)
        return _array(source.name, document, options)


def _parse(decoded: Text, exact: bool) -> Any:
    """The document, or the list of them if there is one on each line."""
    file, text = decoded.name, "".join(chunk.text for chunk in decoded.chunks())

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) < len(pairs):
            twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{file}: an object has the key {shown(twice)} twice")
        return members

    decoder = json.JSONDecoder(object_pairs_hook=unique, parse_float=Decimal if exact else None)
    documents: list[Any] = []
    at = 0
    try:
        while (at := _SPACE.match(text, at).end()) < len(text) or not documents:  # type: ignore[union-attr]
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
    except json.JSONDecodeError as error:
        place = f"{file}, line {error.lineno}, column {error.colno}"
        cause = ". ".join([error.msg.removesuffix(" at"), *decoded.notes])
        raise InputError(f"{place}: not valid JSON: {cause}") from None
    return documents[0] if len(documents) == 1 else documents


def _as_frame(file: str, document: Any, options: Options) -> Frame | None:
    """The table that the document is, if it is one."""
    if isinstance(document, dict) and {"schema", "data"} == document.keys():
        keys = document["schema"].get("primaryKey", [])
        keys, records = [keys] if isinstance(keys, str) else keys, document["data"]
        rows = [" ".join(str(record.pop(key)) for key in keys) for record in records]
        frame = _as_frame(file, records, options)
        return frame and frame._replace(labels=rows if keys else None, index_name=" ".join(keys))
    if isinstance(document, list):
        if document and all(isinstance(r, dict) and r.keys() not in _PARTS for r in document):
            names = list(dict.fromkeys(key for record in document for key in record))
            return Frame(names, [[record.get(name, "") for name in names] for record in document])
        headed = document and all(isinstance(row, list) for row in document)
        if headed and all(isinstance(c, str) and number(c, ".") is None for c in document[0]):
            return Frame(document[0], document[1:])
        return None
    if not isinstance(document, dict) or not document or document.keys() in _PARTS:
        return None
    if {"columns", "data"} <= document.keys() <= {"columns", "data", "index"}:
        return Frame(document["columns"], document["data"], document.get("index"))
    if {"name", "index", "data"} == document.keys():
        return Frame(
            [document["name"] or ""], [[entry] for entry in document["data"]], document["index"]
        )
    columns = list(document.values())
    index: list[str] | None = None
    if all(isinstance(c, dict) and c.keys() == columns[0].keys() for c in columns):
        index = list(columns[0])
        columns = [[column[key] for key in index] for column in columns]
    flat = all(isinstance(c, list) and c and not isinstance(c[0], list | dict) for c in columns)
    lone = len(document) < 2 and not (index and (options.vector or options.records))
    if not flat or lone or len(set(map(len, columns))) > 1 or set(index or ()) in _PARTS:
        return None
    if index and _holds_rows(file, list(document), index, options):
        return Frame(index, columns, list(document))
    return Frame(list(document), [list(row) for row in zip(*columns, strict=True)], index)


def _holds_rows(file: str, outer: list[str], inner: list[str], options: Options) -> bool:
    """Whether an object of objects has a row in each, as orient="index" has, and not a column."""
    if str(options.format).lower() in ORIENTS:
        return str(options.format).lower() == "json-index"
    if len(outer) == 1 or len(inner) == 1:
        return len(outer) > 1
    lettered = "".join(inner).lower() in "abcdefghijklmnopqrstuvwxyz" and options.target is None
    if names_b(outer, options) or all(map(str.isdigit, inner)):
        return False
    if names_b(inner, options) and not lettered:
        return True
    if not all(map(str.isdigit, outer)):
        return False
    raise InputError(
        f"{file} may hold its columns, numbered, or its rows, with the names {shown(inner[0])} and "
        "so on; say which with --format json-columns or --format json-index"
    )


def _cell(value: Any) -> Cell:
    if isinstance(value, float | str):
        return value
    return str(value) if isinstance(value, Decimal) else json.dumps(value, default=str)


def _variables(file: str, prefix: str, members: dict[str, Any], options: Options) -> Container:
    variables: Container = {}
    for key, value in members.items():
        name = prefix + key
        where = variable_place(file, name)
        if isinstance(value, dict) and value.keys() not in _PARTS:
            variables |= _variables(file, f"{name}.", value, options)
            continue
        shape, first = _outline(next(iter(value.values())) if isinstance(value, dict) else value)
        if not isinstance(first, str) or number(first, ".") is not None:
            variables[name] = Variable(shape, partial(_array, where, value, options))
        elif key == "names" and len(shape) == 1:
            variables[name] = Variable(None, partial(Table, where, np.array(value, object)))
        elif shape:
            variables[name] = Variable(None, partial(_array, where, value, options))
        else:
            variables[name] = unusable(where, "text")
    return variables


def _outline(value: Any) -> tuple[tuple[int, ...], Any]:
    """The shape that the first entries imply, and the first entry."""
    shape = []
    while isinstance(value, list):
        shape.append(len(value))
        value = value[0] if value else 0
    return tuple(shape), value


def _array(where: str, value: Any, options: Options) -> Table:
    with explained(where, "JSON"):
        if isinstance(value, dict):
            real, imaginary = (
                _array(where, value[k], options).numbers for k in sorted(value)[::-1]
            )
            if real.shape != imaginary.shape:
                raise InputError(f"{where}: the real and imaginary parts differ in shape")
            return Table(where, real.astype(float) + 1j * imaginary.astype(float))
        numbers = _numbers(where, value, _outline(value)[0], (), options)
        array = np.array(numbers, object if options.exact else None)
        if not options.exact and has_long(array):
            exact = _numbers(where, value, array.shape, (), replace(options, exact=True))
            array = array if (integers := whole(np.array(exact, object))) is None else integers
        return Table(where, array)


def _numbers(
    where: str, value: Any, shape: tuple[int, ...], at: tuple[int, ...], options: Options
) -> Any:
    """The nested lists with each entry made a number. `at` is where `value` is in the whole."""
    if shape and isinstance(value, list) and len(value) == shape[0]:
        if len(shape) == 1 and set(map(type, value)) <= {float, int, bool}:
            return value if options.exact else np.array(value, float)
        return [_numbers(where, v, shape[1:], (*at, i), options) for i, v in enumerate(value, 1)]
    axes = ("row", "column") if len(at) + len(shape) == 2 else ("entry",) * len(at)
    place = ", ".join([where, *(f"{axis} {i}" for axis, i in zip(axes, at, strict=False))])
    if shape:
        count = len(value) if isinstance(value, list) else 1
        raise InputError(f"{place}: its length is {count}, but that of the first is {shape[0]}")
    if isinstance(value, dict) and value.keys() in _PARTS:
        return _array(place, value, options).numbers.item()
    found = number(_cell(value), options.decimal or ".", options.exact)
    if found is None or (isinstance(value, str) and "," in value and not options.decimal):
        hint = "" if found is None else " unless --decimal says what its comma means"
        raise InputError(f"{place}: {shown(_cell(value))} is not a number{hint}")
    return found
