"""Threads, executors and Dask behind one small interface, `Pool`."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

from binlsq.errors import InputError
from binlsq.runtime.arguments import check_count
from binlsq.runtime.parallel.base import POLL_SECONDS, Pool
from binlsq.runtime.parallel.cluster import DaskPool, explaining_loss
from binlsq.runtime.parallel.cores import single_threaded_blas, usable_cores
from binlsq.runtime.parallel.executors import ExecutorPool, ProcessPool, stop_if_abandoned

__all__ = [
    "Pool",
    "check_executor",
    "check_workers",
    "open_pool",
    "responsively",
    "single_threaded_blas",
    "stop_if_abandoned",
    "usable_cores",
]

Value = TypeVar("Value")


def check_workers(workers: Any) -> int:
    """The number of threads; None is every usable core."""
    return usable_cores() if workers is None else check_count(workers, "workers", 1)


def check_executor(executor: Any) -> Any:
    """None, a `concurrent.futures.Executor`, or a running Dask Client."""
    if executor is None or isinstance(executor, Executor):
        return executor
    if not _is_dask_client(executor):
        hint = "; for an address, pass distributed.Client(address)" * isinstance(executor, str)
        raise InputError(
            "executor must be a concurrent.futures.Executor or a Dask Client, "
            f"not {executor!r:.60}{hint}"
        )
    if executor.status != "running":
        raise InputError(f"executor is a Dask Client that is {executor.status}, not running")
    if executor.asynchronous:
        raise InputError("executor is an asynchronous Dask Client; pass a blocking one")
    return executor


def _is_dask_client(executor: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


@contextlib.contextmanager
def open_pool(workers: int | None = None, executor: Any = None) -> Iterator[Pool]:
    """A pool on `executor`, or else on `workers` threads. One worker needs no thread.

    BLAS has one thread inside. Leaving cancels the tasks that have not started, and does not
    wait for running ones: on threads they end at their next `stop_if_abandoned`.
    """
    workers, executor = check_workers(workers), check_executor(executor)
    with single_threaded_blas(), contextlib.ExitStack() as stack:
        if executor is None and workers > 1:
            executor = ThreadPoolExecutor(workers, thread_name_prefix="binlsq")
            stack.callback(executor.shutdown, wait=False)
        if _is_dask_client(executor):
            stack.enter_context(explaining_loss(executor))
        pool = _pool_on(executor, workers)
        stack.callback(pool.close)
        yield pool


def responsively(call: Callable[[], Value], tick: Callable[[], None]) -> Value:
    """The result of a long call into BLAS. If `tick` raises meanwhile, it is left to end alone."""
    futures = []
    thread = threading.Thread(target=lambda: futures.append(Pool().submit(call)), daemon=True)
    thread.start()
    while thread.is_alive():
        tick()
        thread.join(POLL_SECONDS)
    return futures.pop().result()


def _pool_on(executor: Any, workers: int) -> Pool:
    if executor is None:
        return Pool()
    if _is_dask_client(executor):
        return DaskPool(executor)
    # The Executor interface has no size, but the standard ones and their imitators keep it here.
    width = getattr(executor, "_max_workers", None) or workers
    threads = isinstance(executor, ThreadPoolExecutor)
    return (ExecutorPool if threads else ProcessPool)(executor, width)
