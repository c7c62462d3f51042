"""Where an answer goes: checked before the work, and delivered even after Ctrl-C."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, NamedTuple, TypeVar

from binlsq.cli.console import Exit, note, say
from binlsq.cli.options import Output, given
from binlsq.errors import InputError, Interrupted, require
from binlsq.files import check_output, to_json, write_fields
from binlsq.runtime import interrupts

Found = TypeVar("Found")

PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


class Answer(NamedTuple):
    """One answer in each of its forms."""

    report: Iterable[str]
    fields: Mapping[str, Any]
    table: Mapping[str, Any]


def check_outputs(output: Output, inputs: Sequence[str], plot: str | None = None) -> None:
    if output.path == "-":
        raise InputError("-o takes a file's name; --json prints the answer to standard output")
    if output.path is not None:
        check_output(output.path, inputs)
    if plot is not None:
        check_output(plot, inputs, PLOT_SUFFIXES)
        if output.path and os.path.realpath(output.path) == os.path.realpath(plot):
            raise InputError(f"-o and --plot are the same file, {plot}")
        require("matplotlib", "plot", "--plot")


def attempt(call: Callable[..., Found], *arguments: Any, **options: Any) -> tuple[Found, bool]:
    """What the call returns or had found by Ctrl-C, and whether Ctrl-C stopped it."""
    try:
        return call(*arguments, **options), False
    except Interrupted as stop:
        if stop.result is None:
            raise
        note("Interrupted. This is what was found so far.")
        return stop.result, True


def deliver(answer: Answer, output: Output, notes: Sequence[str] = ()) -> None:
    """Save the answer and print it; if either fails, the other is still done."""
    try:
        if output.path is not None:
            with interrupts.postponed():
                write_fields(output.path, answer.fields, answer.table)
    finally:
        if output.json:
            for text in notes:
                note(text)
            say([to_json(answer.fields)])
        else:
            say(notes)
            say(answer.report)


def exit_code(found: bool, interrupted: bool) -> Exit:
    return Exit.INTERRUPTED if interrupted else Exit.ANSWER if found else Exit.NO_POINT


def fields_of(record: Any, names: list[str] | None = None) -> dict[str, Any]:
    """A result's fields, and the unknowns' names if the file gave any."""
    own = {field.name: getattr(record, field.name) for field in fields(record)}
    if "stages" in own:
        own["stages"] = [asdict(stage) for stage in own["stages"]]
    return own if names is None else own | {"names": names}


def names_of(names: list[str] | None, n: int) -> list[str]:
    return names or [f"x{i + 1}" for i in range(n)]


def with_unknowns(table: Mapping[str, Any], x: Any, names: list[str] | None) -> dict[str, Any]:
    """The table with a column for each unknown. A name that is taken gets a suffix."""
    wider = dict(table)
    for name, column in zip(names_of(names, x.shape[1]), x.T, strict=True):
        while name in wider:
            name += "_"
        wider[name] = column
    return wider


def point_table(x: Any, names: list[str] | None, margin: Any = None) -> dict[str, Any]:
    """A row for each unknown, or none if there is no x."""
    if x is None:
        return {"name": [], "x": []}
    return given(name=names_of(names, len(x)), x=x, margin=margin)
