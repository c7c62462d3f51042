"""What is shown on standard error while a user waits, if that is a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

COMPILING = (
    "First use: compiling the solver takes a while. Later runs start at once; "
    "`binlsq precompile` does it all now."
)


def is_watched() -> bool:
    return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()


@contextlib.contextmanager
def counting(title: str) -> Iterator[Callable[[float, float], None] | None]:
    """A function of (done, total) that moves a progress bar, or None."""
    with display(title, bar=True) as update:
        yield (lambda done, total: update(completed=done, total=total)) if update else None


@contextlib.contextmanager
def display(title: str, bar: bool) -> Iterator[Callable[..., None] | None]:
    if not is_watched():
        yield None
        return
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    # Only the text may shrink on a narrow terminal, and ASCII has no ellipsis.
    text = Column(no_wrap=False, overflow="crop")
    columns: list[Any] = [
        progress.SpinnerColumn("line"),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False, table_column=text),
    ]
    if bar:
        columns += [
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
        ]
    shown = progress.Progress(
        *columns,
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
    )
    task = shown.add_task(title, total=None)
    with shown:
        yield lambda **changes: shown.update(task, **changes)
