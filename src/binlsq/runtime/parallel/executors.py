"""Pools on a `concurrent.futures.Executor`: of threads, or of anything else."""

import contextlib
import threading
import uuid
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from dataclasses import dataclass
from typing import Any

from binlsq.runtime.parallel.base import TASKS_PER_WORKER, Pool
from binlsq.runtime.parallel.cores import single_threaded_blas

# Shared values that a worker process keeps. More serve more callers at once, and hold memory.
KEPT_VALUES = 4

_this_thread = threading.local()
_kept: dict[str, Any] = {}


def stop_if_abandoned() -> None:
    """Raise `CancelledError` in a task on a thread whose pool has been closed.

    Ctrl-C reaches the main thread only, so a long task calls this between pieces of work.
    """
    closed = getattr(_this_thread, "closed", None)
    if closed is not None and closed.is_set():
        raise CancelledError


class ExecutorPool(Pool):
    """Tasks on threads of this process. The executor stays open: it may be the caller's."""

    def __init__(self, executor: Executor, width: int) -> None:
        self.width = width
        self._executor = executor
        self._futures: weakref.WeakSet[Future[Any]] = weakref.WeakSet()
        self._closed = threading.Event()

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        future = self._start(function, args)
        self._futures.add(future)
        return future

    def close(self) -> None:
        self._closed.set()
        self._cancel(list(self._futures))

    def _start(self, function: Callable[..., Any], args: tuple[Any, ...]) -> Future[Any]:
        return self._executor.submit(self._run, function, args)

    def _run(self, function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
        _this_thread.closed = self._closed
        try:
            with single_threaded_blas():
                return function(*args)
        finally:
            _this_thread.closed = None

    def _window(self) -> int:
        return TASKS_PER_WORKER * self.width


@dataclass(frozen=True)
class _Handle:
    key: str


class _Missing:
    """A worker's answer when it lacks a shared value."""


class ProcessPool(ExecutorPool):
    """Tasks on an executor whose workers may be anywhere.

    An executor cannot address its workers. So a task goes out with only the keys of its shared
    values, and goes again with the values if it meets a worker that has not seen them.
    """

    remote = True

    def __init__(self, executor: Executor, width: int) -> None:
        super().__init__(executor, width)
        self._values: dict[str, Any] = {}

    def share(self, value: Any) -> Any:
        key = uuid.uuid4().hex
        self._values[key] = value
        return _Handle(key)

    def _start(self, function: Callable[..., Any], args: tuple[Any, ...]) -> Future[Any]:
        answer: Future[Any] = Future()
        self._send(answer, function, args, {})
        return answer

    def _send(
        self,
        answer: Future[Any],
        function: Callable[..., Any],
        args: tuple[Any, ...],
        values: dict[str, Any],
    ) -> None:
        def relay(attempt: Future[Any]) -> None:
            with contextlib.suppress(InvalidStateError):  # The answer was cancelled.
                try:
                    result = attempt.result()
                    if not isinstance(result, _Missing):
                        answer.set_result(result)
                    elif not answer.cancelled():
                        keys = [arg.key for arg in args if isinstance(arg, _Handle)]
                        self._send(answer, function, args, {k: self._values[k] for k in keys})
                except BaseException as error:
                    answer.set_exception(error)

        attempt = self._executor.submit(_run_with_shared, function, args, values)
        # A strong reference would be a cycle, and keep results alive until a collection.
        pending = weakref.ref(attempt)
        answer.add_done_callback(lambda _: (live := pending()) and live.cancel())
        attempt.add_done_callback(relay)


def _run_with_shared(
    function: Callable[..., Any], args: tuple[Any, ...], values: dict[str, Any]
) -> Any:
    known = _kept | values
    _kept.update(values)
    for key in list(_kept)[:-KEPT_VALUES]:
        _kept.pop(key, None)
    if any(isinstance(arg, _Handle) and arg.key not in known for arg in args):
        return _Missing()
    with single_threaded_blas():
        return function(*(known[arg.key] if isinstance(arg, _Handle) else arg for arg in args))
