"""A pool on a Dask cluster. Dask schedules the tasks, and runs again those of a lost worker."""

import contextlib
import logging
import time
import uuid
import weakref
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError
from typing import Any

from binlsq.errors import InputError, require
from binlsq.runtime.parallel.base import POLL_SECONDS, TASKS_PER_WORKER, Pool
from binlsq.runtime.parallel.cores import single_threaded_blas

log = logging.getLogger("binlsq")

# Longer suits a slow network; shorter reports a wrong address sooner.
CONNECT_SECONDS = 3.0
# How often to ask the scheduler whether workers have joined or left.
RECOUNT_SECONDS = 2.0

LOST = "the connection to the Dask scheduler was lost"


@contextlib.contextmanager
def connect(address: str, timeout: float = CONNECT_SECONDS) -> Iterator[Any]:
    """A Dask Client for the scheduler at `address`, such as "tcp://127.0.0.1:8786"."""
    # Given no address, Dask would start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"the scheduler's address must look like tcp://HOST:PORT, not {address!r}")
    distributed = require("distributed", "cluster", "running on a cluster")
    try:
        client = distributed.Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {error}. "
            "Check that `dask scheduler` is running there, and the address that it prints"
        ) from None
    try:
        yield client
    finally:
        _close(client)


def _close(client: Any) -> None:
    """A client that is closed while it tries to reconnect would log a traceback."""
    dask_log = logging.getLogger("distributed.client")
    was_disabled, dask_log.disabled = dask_log.disabled, True
    try:
        client.close()
    finally:
        dask_log.disabled = was_disabled


@contextlib.contextmanager
def explaining_loss(client: Any) -> Iterator[None]:
    """Dask reports a lost scheduler in several ways, by what it was doing. Make them one."""
    from distributed.comm import CommClosedError

    try:
        yield
    except Exception as error:
        lost = isinstance(error, CommClosedError) or client.status != "running"
        if not lost or isinstance(error, InputError):
            raise
        raise ConnectionError(LOST) from error


class DaskPool(Pool):
    """Tasks on the workers of a Dask Client, which stays open."""

    remote = True

    def __init__(self, client: Any) -> None:
        self._client = client
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()
        if not self._count_threads():
            log.warning("the Dask cluster has no workers yet; waiting for one to join")

    def share(self, value: Any) -> Any:
        # Scattered data dies with its worker. A task's result can be made again by the scheduler.
        dask = require("dask", "cluster", "running on a cluster")
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
            return self.submit(_shared, value)

    def submit(self, function: Callable[..., Any], *args: Any) -> Any:
        from distributed import Future

        handles = {i: arg for i, arg in enumerate(args) if isinstance(arg, Future)}
        call = _Call(function, {i: arg for i, arg in enumerate(args) if i not in handles})
        key = f"binlsq-{getattr(function, '__name__', 'task').strip('_')}-{uuid.uuid4().hex}"
        future = self._client.submit(_run, call, *handles.values(), key=key, pure=False)
        self._futures.add(future)
        return future

    def wait_any(self, futures: Collection[Any], timeout: float = POLL_SECONDS) -> list[Any]:
        import distributed

        if futures and not any(future.done() for future in futures):
            with self._client.as_current(), contextlib.suppress(TimeoutError, CancelledError):
                distributed.wait(list(futures), max(timeout, 1e-3), "FIRST_COMPLETED")
        done = [future for future in futures if future.done()]
        if not done:
            self._require_scheduler()
        return done

    def close(self) -> None:
        futures = list(self._futures)
        self._cancel(futures)
        # Otherwise a shared value stays on the cluster until Python collects its last reference.
        for future in futures:
            future.release()

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise ConnectionError(LOST)

    def _count_threads(self) -> int:
        self._require_scheduler()
        threads = sum(self._client.nthreads().values())
        self.width, self._counted = max(threads, 1), time.monotonic()
        return threads

    def _window(self) -> int:
        if time.monotonic() - self._counted > RECOUNT_SECONDS:
            self._count_threads()
        return TASKS_PER_WORKER * self.width

    def _cancel(self, futures: list[Any]) -> None:
        unfinished = [future for future in futures if not future.done()]
        if unfinished and self._client.status == "running":
            self._client.cancel(unfinished)


class _Call:
    """A function and its plain arguments by position, hidden from Dask's search for keys."""

    def __init__(self, function: Callable[..., Any], plain: dict[int, Any]) -> None:
        self.function, self.plain = function, plain


def _run(call: _Call, *shared: Any) -> Any:
    values = iter(shared)
    count = len(call.plain) + len(shared)
    args = [call.plain[i] if i in call.plain else next(values) for i in range(count)]
    with single_threaded_blas():
        return call.function(*args)


def _shared(value: Any) -> Any:
    return value
