"""`binlsq.precompile`."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import numba

import binlsq
from binlsq.drills.problems import DRILLS
from binlsq.runtime.parallel.pool import check_workers
from binlsq.runtime.terminal import counting


def precompile(workers: int | None = None) -> None:
    """Compile every kernel into the cache, on `workers` processes; None is every usable core.

    On a terminal it shows a progress bar. The machine code suits this processor, so run it on the
    kind that will do the solving.
    """
    # Numba compiles one kernel at a time in a process, and a fresh one needs no main guard.
    paths = [str(Path(binlsq.__path__[0]).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,
    }

    def drill(name: str) -> None:
        command = [sys.executable, "-m", "binlsq.drills.problems", name]
        ended = subprocess.run(
            command, env=environment, capture_output=True, text=True, check=False
        )
        if ended.returncode:
            raise OSError(f"compiling the kernels for {name} failed: {ended.stderr.strip()[-500:]}")

    executor = ThreadPoolExecutor(check_workers(workers))
    try:
        with counting("Compiling") as progress:
            for done, future in enumerate(
                as_completed([executor.submit(drill, name) for name in DRILLS]), 1
            ):
                future.result()
                if progress:
                    progress(done, len(DRILLS))
    finally:
        executor.shutdown(cancel_futures=True)
