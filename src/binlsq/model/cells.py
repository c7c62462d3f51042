"""The ways in which people write a number."""

import re
from contextlib import suppress
from decimal import Decimal
from typing import Any, TypeAlias

# Spreadsheets and JSON have cells that are numbers already.
Cell: TypeAlias = str | float

# The kinds of cell. They are letters, so that the kinds of a row make a string.
EMPTY, NUMBER, MISSING, DAMAGED, WORD = " ", "n", "m", "d", "w"

# Unicode's own normalisation is no use here: it would turn 10² into 102.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"\u2019": "'"}
    | {chr(wide): chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
)
_TRUTHS = {"true": "1", "false": "0"}
_CURRENCY = re.compile(r"^([-+(]?) ?[$€£¥₹] ?| ?[$€£¥₹](?=\)?$)")
# Stands for a spreadsheet's formula that was saved without its value.
UNCOMPUTED = "(formula with no saved value)"
SHEET_ERROR = r"#(?:n/a|div/0!|value!|ref!|name\?|num!|null!|spill!|calc!|error!)"
_MISSING = re.compile(rf"[-+]?nan|n/?a|<na>|null|none|missing|\?|#+|{SHEET_ERROR}")
_DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d\d+\b|\d{4}([-/.])\d\d?\2\d|\d\d?:\d\d|\d{4}(-\d\d|-?q\d)$"
)
_NEARLY_NUMBER = re.compile(r"[-+(\[<>~≈=$€£.,' ]*\d(?!.*[^\W\d]{4})|[-—.]+$|(yes|no)$")


def _unsigned(point: str) -> str:
    group = re.escape("," if point == "." else ".")
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in (group, " ", "'"))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if point == "." else ""
    fraction = r"\.\d*" if point == "." else r",\d+"
    return rf"(?:(?:\d+|{grouped}{lakhs})(?:{fraction})?|{re.escape(point)}\d+)(?:[ed][-+]?\d+)?"


_REAL = {
    point: re.compile(rf"([-+]?)({_unsigned(point)}|inf(?:inity)?)( ?%)?", re.ASCII)
    for point in ".,"
}
_COMPLEX = {
    point: re.compile(
        rf"(?:([-+]?{_unsigned(point)}) *(?=[-+])|(?=[-+]?[\d.,]))"
        rf"(\+?-|\+?) *({_unsigned(point)})?\*?(?:i|j|im)",
        re.ASCII,
    )
    for point in ".,"
}
_TO_PYTHON = {
    ".": str.maketrans("d", "e", ", '"),
    ",": str.maketrans("d,", "e.", ". '"),
}


def number(cell: Cell, decimal: str, exact: bool = False) -> Any:
    """The float or complex that a cell spells, or None. If `exact`, a Decimal for a float."""
    if not isinstance(cell, str):
        return cell
    if decimal == "." and not exact and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    text = _CURRENCY.sub(r"\1", _plain(cell))
    bracketed = text.startswith("(") and text.endswith(")")
    inner = text[1:-1].strip() if bracketed else text
    # Accountants write a negative amount as (5) or 5-.
    signed = "-" + inner if bracketed else "-" + text[:-1] if text.endswith("-") else text
    if found := _REAL[decimal].fullmatch(_TRUTHS.get(signed, signed)):
        digits = found[1] + found[2].translate(_TO_PYTHON[decimal])
        if found[3] and ("e" in digits or "inf" in digits):
            return None
        digits += "e-2" if found[3] else ""
        with suppress(ArithmeticError):
            return Decimal(digits) if exact else float(digits)
    if found := _COMPLEX[decimal].fullmatch(inner):
        real, imaginary = found[1] or "0", found[2][-1:] + (found[3] or "1")
        return complex(*(float(part.translate(_TO_PYTHON[decimal])) for part in (real, imaginary)))
    return None


def kind(cell: Cell) -> str:
    """What a cell is under either decimal mark. DAMAGED is what was probably meant as a number."""
    if not isinstance(cell, str):
        return NUMBER
    text = _plain(cell)
    if not text:
        return EMPTY
    if text == UNCOMPUTED or _MISSING.fullmatch(text):
        return MISSING
    may_be_number = not text[0].isalpha() or text.startswith(("inf", *_TRUTHS))
    if may_be_number and (number(text, ".") is not None or number(text, ",") is not None):
        return NUMBER
    return DAMAGED if _NEARLY_NUMBER.match(text) and not _DATE.match(text) else WORD


def kinds(cells: list[Cell]) -> str:
    """The kind of each cell, up to the last that is not empty."""
    with suppress(ValueError):
        if (total := sum(map(float, cells))) == total:
            return NUMBER * len(cells)
    return "".join(map(kind, cells)).rstrip(EMPTY)


def as_text(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else str(cell).removesuffix(".0")


def shown(cell: Cell) -> str:
    """A cell for a message: short, quoted, and with no control characters."""
    text = as_text(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def _plain(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_PLAIN)).strip().lower()
