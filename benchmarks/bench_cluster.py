"""One simulation on one Dask worker and on two, each a process with one thread, on loopback.

The simulation is of exact detection, 8×8 QPSK at 10 dB, with as many trials as take one worker
about 30 s. The scheduler and the client share one process, and share the cores with the workers.
One worker and two take turns; the last table is of the last turn.
Memory is the resident size of all these processes, a quarter of the way through and at the end.
The cost of a task is that one process's CPU time for a task that does nothing. The number of
workers that it could feed is a projection from that cost, not a measurement.
"""

import importlib.util
import logging
import time

from harness import Report, Target, paired_ratio, table

from binlsq import mimo
from binlsq.runtime.parallel.pool import open_pool

SECONDS, TURNS = 30, 3
EMPTY_TASKS = 1000
LINK = {"snr_db": 10, "modulation": "qpsk", "antennas": 8, "errors": None}


def resident_mib() -> float:
    import psutil

    own = psutil.Process()
    return sum(each.memory_info().rss for each in (own, *own.children(recursive=True))) / 2**20


def timed(client, trials: int, seed: int):
    """Seconds, the rates, the chunks run, and the memory part-way through and at the end."""
    chunks, memory = [], []

    def watch(rates):
        chunks.append(time.perf_counter())
        if rates.complete or (rates.progress >= 0.25 and not memory):
            memory.append(resident_mib())

    start = time.perf_counter()
    rates = mimo.simulate(**LINK, trials=trials, seed=seed, executor=client, callback=watch)
    return time.perf_counter() - start, rates, chunks, memory


def resize(cluster, client, workers: int) -> None:
    cluster.scale(workers)
    while len(client.nthreads()) != workers:
        time.sleep(0.1)
    timed(client, 500_000, 0)  # Loads the kernels.


def task_seconds(client) -> float:
    with open_pool(executor=client) as pool:
        start = time.process_time()
        sum(pool.map(abs, range(EMPTY_TASKS)))
        return (time.process_time() - start) / EMPTY_TASKS


def measure(first_seed: int) -> Report:
    title = "A Dask cluster"
    if not importlib.util.find_spec("distributed"):
        return Report(title, [], "Skipped: the package distributed is not installed.")
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        timed(client, 10_000, first_seed)  # Loads the kernels.
        trials = int(500_000 * SECONDS / timed(client, 500_000, first_seed)[0])
        pairs, same = [], True
        for _ in range(TURNS):
            resize(cluster, client, 1)
            one, alone, chunks, _ = timed(client, trials, first_seed)
            resize(cluster, client, 2)
            two, shared, _, (early, late) = timed(client, trials, first_seed)
            pairs.append([one, two])
            same &= repr(alone) == repr(shared)
        overhead = task_seconds(client)
    ratio, spread = paired_ratio(pairs)
    chunk = (chunks[-2] - chunks[-12]) / 10
    speed = f"{spread}, {'the same' if same else 'other'} counts"
    targets = [
        Target("two Dask workers against one", "1.7×", speed, same and ratio >= 1.7),
        Target(
            "memory over four times the trials",
            "flat",
            f"{early:.0f} MiB, then {late:.0f} MiB",
            late <= 1.05 * early,
        ),
    ]
    rows = [
        ["trials", f"{trials:,}"],
        ["one worker", f"{one:.1f} s"],
        ["two workers", f"{two:.1f} s"],
        ["a full chunk on a worker, T", f"{1e3 * chunk:.0f} ms"],
        ["a task in the scheduler and the client, t", f"{1e3 * overhead:.2f} ms"],
        ["workers that they could feed, T / t (a projection)", f"{chunk / overhead:.0f}"],
    ]
    return Report(title, targets, table(["quantity", "value"], rows))
