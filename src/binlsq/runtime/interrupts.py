"""Ctrl-C is never lost, and never costs the answer."""

import _thread
import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType

# A second press this soon is the same request. Longer protects more of the tidying up; shorter
# obeys an impatient user sooner.
REPEAT_SECONDS = 1.0
# How soon to try again when Python would have discarded the exception.
RETRY_SECONDS = 0.02
# LLVM calls back into the first while compiling, and the collector into the second.
_DISCARDING_MODULES = ("llvmlite.binding.executionengine", "weakref")


@contextlib.contextmanager
def never_lost() -> Iterator[None]:
    """Ctrl-C acts as usual, but only at a point from which its exception can travel."""
    usual = signal.getsignal(signal.SIGINT)

    def on_press(number: int, frame: FrameType | None) -> None:
        if _discards_exceptions(frame):
            retry = threading.Timer(RETRY_SECONDS, _thread.interrupt_main)
            retry.daemon = True
            retry.start()
        elif callable(usual):
            usual(number, frame)

    with _handled_by(on_press):
        yield


@contextlib.contextmanager
def reliable() -> Iterator[None]:
    """Ctrl-C is never lost, and raises KeyboardInterrupt once for presses in quick succession."""
    raised_at = -math.inf

    def on_press(number: int, frame: FrameType | None) -> None:
        nonlocal raised_at
        if time.monotonic() - raised_at > REPEAT_SECONDS:
            raised_at = time.monotonic()
            raise KeyboardInterrupt

    with _handled_by(on_press), never_lost():
        yield


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Ctrl-C acts only when the block has ended."""
    presses: list[int] = []
    with _handled_by(lambda number, frame: presses.append(number)):
        yield
    if presses:
        signal.raise_signal(signal.SIGINT)


def _discards_exceptions(frame: FrameType | None) -> bool:
    while frame is not None:
        module = frame.f_globals.get("__name__")
        if frame.f_code.co_name == "__del__" or module in _DISCARDING_MODULES:
            return True
        frame = frame.f_back
    return False


@contextlib.contextmanager
def _handled_by(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Signals belong to the main thread, and a job in the background keeps ignoring them."""
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
