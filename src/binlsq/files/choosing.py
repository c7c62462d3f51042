"""Chooses A and b among the variables of a container, and b among the columns of a table."""

import math
import re
from dataclasses import replace

import numpy as np

from binlsq.errors import InputError
from binlsq.files.contents import Container, Table, listed
from binlsq.files.header import B_NAMES, INDEX_NAME, TARGET_NAMES
from binlsq.files.limits import shape_text
from binlsq.model.cells import shown
from binlsq.model.numeric import is_sparse

A_NAMES = ("A", "H")
_LEDGER = "To find the amounts that make up a total, use `binlsq match`"
_NUMBERED_B = re.compile(r"[by][ _]?\d+", re.IGNORECASE)


def find_name(variables: Container, *wanted: str) -> str | None:
    """The first wanted variable: as spelled, else in any letter case, else inside a struct."""
    for spelling in (str, str.lower, lambda name: name.rpartition(".")[2]):
        for name in wanted:
            found = [key for key in variables if spelling(key) == spelling(name)]
            if len(found) == 1:
                return found[0]
    return None


def named(file: str, variables: Container, name: str, flag: str) -> str:
    found = find_name(variables, str(name))
    if found is None:
        raise InputError(f"{file} has no {name!r} for {flag}; it holds {inventory(variables)}")
    return found


def inventory(variables: Container) -> str:
    entries = [
        f"{shown(name)} ({'not numbers' if shape is None else shape_text(shape)})"
        for name, (shape, _) in variables.items()
    ]
    return listed(entries) or "nothing"


def choose_one(
    file: str, variables: Container, usual: tuple[str, ...], advice: str, rows: int | None = None
) -> str:
    """The variable with a usual name, or the only one, or the only vector of length `rows`."""
    if found := find_name(variables, *usual):
        return found
    shapes = _numeric_shapes(variables)
    candidates = list(shapes or variables)
    if len(candidates) > 1:
        candidates = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    if len(candidates) > 1 and rows is not None:
        candidates = [name for name in candidates if _is_vector(shapes[name], rows)]
    if len(candidates) != 1:
        raise InputError(f"{file} holds {inventory(variables)}; {advice}")
    return candidates[0]


def choose_pair(
    file: str, variables: Container, a_name: str | None, b_name: str | None, many: bool | None
) -> tuple[str, str] | None:
    """The names of A and b: as given, or the usual ones, or the only two whose shapes fit."""
    a_key = named(file, variables, a_name, "--a-name") if a_name else None
    b_key = named(file, variables, b_name, "--b-name") if b_name else None
    others = {key: value for key, value in variables.items() if key not in (a_key, b_key)}
    for usual_a, usual_b in (("A", "b"), ("H", "y"), ("A", "y"), ("H", "b")):
        a, b = a_key or find_name(others, usual_a), b_key or find_name(others, usual_b)
        if a and b:
            return a, b
    shapes = _numeric_shapes(variables)
    a_key, b_key = a_key or find_name(others, *A_NAMES), b_key or find_name(others, *B_NAMES)
    pairs = [
        (a, b)
        for a in ([a_key] if a_key else shapes)
        for b in ([b_key] if b_key else shapes)
        if a != b and a in shapes and b in shapes and _fits(shapes[a], shapes[b], many)
    ]
    # Any row and any single number make one equation, so that is the last resort.
    pairs = [(a, b) for a, b in pairs if math.prod(shapes[b]) > 1] or pairs
    return pairs[0] if len(pairs) == 1 else None


def _numeric_shapes(variables: Container) -> dict[str, tuple[int, ...]]:
    return {name: shape for name, (shape, _) in variables.items() if shape is not None}


def _is_vector(shape: tuple[int, ...], length: int) -> bool:
    return len(shape) <= 2 and math.prod(shape) == length == max(shape, default=1)


def _fits(a: tuple[int, ...], b: tuple[int, ...], many: bool | None) -> bool:
    if len(a) > 2:
        return many is not False and b == a[:-1]
    if len(a) == 1:
        return a[0] > 1 and _is_vector(b, 1)
    if len(a) == 0 or a[1] < 2 or not a[0]:
        return False
    return _is_vector(b, a[0]) or (bool(many) and len(b) == 2 and a[0] in b)


def matching_order(own: list[str] | None, names: list[str] | None) -> list[int] | None:
    """Where each of `names` is in `own`, if the two differ at most in their order."""
    position = {name: j for j, name in enumerate(own or ())}
    if not (own and names and len(own) == len(position) == len(names)):
        return None
    return [position[name] for name in names] if position.keys() == set(names) else None


def find_column(table: Table, target: str | int | None) -> int | None:
    """The column that `target` names or numbers from 1; without one, that called b or y."""
    names = table.names or []
    if target is None:
        found = [j for j, name in enumerate(names) if name.lower() in B_NAMES]
        found = found or [j for j, name in enumerate(names) if name.lower() in TARGET_NAMES]
    else:
        wanted = str(target).strip()
        found = [j for j, name in enumerate(names) if name == target]
        if isinstance(target, str):
            found = found or [j for j, name in enumerate(names) if name.lower() == wanted.lower()]
        count = table.numbers.shape[1]
        if not found and re.fullmatch(r"-?[0-9]{1,9}", wanted) and 0 < abs(int(wanted)) <= count:
            return int(wanted) - 1 if int(wanted) > 0 else count + int(wanted)
        if not found:
            known = f"{listed([shown(name) for name in names])}, or " if names else ""
            raise InputError(
                f"{table.where} has no column {target!r} for --target; "
                f"choose {known}a number from 1 to {count}"
            )
    if len(found) > 1:
        each = listed([f"{shown(names[j])} (number {j + 1})" for j in found])
        raise InputError(f"{table.where}: b could be the column {each}; choose with --target")
    return found[0] if found else None


def split_table(table: Table, target: str | int | None, many: bool | None) -> tuple[Table, Table]:
    """A and b from one table. The notes are all with A."""
    numbers = table.numbers
    if numbers.ndim != 2 or numbers.shape[1] < 2:
        advice = "keep its labels with --no-row-labels" if table.labels else "check the --delimiter"
        raise InputError(
            f"{table.where} is {shape_text(numbers.shape)}, but a table needs a column for each "
            f"unknown and one for b; give b in a second file, or {advice}. {_LEDGER}"
        )
    line = "column"
    if _b_is_a_row(table, target):
        table, line = replace(table, numbers=numbers.T, names=table.labels, labels=None), "row"
    numbers, names = table.numbers, table.names
    count, found = numbers.shape[1], find_column(table, target)
    chosen = [count - 1 if found is None else found]
    if many and found is None and names:
        numbered = [j for j, name in enumerate(names) if _NUMBERED_B.fullmatch(name)]
        chosen = numbered if 0 < len(numbered) < count else chosen
    elif (
        found is None
        and names
        and (INDEX_NAME.fullmatch(names[-1]) or (count == 2 and table.text_columns > 1))
    ):
        raise InputError(
            f"{table.where} has no column called b, and looks like a list of records; choose b's "
            f"column with --target. {_LEDGER}"
        )
    if len(chosen) > 1 and names:
        note = f"The b are the {line}s {listed([shown(names[j]) for j in chosen])}."
    elif found is None and chosen == [count - 1]:
        note = f"b is the last {line}{f', {shown(names[-1])}' if names and names[-1] else ''}."
    else:
        note = f"b is {line} {shown(names[chosen[0]]) if names else chosen[0] + 1}."
    rest = np.delete(np.arange(count), chosen)
    A = numbers[:, rest] if is_sparse(numbers) else np.asarray(numbers).take(rest, axis=1)
    names = names and [names[j] for j in rest]
    b = Table(table.where, numbers[:, chosen].T)
    return replace(table, numbers=A, names=names, notes=[*table.notes, note]), b


def _b_is_a_row(table: Table, target: str | int | None) -> bool:
    """Whether the table lies on its side: no column is named as b, and a row is."""
    wanted = B_NAMES if target is None else (str(target).lower(),)
    if not table.labels or any(name.lower() in wanted for name in table.names or ()):
        return False
    if target is not None:
        return not wanted[0].isdigit() and wanted[0] in map(str.lower, table.labels)
    if sum(label.lower() in TARGET_NAMES for label in table.labels) == 1:
        return not any(name.lower() in TARGET_NAMES for name in table.names or ())
    # Rows that are merely lettered end in a, b or in x, y.
    last = [label.lower() for label in table.labels[-2:]]
    return len(last) == 2 and last[1] in wanted and last not in (["a", "b"], ["x", "y"])
