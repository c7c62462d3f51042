"""Answers in plain words. A long one is cut short only if a file holds all of it."""

import itertools
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from binlsq.cli.console import printable
from binlsq.cli.outputs import names_of
from binlsq.result import BatchResult, Margins, Result, Solutions, Status
from binlsq.runtime.arrays import Array

WIDTH = 100
# How many lines of a listing are printed when a file has the whole of it.
PREVIEW_LINES = 40
# How many unknowns a sentence names.
MOST_NAMED = 8
# A table's columns fit this many of its first rows; measuring millions would delay the printing.
MEASURED_ROWS = 10_000

_NO_POINT = {
    Status.INFEASIBLE: "No x meets the constraints. This is proved.",
    Status.UNKNOWN: "The search stopped before it found an allowed x. There may be one.",
}


def point(
    x: Array | None,
    names: list[str] | None,
    shape: tuple[int, int] | None = None,
    margin: Array | None = None,
) -> Iterator[str]:
    """x as an image, as a table with names or margins, or else as one list."""
    if x is None:
        return
    if shape is not None:
        cells = [_level(level) for level in x.tolist()]
        width = max(map(len, cells))
        yield "x ="
        for start in range(0, len(x), shape[1]):
            yield "  " + " ".join(cell.rjust(width) for cell in cells[start : start + shape[1]])
    if margin is not None:
        yield from grid({"unknown": names_of(names, len(x)), "x": map(_level, x), "margin": margin})
    elif shape is None and names is not None:
        yield from grid({"unknown": names, "x": map(_level, x)})
    elif shape is None:
        yield from textwrap.wrap(_levels(x), WIDTH, initial_indent="x = ", subsequent_indent="    ")


def verdict(result: Result) -> Iterator[str]:
    yield from _score(result)
    yield from proof(result)


def proof(result: Result) -> Iterator[str]:
    if result.status == Status.FEASIBLE:
        why = "the search stopped early"
        if result.method != "exact":
            why = f"method {result.method} does not look for a proof (the default method does)"
        yield f"Not proved best: {why}."
        yield f"No x is below {result.lower_bound:.6g}, which leaves a gap of {result.gap:.2%}."
    elif result.status == Status.OPTIMAL:
        yield "Proved optimal: no allowed x does better."
    yield f"Method {result.method}, {_effort(result.nodes, result.seconds)}."


def margins_verdict(margins: Margins, names: list[str] | None) -> Iterator[str]:
    yield from _score(margins)
    if margins.status == Status.OPTIMAL:
        yield "Proved optimal: no allowed x does better."
    elif margins.status == Status.FEASIBLE:
        yield "Not proved best: the search stopped early."
    yield from uniqueness(margins, names)
    yield f"{_effort(margins.nodes, margins.seconds)}."


def uniqueness(margins: Margins, names: list[str] | None) -> Iterator[str]:
    if margins.x is None:
        return
    names = names_of(names, len(margins.x))
    rises = np.where(np.isnan(margins.margin), np.inf, margins.margin)  # A real has no margin.
    tied, least = np.flatnonzero(rises == 0), rises.min()
    if not margins.complete:
        yield "The search for the margins stopped early: they are upper bounds."
    if tied.size and margins.status == Status.OPTIMAL:
        more = f" and {tied.size - MOST_NAMED:,} more" if tied.size > MOST_NAMED else ""
        listed = ", ".join(names[i] for i in tied[:MOST_NAMED])
        yield f"The answer is not unique: the data do not determine {listed}{more}."
    elif not margins.complete:
        yield "Whether the answer is unique is not known."
    elif np.isinf(least):
        yield "The answer is unique: no other x is allowed."
    elif np.isinf(margins.objective):  # The margins overflow too, and stop at the largest float.
        yield "The answer is unique."
    else:
        weakest = names[rises.argmin()]
        yield f"The answer is unique: the next best changes {weakest} and is worse by {least:.6g}."


def solution_rows(found: Solutions, names: list[str] | None) -> Iterator[str]:
    if len(found):
        yield from _listing({"rank": range(1, len(found) + 1)}, found, names)


def solutions_verdict(found: Solutions) -> Iterator[str]:
    if not found.complete:
        ending = "The list is not proved complete: the search stopped early or met its cap."
    else:
        ending = "The list is proved complete." if len(found) else "It is proved that none exists."
    yield f"{count(len(found), 'solution')}. {ending}"
    yield f"{_effort(found.nodes, found.seconds)}."


def batch_rows(batch: BatchResult, names: list[str] | None) -> Iterator[str]:
    return _listing({"problem": range(len(batch.x)), "status": batch.status}, batch, names)


def batch_verdict(batch: BatchResult) -> Iterator[str]:
    words = {
        Status.OPTIMAL: "proved optimal",
        Status.FEASIBLE: "answered without proof",
        Status.INFEASIBLE: "proved to have no allowed x",
        Status.UNKNOWN: "stopped before an allowed x was found",
    }
    counts = {text: np.count_nonzero(batch.status == status) for status, text in words.items()}
    parts = ", ".join(f"{number:,} {text}" for text, number in counts.items() if number)
    yield f"{count(batch.status.size, 'problem')}: {parts}."


def preview(lines: Iterable[str], saved_in: str | None) -> Iterator[str]:
    lines = iter(lines)
    yield from itertools.islice(lines, None if saved_in is None else PREVIEW_LINES)
    if next(lines, None) is not None:
        yield f"... the rest is in {saved_in}"


def grid(columns: Mapping[str, Iterable[Any]]) -> Iterator[str]:
    """Aligned columns under their headings, a line at a time."""
    values = itertools.chain([columns], zip(*columns.values(), strict=True))
    rows = ([_cell(value) for value in row] for row in values)
    first = list(itertools.islice(rows, MEASURED_ROWS))
    widths = [max(map(len, cells)) for cells in zip(*first, strict=True)]
    for row in itertools.chain(first, rows):
        yield "  ".join(map(str.ljust, row, widths)).rstrip()


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _listing(
    first: dict[str, Any], many: Solutions | BatchResult, names: list[str] | None
) -> Iterator[str]:
    if names is not None:
        yield f"The order of x: {', '.join(names)}"
    scores = {"SSE": many.sse}
    if (many.objective != many.sse).any():
        scores["objective"] = many.objective
    statuses = many.status if isinstance(many, BatchResult) else itertools.repeat(None)
    pairs = zip(many.x, statuses, strict=False)
    points = ("none" if status in _NO_POINT else _levels(x) for x, status in pairs)
    columns = first | scores | {"x": points}
    if names is not None and np.isin(many.x, (0, 1)).all():
        columns["ones"] = (", ".join(itertools.compress(names, x)) for x in many.x)
    yield from grid(columns)


def _score(answer: Result | Margins) -> Iterator[str]:
    if answer.x is None:
        yield _NO_POINT[answer.status]
        return
    yield f"SSE = {answer.sse:.6g}"
    if answer.objective != answer.sse:
        yield f"Objective (SSE plus cost) = {answer.objective:.6g}"


def _effort(nodes: int, seconds: float) -> str:
    return f"{count(nodes, 'node')} in {seconds:.3f} s"


def _cell(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def _level(level: float) -> str:
    """Every digit of it: x is the answer."""
    return str(level).removesuffix(".0")


def _levels(x: Array) -> str:
    return " ".join(map(_level, x.tolist()))
