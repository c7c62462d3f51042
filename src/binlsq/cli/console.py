"""Answers go to standard output and everything else to standard error, always as plain text."""

import contextlib
import io
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from enum import IntEnum

from binlsq.runtime.terminal import COMPILING

# The library's messages name its arguments; here the user typed something else.
_SPELLINGS = {
    "time_limit": "--time-limit",
    "node_limit": "--node-limit",
    "max_sse": "--max-sse",
    "solve_batch": "`binlsq batch`",
}
_ARGUMENT = re.compile(rf"(?<![\w/'\"-])({'|'.join(_SPELLINGS)})(?![\w/'\"-]|\.\w)")


class Exit(IntEnum):
    ANSWER = 0
    BAD_INPUT = 2
    NO_POINT = 3
    INTERRUPTED = 130


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """While a command runs, no character stops the printing, and compiling is announced."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    shown = warnings.showwarning
    warnings.showwarning = lambda message, *_, **__: note(f"binlsq: warning: {message}")
    log, notice = logging.getLogger("binlsq.compile"), _CompileNotice()
    level, propagate = log.level, log.propagate
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(notice)
    try:
        yield
    finally:
        warnings.showwarning = shown
        log.removeHandler(notice)
        log.setLevel(level)
        log.propagate = propagate


class _CompileNotice(logging.Handler):
    told = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.told:
            self.told = True
            note(COMPILING)


@contextlib.contextmanager
def standard_output() -> Iterator[None]:
    """Around writes to standard output. If its reader has left, the command carries on."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        # Python would try the unwritten text again as it exits, and print a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise OSError(f"cannot write to standard output: {error.strerror}") from None


def say(lines: Iterable[str]) -> None:
    with standard_output():
        for line in lines:
            print(printable(line))


def note(text: str) -> None:
    with contextlib.suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


def complain(message: str) -> None:
    message = _ARGUMENT.sub(lambda found: _SPELLINGS[found[0]], message)
    for line in f"binlsq: error: {message}".split("\n"):
        note(line)


def printable(text: str) -> str:
    """Text that a terminal cannot take for a command."""
    if text.isprintable():
        return text
    from binlsq.files import writers

    return writers.printable(text)
