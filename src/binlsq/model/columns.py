"""Sorts the columns of a table of records into numbers, categories and identifiers."""

import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.cells import EMPTY, MISSING, NUMBER, kind, number, shown
from binlsq.runtime.arrays import Floats

# A column of text with more distinct entries than this, or than half its rows, identifies them.
MOST_CATEGORIES = 60
# A column is of numbers if more than this part of its entries are, and any other is then a fault.
MOSTLY = 0.8
_IDENTIFIER = re.compile(
    r"#|(?i:index|idx|row|unnamed: ?\d+|(.*[ _])?(id|no\.?|nr\.?|ref\.?|#|key|phone|e-?mail)"
    r"|(.+[ _])number|((first|last|full|given|family)[ _]?|sur|fore|user)?name)|\w*[a-z]I[Dd]"
)


class Column(NamedTuple):
    """Numbers, with NaN for a hole; or each row's place among the `categories`; or neither."""

    values: Floats | None = None
    categories: list[str] | None = None
    left_alone: str = ""  # Why it is neither.


def is_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(name.strip()))


def columns_of(table: Any) -> dict[str, list[Any]]:
    """The columns of a pandas or Polars frame, a dict, a list of rows or records, or an array."""
    if hasattr(table, "to_pydict"):
        table = table.to_pydict()
    if hasattr(table, "iloc") and table.ndim == 2:
        pairs = [
            (name, own.astype(object).where(own.notna(), None).tolist())
            for name, own in table.items()
        ]
    elif hasattr(table, "get_columns"):
        pairs = [(own.name, own.to_list()) for own in table.get_columns()]
    elif isinstance(table, Mapping):
        pairs = [(name, list(own) if np.iterable(own) else [own]) for name, own in table.items()]
    elif isinstance(table, list | tuple) and table and all(isinstance(r, Mapping) for r in table):
        names = dict.fromkeys(name for row in table for name in row)
        pairs = [(name, [row.get(name) for row in table]) for name in names]
    elif getattr(getattr(table, "dtype", None), "names", None):
        pairs = [(name, table[name].tolist()) for name in table.dtype.names]
    else:
        rows = np.array(table.tolist() if isinstance(table, np.ndarray) else table, object)
        if rows.ndim not in (1, 2) or not rows.size or np.ndim(rows.flat[0]):
            raise InputError(
                "table must have rows of equal length: a frame, a dict of columns or an array"
            )
        pairs = [
            (f"column {j + 1}", own) for j, own in enumerate(rows.reshape(len(rows), -1).T.tolist())
        ]
    columns = {str(name): own for name, own in pairs}
    if len(columns) < len(pairs) or len({len(own) for own in columns.values()}) != 1:
        raise InputError("table must have columns of one length, with distinct names")
    return columns


def understood(name: str, cells: list[Any]) -> Column:
    cells = [_as_cell(cell) for cell in cells]
    sorts = {cell: kind(cell) for cell in set(cells)}
    filled = [cell for cell in cells if sorts[cell] not in (EMPTY, MISSING)]
    distinct, numeric = len(set(filled)), sum(sorts[cell] == NUMBER for cell in filled)
    if len(set(cells)) < 2 or not filled:
        return Column(left_alone="it is the same in every row")
    if is_identifier(name) and 2 * distinct > len(filled):
        return Column(left_alone="it identifies the rows")
    if numeric <= MOSTLY * len(filled) or is_identifier(name):
        if distinct > min(MOST_CATEGORIES, max(len(cells) / 2, 2)):
            return Column(
                left_alone="it differs in most rows"
                if 2 * distinct > len(cells)
                else "it has too many categories"
            )
        texts = [str(cell).strip().removesuffix(".0") for cell in cells]
        # Spellings that differ only in case or in their encoding are one, under the commonest.
        keys = {text: unicodedata.normalize("NFKC", text).casefold() for text in set(texts)}
        names = {keys[text]: text for text, _ in reversed(Counter(texts).most_common())}
        place = {keys[text]: k for k, text in enumerate(sorted(names.values()))}
        return Column(
            np.array([place[keys[text]] for text in texts], float), sorted(names.values())
        )
    values = _as_numbers(name, cells, sorts)
    if (
        len(values) > 4
        and (values == values[0] + np.arange(len(values))).all()
        and values[0] in (0, 1)
        and not name.startswith("column ")
    ):
        return Column(left_alone="it counts the rows")
    return (
        Column(values)
        if np.nanmax(values) > np.nanmin(values)
        else Column(left_alone="it is the same in every row")
    )


def _as_cell(cell: Any) -> Any:
    if isinstance(cell, numbers.Real | Decimal | np.bool_):
        return "" if math.isnan(cell) else float(cell)
    return "" if cell is None else str(cell)


def _as_numbers(name: str, cells: list[Any], sorts: dict[Any, str]) -> Floats:
    written = [cell for cell, own in sorts.items() if own == NUMBER]
    mark = "." if all(number(cell, ".") is not None for cell in written) else ","
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if sorts[cell] not in (EMPTY, MISSING):
            value = number(cell, mark)
            if not isinstance(value, float) or not math.isfinite(value):
                raise InputError(
                    f"{shown(name)} holds numbers, but row {i + 1} of the data has {shown(cell)}"
                )
            values[i] = value
    return values
