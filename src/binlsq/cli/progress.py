"""Live progress on standard error, if that is a terminal. It leaves nothing behind."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from binlsq.result import Result
from binlsq.runtime.terminal import display


class Moment(NamedTuple):
    """One point of the plot of best value and bound against time."""

    seconds: float
    objective: float
    lower_bound: float


@contextlib.contextmanager
def watching(
    history: list[Moment] | None = None, live: bool = True, title: str = "Searching"
) -> Iterator[Callable[[Result], None] | None]:
    """A callback that shows a search's state and adds to `history`; None if neither is wanted."""
    with display(title, bar=False) if live else contextlib.nullcontext() as update:

        def callback(now: Result) -> None:
            if update:
                update(description=f"{title}: {describe(now)}")
            moment = Moment(now.seconds, now.objective, now.lower_bound)
            if history is not None and (not history or history[-1][1:] != moment[1:]):
                history.append(moment)

        yield callback if update or history is not None else None


def describe(now: Result) -> str:
    if not math.isfinite(now.objective):
        return f"no allowed x yet, bound {now.lower_bound:.6g}"
    measure = "SSE" if now.objective == now.sse else "objective"
    return f"best {measure} {now.objective:.6g}, bound {now.lower_bound:.6g}, gap {now.gap:.2%}"
