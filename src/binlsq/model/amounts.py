"""Amounts of money, exactly, as ledgers write them."""

import math
import numbers
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

from binlsq.errors import InputError
from binlsq.model.cells import EMPTY, kind, number, shown

# A float's digits past this many are taken for rounding, as in 0.1 + 0.2.
FLOAT_DIGITS = 15
# Amounts are counted in a unit no finer than this many decimal places.
MOST_PLACES = 9
_CODE = re.compile(
    r"^\s*(?:USD|EUR|GBP|CHF|CAD|AUD|JPY|INR)\s*|\s*(?:USD|EUR|GBP|CHF|CAD|AUD|JPY|INR)\s*$"
)


def readings(cell: Any) -> dict[str, Decimal]:
    """What a cell is under each decimal mark that makes it an amount."""
    if isinstance(cell, str):
        found = {mark: number(_CODE.sub("", cell), mark, exact=True) for mark in ".,"}
        plain = "%" not in cell and any(map(str.isdigit, cell))
        return {mark: own for mark, own in found.items() if plain and isinstance(own, Decimal)}
    if isinstance(cell, numbers.Integral) and not isinstance(cell, bool):
        return dict.fromkeys(".,", Decimal(int(cell)))
    if (
        isinstance(cell, Decimal | numbers.Real)
        and not isinstance(cell, bool)
        and math.isfinite(cell)
    ):
        narrow = isinstance(cell, Decimal) or getattr(cell, "itemsize", 8) < 8
        return dict.fromkeys(
            ".,", Decimal(str(cell) if narrow else f"{float(cell):.{FLOAT_DIGITS}g}")
        )
    return {}


def usual_mark(cells: Sequence[Any]) -> str | None:
    """The decimal mark, if some cells can be read in only one way and they all agree."""
    marks = {next(iter(own)) for own in map(readings, cells) if len(own) == 1}
    return marks.pop() if len(marks) == 1 else None


def exact_amounts(
    cells: Sequence[Any], place: Callable[[int], str], mark: str | None = None, holes: bool = False
) -> list[Decimal]:
    """Each cell's amount. `mark` decides one such as 1,250, and empty `holes` count as zero."""
    amounts, mark = [], mark or usual_mark(cells)
    for i, cell in enumerate(cells):
        found = readings(cell)
        if not found and not (holes and kind(cell) == EMPTY):
            raise InputError(f"{place(i)}: {shown(cell)} is not an amount")
        if len(set(found.values())) > 1 and mark is None:
            raise InputError(
                f"{place(i)}: {shown(cell)} is {found['.']} or {found[',']}; write it with two "
                "decimals, or say which mark is the decimal one with --decimal"
            )
        amounts.append(found.get(mark or ".", next(iter(found.values()), Decimal(0))))
    return amounts


def in_units(amounts: Sequence[Decimal]) -> tuple[list[int], Decimal]:
    """The amounts as whole numbers of the largest power of ten, up to 1, that they all are of."""
    if max(map(abs, amounts)) >= 10**18:
        raise InputError("amounts must be below 1e18")
    places = min(
        max(0, *(-int(each.normalize().as_tuple().exponent) for each in amounts)), MOST_PLACES
    )
    return [round(each.scaleb(places)) for each in amounts], Decimal(1).scaleb(-places)
