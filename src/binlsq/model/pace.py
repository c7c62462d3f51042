"""Schedules that hurry when they would not end within the time limit."""

from collections.abc import Iterator

from binlsq.model.run import Run
from binlsq.runtime.clock import clock


def paced(run: Run, steps: int, share: float) -> Iterator[float]:
    """Progress from 0 to 1 in `steps` steps, or fewer to fit in `share` of the time left."""
    start, allowed = clock(), max(share * run.seconds_left, 1e-9)
    last, progress, step = max(steps - 1, 1), 0.0, 0
    while progress < 1.0:
        progress = min(1.0, max(step / last, (clock() - start) / allowed))
        step += 1
        yield progress
