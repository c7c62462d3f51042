"""`binlsq match` and `binlsq split`."""

import itertools
import os
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from binlsq.api.matching import Matching, match
from binlsq.api.splitting import Split, split
from binlsq.cli import report
from binlsq.cli.console import Exit
from binlsq.cli.options import Output, given
from binlsq.cli.outputs import Answer, attempt, check_outputs, deliver, exit_code, fields_of
from binlsq.cli.progress import watching
from binlsq.errors import InputError
from binlsq.files.contents import listed
from binlsq.files.records import Records, read_records, write_records
from binlsq.model.amounts import exact_amounts, readings, usual_mark
from binlsq.model.cells import as_text, number, shown
from binlsq.model.columns import is_identifier
from binlsq.result import Status
from binlsq.runtime import interrupts

_AMOUNT_NAME = re.compile(
    r"amount|total|sum|value|price|betrag|montant|importe|debit|credit|net|gross|paid|due|balance",
    re.IGNORECASE,
)


def run_match(
    file: str,
    totals: list[str],
    column: str | None,
    within: str,
    reading: dict[str, Any],
    search: dict[str, Any],
    output: Output,
) -> Exit:
    if flag := next((text for text in totals if re.match(r"--?[a-zA-Z]", text)), None):
        raise InputError(f"no such option: {flag}")
    files = [text for text in totals if not readings(text)]
    check_outputs(output, [file, *files])
    records = read_records(file, vector=True, **reading)
    j, mark, notes = _amount_column(records, column), reading.get("decimal"), list(records.notes)
    cells = list(records.cells[:, j])
    mark = mark or usual_mark(cells)
    amounts = exact_amounts(cells, records.places.__getitem__, mark, holes=True)
    notes.append(f"The amounts are the column {shown(records.names[j])}.")
    wanted = [total for text in totals for total in _totals(text, mark, reading, notes)]
    (slack,) = exact_amounts([within], lambda _: "--within", mark or ".")
    with watching() as callback:
        found, interrupted = attempt(
            match, amounts, wanted, within=slack, **search, **given(callback=callback)
        )
    fields = fields_of(found) | {
        "totals": [*map(float, wanted)],
        "differences": [*map(float, found.differences)],
        "column": records.names[j],
        "result": fields_of(found.result),
    }
    added = ["" if k < 0 else str(wanted[k]).replace(".", mark or ".") for k in found.labels]
    _deliver(
        Answer(_matches(records, wanted, found), fields, {}), output, notes, records, "total", added
    )
    return exit_code(found.status == Status.OPTIMAL, interrupted)


def _amount_column(records: Records, column: str | None) -> int:
    if column is not None:
        return records.find(column)
    names, numeric, decimal = records.names, [], []
    for j, cells in enumerate(records.cells.T):
        filled = [cell for cell in cells[:1000] if as_text(cell)]
        if 2 * sum(bool(readings(cell)) for cell in filled) > len(filled) and not is_identifier(
            names[j]
        ):
            numeric.append(j)
            decimal += [j] * any(not as_text(cell).isdigit() for cell in filled)
    # Whole numbers beside decimals are references or quantities, unless named as money.
    found = [j for j in numeric if j in decimal or _AMOUNT_NAME.search(names[j])] or numeric
    if len(found) != 1:
        cause = (
            f"the amounts could be {listed([shown(names[j]) for j in found])}"
            if found
            else "no column holds amounts"
        )
        raise InputError(f"{records.where}: {cause}; choose one with --column")
    return found[0]


def _totals(
    text: str, mark: str | None, reading: dict[str, Any], notes: list[str]
) -> list[Decimal]:
    if readings(text):
        return exact_amounts([text], lambda _: "TOTAL", mark)
    if text != "-" and not os.path.exists(text):
        raise InputError(f"the total {text!r} is not an amount, and no file has that name")
    records = read_records(text, vector=True, **given(encoding=reading.get("encoding")))
    try:
        j = _amount_column(records, None)
    except InputError:
        raise InputError(f"{records.where} must have one column of amounts, the totals") from None
    notes += records.notes
    cells = list(records.cells[:, j])
    return exact_amounts(cells, records.places.__getitem__, usual_mark(cells) or mark)


def _matches(records: Records, totals: list[Decimal], found: Matching) -> Iterator[str]:
    for k, (total, off) in enumerate(zip(totals, found.differences, strict=True)):
        rows = np.flatnonzero(found.labels == k)
        if found.matched[k]:
            apart = f", off by {off:+,}" if off else ""
            yield f"{total:,} is made up of {report.count(len(rows), 'row')}{apart}:"
            yield from _rows(records, rows)
        else:
            yield f"{total:,} is not matched. The nearest sum found is {total + off:,}."
    if found.status == Status.INFEASIBLE:
        which = "the totals cannot all" if len(totals) > 1 else "the total cannot"
        yield f"It is proved that {which} be met; --within allows a difference."
    elif found.status == Status.UNKNOWN:
        yield "The search stopped early, so there may be a match; see --time-limit."
    if found.other is not None:
        yield "Another set fits as well, so check before you rely on this. In that one:"
        for k in np.unique([found.other, found.labels])[
            np.unique([found.other, found.labels]) >= 0
        ]:
            if ((found.other == k) != (found.labels == k)).any():
                yield f"{totals[k]:,} is made up of:"
                yield from _rows(records, np.flatnonzero(found.other == k))
    elif found.matched.any():
        yield (
            "No other set fits: this is proved."
            if found.unique
            else "Whether another set fits as well is not known."
        )


def _rows(records: Records, rows: np.ndarray) -> Iterator[str]:
    columns = {
        name: map(as_text, own)
        for name, own in zip(records.names, records.cells[rows].T, strict=True)
    }
    return (f"  {line}" for line in report.grid(columns)) if len(rows) else iter(())


def run_split(
    file: str,
    groups: str,
    ignored: list[str],
    reading: dict[str, Any],
    search: dict[str, Any],
    output: Output,
) -> Exit:
    check_outputs(output, [file])
    if not re.fullmatch(r"\s*[0-9]{1,9}(\s*,\s*[0-9]{1,9})*\s*", groups):
        raise InputError(
            f"--groups takes a count or the sizes, such as 4 or 30,30,40, not {groups!r}"
        )
    sizes, records = [int(size) for size in groups.split(",")], read_records(file, **reading)
    skipped = {records.find(name) for name in ignored}
    table = {
        name: _cells(records.cells[:, j], reading.get("decimal"))
        for j, name in enumerate(records.names)
        if j not in skipped
    }
    if records.header and not records.header[0] and 0 not in skipped:  # The index of pandas and R.
        table = {"index" if j == 0 else name: own for j, (name, own) in enumerate(table.items())}
    with watching() as callback:
        found, interrupted = attempt(
            split,
            table,
            sizes if len(sizes) > 1 else sizes[0],
            **search,
            **given(callback=callback),
        )
    notes = records.notes + [
        f"{shown(name)} is left alone: {why}." for name, why in found.left_alone.items()
    ]
    lines = itertools.chain(
        _levels(found), [""], report.preview(_members(records, found), output.path), _verdict(found)
    )
    result = {key: value for key, value in fields_of(found.result).items() if key != "x"}
    fields = {"status": found.status, **fields_of(found), "result": result}
    _deliver(Answer(lines, fields, {}), output, notes, records, "group", found.labels.tolist())
    return exit_code(True, interrupted)


def _cells(cells: np.ndarray, mark: str | None) -> list[Any]:
    return [cell if mark is None or (own := number(cell, mark)) is None else own for cell in cells]


def _levels(found: Split) -> Iterator[str]:
    columns: dict[str, Any] = {"group": range(len(found.sizes)), "size": found.sizes}
    columns |= {f"mean {name}": means.tolist() for name, means in found.means.items()}
    for name, counts in found.counts.items():
        columns |= {f"{name}={text}": own for text, own in counts.items()}
    return report.grid(columns)


def _members(records: Records, found: Split) -> Iterator[str]:
    named = [
        j
        for j, name in enumerate(records.names)
        if name in found.left_alone and len(set(records.cells[:, j])) > 1
    ]
    for group in range(len(found.sizes)):
        rows = np.flatnonzero(found.labels == group)
        members = (
            map(as_text, records.cells[rows, named[-1]])
            if named
            else (f"row {i + 1}" for i in rows)
        )
        yield f"Group {group}: {', '.join(members)}"


def _verdict(found: Split) -> Iterator[str]:
    if found.status == Status.OPTIMAL:
        yield "Proved optimal: no deal is more level."
    else:
        seconds = found.result.seconds
        yield f"Not proved best: the search stopped after {seconds:.1f} s; see --time-limit."


def _deliver(
    answer: Answer, output: Output, notes: list[str], records: Records, name: str, column: list[Any]
) -> None:
    """A .csv file gets the user's table with one more column, and any other the fields."""
    own = output.path is not None and Path(output.path).suffix.lower() == ".csv"
    try:
        if own and output.path:
            with interrupts.postponed():
                write_records(output.path, records, name, column)
    finally:
        deliver(answer, Output(output.json) if own else output, notes)
