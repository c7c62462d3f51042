"""A real Dask scheduler and worker processes, on loopback."""

import contextlib
import logging
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import suite

import binlsq
from binlsq import InputError
from binlsq.mimo import simulate
from binlsq.runtime.parallel.base import TASKS_PER_WORKER
from binlsq.runtime.parallel.cluster import connect
from binlsq.search import node_queue

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

# Twice the two workers' share: the scheduler also counts tasks being cancelled or made again.
MOST_IN_FLIGHT = 2 * (2 * TASKS_PER_WORKER)
SETTINGS = {"snr_db": [5, 25], "antennas": 4, "methods": "mmse", "errors": 3000, "trials": 40_000}


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


class Saboteur(distributed.SchedulerPlugin):
    """Kills a worker that has unfinished tasks, once `after` tasks are done."""

    def __init__(self, scheduler, processes, after):
        self.scheduler, self.processes, self.after = scheduler, processes, after
        self.done, self.most_in_flight = [], 0
        self.victim = None

    def transition(self, key, start, finish, *args, **details):
        workers = self.scheduler.workers.values()
        in_flight = sum(len(worker.processing) for worker in workers) + len(self.scheduler.queued)
        self.most_in_flight = max(self.most_in_flight, in_flight)
        if (start, finish) == ("processing", "memory"):
            self.done.append(key)
        if finish == "processing" and len(self.done) >= self.after and self.victim is None:
            self.victim = self.processes[self.scheduler.tasks[key].processing_on.name]
            self.victim.kill()
            self.victim.wait()


class Cluster:
    """The scheduler runs on a thread. Workers have no nannies, so a killed one stays dead."""

    def __init__(self, stack):
        self.local = distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
        self.scheduler = stack.enter_context(self.local).scheduler
        self.client = stack.enter_context(connect(self.local.scheduler_address, timeout=30))
        self.stack, self.processes = stack, {}

    def fill(self):
        """Start workers until there are two."""
        for _ in range(2 - sum(process.poll() is None for process in self.processes.values())):
            name = f"worker-{len(self.processes)}"
            command = [sys.executable, "-m", "dask", "worker", self.scheduler.address]
            command += ["--name", name, "--host", "127.0.0.1", "--nthreads", "1"]
            command += ["--no-nanny", "--no-dashboard"]
            process = self.stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            self.stack.callback(process.kill)
            self.processes[name] = process
        self.client.wait_for_workers(2, timeout=120)

    @contextlib.contextmanager
    def losing_a_worker(self, after):
        self.fill()
        saboteur = Saboteur(self.scheduler, self.processes, after)
        self.scheduler.add_plugin(saboteur, name="saboteur")
        try:
            yield saboteur
        finally:
            self.scheduler.remove_plugin("saboteur")
        assert saboteur.victim is not None, "the work ended before a worker could be killed"
        assert len(self.client.nthreads()) == 1
        assert eventually(lambda: not self.scheduler.tasks), "the call left data on the cluster"


@pytest.fixture(scope="module")
def cluster():
    with contextlib.ExitStack() as stack:
        # Dask would otherwise call a dead worker for 30 s before making its results again.
        stack.enter_context(dask.config.set({"distributed.comm.timeouts.connect": "2s"}))
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "2s")
        yield Cluster(stack)


def test_a_simulation_survives_a_killed_worker(cluster):
    alone = simulate(**SETTINGS, workers=1)
    with cluster.losing_a_worker(after=12) as seen:
        spread = simulate(**SETTINGS, executor=cluster.client)
    for name, column in alone.columns().items():
        np.testing.assert_array_equal(spread.columns()[name], column)
    assert len({key for key in seen.done if "shared" in key}) == 1
    assert seen.most_in_flight <= MOST_IN_FLIGHT < len(seen.done)


def test_a_batch_survives_a_killed_worker(cluster):
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((10, 6)), 2 * rng.standard_normal((2000, 10))
    points = np.indices([2] * 6).reshape(6, -1).T
    best = points[np.linalg.norm(B[:, None] - points @ A.T, axis=2).argmin(axis=1)]
    counted = []
    with cluster.losing_a_worker(after=8) as seen:
        result = binlsq.solve_batch(
            A, B, executor=cluster.client, progress=lambda done, _: counted.append(done)
        )
    np.testing.assert_array_equal(result.x, best)
    assert (result.status == "optimal").all() and counted[-1] == len(B)
    assert len({key for key in seen.done if "shared" in key}) == 1
    assert seen.most_in_flight <= MOST_IN_FLIGHT < len(seen.done)


def test_one_search_survives_a_killed_worker(cluster, monkeypatch):
    A, b, _ = suite.dense(suite.Case("gaussian", 130, 120, 2), 1)
    alone = binlsq.solve(A, b, workers=1)
    # Short dives, so that a search of a moment makes many tasks.
    monkeypatch.setattr(node_queue, "DIVE", 1)
    monkeypatch.setattr(node_queue, "REMOTE_DIVE", 1)
    updates = []
    with cluster.losing_a_worker(after=3):
        spread = binlsq.solve(A, b, executor=cluster.client, callback=updates.append)
    assert spread.status == alone.status == "optimal"
    np.testing.assert_array_equal(spread.x, alone.x)
    assert max(update.lower_bound for update in updates) <= alone.sse


def test_an_error_on_a_worker_reaches_the_caller(cluster):
    if not cluster.client.nthreads():
        cluster.fill()
    with pytest.raises(InputError, match="more streams"):
        simulate(10, antennas=2, streams=3, methods="zf", executor=cluster.client)


def test_a_lost_scheduler_is_a_clear_error(caplog):
    def close_once_busy(cluster):
        eventually(lambda: cluster.scheduler.tasks)
        cluster.local.close()

    with contextlib.ExitStack() as stack:
        cluster = Cluster(stack)
        closing = threading.Thread(target=close_once_busy, args=[cluster])
        closing.start()
        with pytest.raises(ConnectionError, match="the Dask scheduler was lost"):
            simulate(**SETTINGS, executor=cluster.client)
        closing.join()
    assert "no workers yet" in caplog.text


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # The port is ours, and nothing listens on it.
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        message = f"cannot reach a Dask scheduler at {address}"
        with pytest.raises(InputError, match=message), connect(address, timeout=0.5):
            pass
