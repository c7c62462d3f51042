"""A clock that stands still while kernels compile or load, so that limits measure the solving."""

import contextlib
import gc
import logging
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from numba.core import event

from binlsq.runtime.interrupts import never_lost
from binlsq.runtime.terminal import COMPILING, is_watched

log = logging.getLogger("binlsq.compile")

# Kernels that compile within this many seconds of each other are one wait to their user.
QUIET_SECONDS = 5.0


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
        self._told = -math.inf

    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        self._open.append(contextlib.ExitStack())
        if _stoppage.since is None and function.__module__.startswith("binlsq"):
            self._open[-1].enter_context(compiling())
            log.info("compiling %s", function.__name__)
            # A program that listens to the log, as the command line does, tells its user itself.
            if clock() > self._told + QUIET_SECONDS and is_watched() and not log.handlers:
                print(f"binlsq: {COMPILING}", file=sys.stderr, flush=True)
            self._told = clock()

    def on_end(self, event: Any) -> None:
        if self._open:
            self._open.pop().close()


event.register("numba:compile", _Listener())
