"""A clock that stands still while kernels compile or load, so that limits measure the solving."""

import contextlib
import gc
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from numba.core import event

from binlsq.runtime.interrupts import never_lost

log = logging.getLogger("binlsq.compile")


@dataclass
class _Stoppage:
    """Numba's global compiler lock serialises the changes to this."""

    since: float | None = None
    total: float = 0.0


_stoppage = _Stoppage()


def clock() -> float:
    """Seconds from an arbitrary start."""
    return (_stoppage.since or time.perf_counter()) - _stoppage.total


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Stop the clock, and the garbage collector, which would add a tenth to the wait."""
    if _stoppage.since is not None:
        yield
        return
    collects, since = gc.isenabled(), time.perf_counter()
    try:
        _stoppage.since = since
        gc.disable()
        with never_lost():
            yield
    finally:
        _stoppage.total, _stoppage.since = _stoppage.total + time.perf_counter() - since, None
        if collects:
            gc.enable()


class _Listener(event.Listener):
    """Runs the compiling of this package's kernels under `compiling`."""

    def __init__(self) -> None:
        self._open: list[contextlib.ExitStack] = []

    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        self._open.append(contextlib.ExitStack())
        if _stoppage.since is None and function.__module__.startswith("binlsq"):
            self._open[-1].enter_context(compiling())
            log.info("compiling %s", function.__name__)

    def on_end(self, event: Any) -> None:
        if self._open:
            self._open.pop().close()


event.register("numba:compile", _Listener())
