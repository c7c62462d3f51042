"""A `Trace` as text: the paper's tables, turned so that each equation has a line."""

from collections.abc import Iterator, Sequence
from typing import Any

from binlsq.errors import InputError
from binlsq.paper.step import Step
from binlsq.runtime.arguments import check_count

Column = tuple[str, Any]


def format_steps(steps: Sequence[Step], names: Sequence[str] | None, shown: int, width: int) -> str:
    """Every step's pseudo-inverse, two tables and decision. Unknowns count from 1, as printed."""
    n = len(steps)
    names = [f"x{i + 1}" for i in range(n)] if names is None else [str(name) for name in names]
    if len(names) != n:
        raise InputError(f"names has {len(names)} entries for {n} unknowns")
    shown, width = check_count(shown, "shown", 1), check_count(width, "width", 1)
    lines = [line for step in steps for line in _step(step, names, shown, width)]
    x, sse = " ".join(str(step.decision) for step in steps), steps[-1].sse[steps[-1].decision]
    lines += [f"x = {x}", f"SSE = {decimal(sse, shown)}"]
    return "\n".join(lines)


def decimal(number: Any, shown: int) -> str:
    """A float or an mpmath number, to `shown` significant digits."""
    if hasattr(number, "context"):
        return str(number.context.nstr(number, shown, min_fixed=-5))
    return f"{number + 0.0:.{min(shown, 17)}g}"


def _step(step: Step, names: list[str], shown: int, width: int) -> Iterator[str]:
    number, name, later = step.index + 1, names[step.index], names[step.index + 1 :]
    title = f"Step {number} of {len(names)}: {name}"
    yield from (title, "=" * len(title), "")
    if later:
        yield f"Pseudo-inverse P{number} of the remaining columns, transposed"
        yield from _grid(list(zip(later, step.pseudo_inverse, strict=True)), shown, width)
        yield ""
    for value, letter in enumerate("AB"):
        yield f"Table {number}{letter}: {name} = {value}"
        if later:
            yield "  Remaining variables:"
        for other, best in zip(later, step.remaining[value], strict=True):
            yield f"    {other} = {decimal(best, shown)}"
        yield from _grid(_columns(step, value), shown, width)
        yield from (f"  SSE = {decimal(step.sse[value], shown)}", "")
    kept, other = (decimal(step.sse[value], shown) for value in (step.decision, 1 - step.decision))
    yield from (f"Decision: {name} = {step.decision} (SSE {kept} against {other})", "")


def _columns(step: Step, value: int) -> list[Column]:
    columns = [(f"Initial state s{step.index}", step.initial_state)]
    if value:
        columns.append((f"Column a{step.index + 1}", step.column))
    columns.append((f"New state s{step.index + 1}", step.state[value]))
    if step.remaining[value].size:
        columns.append(("State estimate", step.estimate[value]))
    return [*columns, ("Error", step.error[value])]


def _grid(columns: list[Column], shown: int, width: int) -> Iterator[str]:
    """Headed columns beside the row numbers, in as many blocks as `width` needs."""
    margin = _aligned(["row", *(str(row + 1) for row in range(len(columns[0][1])))])
    block = margin
    for heading, numbers in columns:
        cells = _aligned([heading, *(decimal(number, shown) for number in numbers)])
        if block is not margin and len(block[0] + cells[0]) > width:
            yield from (*block, "")
            block = margin
        block = [line + cell for line, cell in zip(block, cells, strict=True)]
    yield from block


def _aligned(cells: list[str]) -> list[str]:
    width = max(map(len, cells)) + 2
    return [cell.rjust(width) for cell in cells]
