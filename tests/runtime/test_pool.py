import itertools
import multiprocessing
import operator
import os
import pickle
import threading
import time
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

from binlsq import InputError
from binlsq.runtime.parallel.base import TASKS_PER_WORKER
from binlsq.runtime.parallel.cores import cgroup_quota
from binlsq.runtime.parallel.pool import (
    open_pool,
    single_threaded_blas,
    stop_if_abandoned,
    usable_cores,
)


class Wire(Executor):
    """Runs tasks at once, after passing them through pickle and counting the bytes."""

    def __init__(self):
        self.sent = 0

    def submit(self, function, *args):
        message = pickle.dumps((function, args))
        self.sent += len(message)
        function, args = pickle.loads(message)
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(function, *args)


@pytest.fixture(params=["inline", "threads", "thread executor", "processes", "custom"])
def pool(request):
    executor = {
        "thread executor": lambda: ThreadPoolExecutor(2),
        "processes": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
        "custom": Wire,
    }.get(request.param, lambda: None)()
    with open_pool(1 if request.param == "inline" else 2, executor) as pool:
        assert pool.remote == (request.param in ("processes", "custom"))
        yield pool
    if executor is not None:
        assert executor.submit(abs, -1).result() == 1
        executor.shutdown()


def test_map_is_ordered_lazy_and_passes_errors_on(pool):
    tasks = itertools.count()
    results = pool.map(operator.mul, tasks, pool.share(3))
    assert list(itertools.islice(results, 20)) == list(range(0, 60, 3))
    assert next(tasks) <= 20 + TASKS_PER_WORKER * pool.width
    results.close()
    with pytest.raises(ZeroDivisionError):
        list(pool.map(operator.truediv, [1], 0))
    future = pool.submit(operator.sub, pool.share(5), 1)
    assert pool.wait_any([future], 30) == [future]
    assert future.result() == 4


def test_a_shared_value_crosses_to_a_worker_once():
    wire, value = Wire(), np.ones(100_000)
    with open_pool(1, wire) as pool:
        totals = [r.sum() for r in pool.map(operator.mul, range(20), pool.share(value))]
    assert totals == [100_000 * i for i in range(20)]
    assert wire.sent < 1.1 * value.nbytes


def test_leaving_the_pool_stops_running_tasks():
    started = threading.Event()

    def endless():
        started.set()
        for _ in range(3000):
            stop_if_abandoned()
            time.sleep(0.01)

    with open_pool(2) as pool:
        future = pool.submit(endless)
        started.wait()
        assert pool.wait_any([future], 0.01) == []
    assert isinstance(future.exception(), CancelledError)


@pytest.mark.parametrize(
    "options", [{"workers": 0}, {"workers": 1.5}, {"executor": 4}, {"executor": "tcp://x"}]
)
def test_bad_workers_and_executors_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))), open_pool(**options):
        pass


def test_the_quota_is_the_tightest_of_the_nested_groups(tmp_path):
    (tmp_path / "outer/inner").mkdir(parents=True)
    (tmp_path / "outer/cpu.max").write_text("250000 100000\n")
    (tmp_path / "outer/inner/cpu.max").write_text("max 100000\n")
    (tmp_path / "second").write_text("0::/outer/inner\n")
    assert cgroup_quota(str(tmp_path), str(tmp_path / "second")) == 2.5
    (tmp_path / "cpu").mkdir()
    (tmp_path / "cpu/cpu.cfs_quota_us").write_text("50000\n")
    (tmp_path / "cpu/cpu.cfs_period_us").write_text("100000\n")
    (tmp_path / "first").write_text("3:cpu,cpuacct:/container\n")
    assert cgroup_quota(str(tmp_path), str(tmp_path / "first")) == 0.5
    assert 1 <= usable_cores() <= os.cpu_count()


def blas_threads():
    found = threadpoolctl.threadpool_info()
    return {library["num_threads"] for library in found if library["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    import scipy.linalg  # noqa: F401

    with threadpoolctl.threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS cannot be given two threads")
        yield


def test_blas_is_restored_by_the_last_thread_out(two_blas_threads):
    with ThreadPoolExecutor(1) as other:
        with single_threaded_blas(), single_threaded_blas():
            other.submit(single_threaded_blas().__enter__).result()
        assert blas_threads() == {1}
        other.submit(single_threaded_blas().__exit__).result()
    assert blas_threads() == {2}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_is_not_held_by_the_parents_threads(two_blas_threads):
    with ThreadPoolExecutor(1) as other:
        with single_threaded_blas():
            other.submit(single_threaded_blas().__enter__).result()
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
            in_child = child.submit(blas_threads).result()
        other.submit(single_threaded_blas().__exit__).result()
    assert in_child == {2}
