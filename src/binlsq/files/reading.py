"""`read_problem` and `read_array`: from files of any format to checked arrays."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.files.choosing import (
    A_NAMES,
    choose_one,
    choose_pair,
    find_name,
    inventory,
    matching_order,
    named,
    split_table,
)
from binlsq.files.contents import Container, Options, Table, checked, dense
from binlsq.files.formats import SPREADSHEETS, format_of, read_source
from binlsq.files.header import B_NAMES
from binlsq.files.limits import shape_text
from binlsq.files.paths import FilePath
from binlsq.files.shaping import as_b, as_matrix, b_column
from binlsq.files.source import Source, open_source
from binlsq.model.cells import shown
from binlsq.model.labels import disagree
from binlsq.model.numeric import is_sparse
from binlsq.runtime.arrays import Array, Matrix


@dataclass(frozen=True, eq=False)
class ProblemData:
    """A problem as it was read. It unpacks as `A, b`.

    Attributes:
        A: A NumPy array, or a SciPy CSC array if the file is sparse.
        b: A vector; or, if there are many, one in each row.
        names: Of the unknowns, if the file gives them.
        notes: Sentences that say which data is b, and what was assumed or left out.
        labels: Of the equations, if the file gives them.
    """

    A: Matrix
    b: Array
    names: list[str] | None
    notes: list[str]
    labels: list[str] | None = None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.A, self.b))


def read_problem(
    path: FilePath,
    b_path: FilePath | None = None,
    *,
    target: str | int | None = None,
    a_name: str | None = None,
    b_name: str | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    row_labels: bool | None = None,
    format: str | None = None,
    many: bool | None = False,
    exact: bool = False,
) -> ProblemData:
    """Read A and b from one file or two. What is not given is worked out from the contents.

    Args:
        path: A text table, spreadsheet, Parquet, Feather, NumPy, MATLAB, Octave, Matrix Market or
            JSON file, which may be compressed. "-" is standard input.
        b_path: The file that holds b, if `path` does not.
        target: The column that is b, by name or by number from 1. By default that called b or y,
            else the last.
        a_name, b_name: The variables, or the sheets, that are A and b.
        sheet: The sheet that holds the table, by name or by number from 1.
        delimiter: One character, "tab" or "space".
        decimal: "." or ",".
        encoding: Of a text file.
        header: Whether the first row is names.
        row_labels: Whether the first column is labels.
        format: Such as "csv", "xlsx", "parquet", "npy", "mat", "octave", "mtx" or "json".
        many: True for many b, one in each row of the result; None for as many as there are.
        exact: Keep the digits of text tables and JSON, as `Decimal`, for `trace(digits=...)`.

    Raises:
        InputError: With the file, the place in it, and the option that helps if one does.
    """
    options = Options(
        target, sheet, delimiter, decimal, encoding, header, row_labels, format, exact
    )
    if path == "-" == b_path:
        raise InputError("standard input can be only one of the two files")
    with open_source(path) as source:
        if b_path is None:
            A, b = _from_one(source, options, a_name, b_name, many)
            A = as_matrix(A, b, many)
            return _problem(A, as_b(b, A, many))
        A = _one_array(source, replace(options, target=None), a_name, A_NAMES, "--a-name")
    with open_source(b_path) as source:
        return _with_b_file(A, source, options, b_name, many)


def read_array(
    path: FilePath, name: str | None = None, names: list[str] | None = None, **options: Any
) -> Matrix:
    """One vector or matrix: the variable or column called `name`, or else the only one.

    Rows or columns that bear the `names`, of the unknowns or the equations, are put in that order.
    The options are those of `read_problem` that concern a single file.
    """
    with open_source(path) as source:
        table = read_source(source, Options(vector=True, guess=False, **options))
        if not isinstance(table, Table):
            advice = f"call the one that you mean {name!r}" if name else "it should hold one array"
            table = table[choose_one(source.name, table, (name or "",), advice)].load()
    table = checked(table)
    if order := matching_order(table.labels, names):
        table = replace(table, numbers=table.numbers[order], labels=None)
    if order := matching_order(table.names, names):
        table = replace(table, numbers=table.numbers[:, order], names=None)
    for own in (table.labels, table.names):
        if own and names and len(own) == len(names) and disagree(own, names):
            raise InputError(f"{table.where} has some of the problem's labels, in other places")
    numbers = table.numbers
    columns = [column.lower() for column in table.names or ()]
    if name and name.lower() in columns:
        return numbers[:, columns.index(name.lower())]
    if numbers.ndim < 2 or (numbers.ndim == 2 and 1 in numbers.shape):
        return dense(table).reshape(-1)
    return numbers


def _from_one(
    source: Source, options: Options, a_name: str | None, b_name: str | None, many: bool | None
) -> tuple[Table, Table]:
    found = read_source(source, options)
    if isinstance(found, Table):
        if a_name or b_name:
            raise InputError(
                f"{source.name} is one table, with no variables for --a-name or --b-name; "
                "choose b's column with --target"
            )
        lone_matrix = is_sparse(found.numbers) or format_of(source, options) == "mtx"
        if lone_matrix and options.target is None:
            raise InputError(
                f"{source.name} holds one matrix ({shape_text(found.numbers.shape)}) and no b; "
                "give b in a second file, or the number of its column with --target"
            )
        return split_table(checked(found), options.target, many)
    if options.target is not None and not b_name:
        table = _variable(source, found, a_name, (), "--a-name")
        return split_table(table, options.target, many)
    pair = choose_pair(source.name, found, a_name, b_name, many)
    sheets = format_of(source, options) in SPREADSHEETS
    if pair is None:
        advice = "a table with --sheet" if sheets else "a table's column with --a-name and --target"
        raise InputError(
            f"{source.name} holds {inventory(found)}; choose A and b with --a-name and --b-name, "
            f"or {advice}, or give b in a second file"
        )
    A, b = (checked(found[name].load()) for name in pair)
    what = "sheet" if sheets else "variable"
    note = f"A is the {what} {shown(pair[0])}, and b is the {what} {shown(pair[1])}."
    return replace(_with_names(A, found), notes=[*A.notes, note]), b


def _one_array(
    source: Source,
    options: Options,
    name: str | None,
    usual: tuple[str, ...],
    flag: str,
    rows: int | None = None,
) -> Table:
    found = read_source(source, options)
    if isinstance(found, Table):
        return checked(found)
    return _variable(source, found, name, usual, flag, rows)


def _variable(
    source: Source,
    variables: Container,
    name: str | None,
    usual: tuple[str, ...],
    flag: str,
    rows: int | None = None,
) -> Table:
    if name:
        key = named(source.name, variables, name, flag)
    else:
        key = choose_one(source.name, variables, usual, f"choose one with {flag}", rows)
    return _with_names(checked(variables[key].load()), variables)


def _with_names(table: Table, variables: Container) -> Table:
    """A variable called names that has a text for each column names the columns."""
    key = find_name(variables, "names")
    if key and not table.names and table.numbers.ndim > 1:
        with suppress(InputError):
            entries = [np.ravel(entry) for entry in np.ravel(variables[key].load().numbers)]
            texts = all(entry.dtype.kind == "U" and entry.size == 1 for entry in entries)
            if texts and len(entries) == table.numbers.shape[-1]:
                return replace(table, names=[str(entry[0]).strip() for entry in entries])
    return table


def _with_b_file(
    A: Table, source: Source, options: Options, b_name: str | None, many: bool | None
) -> ProblemData:
    """The options for the header and labels may be meant for A's file alone, so both are tried."""
    given = replace(options, vector=not many, decimal_comma=A.decimal_comma, format=None)
    if source.path is None:
        given = replace(given, format=options.format)
    if format_of(source, given) not in SPREADSHEETS:
        given = replace(given, sheet=None)
    if b_name and given.sheet is not None:
        given = replace(given, sheet=b_name)
    rows = A.numbers.shape[-2] if A.numbers.ndim > 1 else None
    errors = []
    for attempt in dict.fromkeys([given, replace(given, header=None, row_labels=None)]):
        try:
            b = _one_array(source, attempt, b_name, B_NAMES, "--b-name", rows)
            b = b_column(b, A, options, many)
            matrix = as_matrix(A, b, many)
            return _problem(matrix, as_b(b, matrix, many))
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _problem(A: Table, b: Table) -> ProblemData:
    names = A.names and [name or f"x{j}" for j, name in enumerate(A.names, 1)]
    return ProblemData(A.numbers, b.numbers, names, A.notes + b.notes, A.labels)
