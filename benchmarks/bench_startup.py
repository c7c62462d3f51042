"""Wall time of whole processes. A first run starts from an empty kernel cache, and solves either
the paper's Example 2 or a noisy 60 × 60 Gaussian problem that the quick search cannot finish.
The other figures are medians of five. The baseline imports Numba and SciPy's linear algebra, and
loads one cached kernel.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from harness import Report, Target, median_seconds

SMALL = Path(__file__).resolve().parent.parent / "examples" / "paper2.csv"
BASELINE = """
import numba, numpy, scipy.linalg

@numba.njit(cache=True)
def total(x):
    return x.sum()

total(numpy.ones(3))
"""


def launch(cache: Path, *arguments: str | Path) -> float:
    """The seconds that Python takes with these arguments, and its kernels cached in `cache`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


def measure(first_seed: int) -> Report:
    rng = np.random.default_rng(first_seed)
    A = rng.standard_normal((60, 60))
    with tempfile.TemporaryDirectory() as folder:
        cache, hard, script = (Path(folder, name) for name in ("cache", "hard.npz", "baseline.py"))
        np.savez(hard, A=A, b=A @ rng.integers(0, 2, 60) + 4 * rng.standard_normal(60))
        script.write_text(BASELINE)
        binlsq = partial(launch, cache, "-m", "binlsq")
        launch(Path(folder, "unused"), "-m", "binlsq", "solve", SMALL)  # Writes the bytecode.
        first = binlsq("solve", SMALL)
        first_hard = launch(Path(folder, "other cache"), "-m", "binlsq", "solve", hard)
        precompiling = binlsq("precompile")
        baseline = median_seconds(lambda: launch(cache, script))
        later = median_seconds(lambda: binlsq("solve", SMALL))
        helping = median_seconds(lambda: binlsq("--help"))
    figures = [
        ("first run, small problem, against twice a later one", first, round(2 * later, 2)),
        ("first run, harder problem", first_hard, 25),
        (f"later small runs, beyond the baseline's {baseline:.2f} s", later - baseline, 0.5),
        ("`binlsq precompile`", precompiling, 120),
        ("`binlsq --help`", helping, 0.4),
    ]
    targets = [
        Target(what, f"at most {most} s", f"{seconds:.2f} s", seconds <= most)
        for what, seconds, most in figures
    ]
    return Report("Starting up", targets)
