"""The paper's own case: a Gaussian A of 2n×n with noise of deviation 1, on one thread.

The floor is one solve of the normal equations with NumPy and SciPy: AᵀA, Cholesky and
back-substitution. The three take turns, and each ratio is the median of its turns. Memory is the
peak of all arrays beyond A, in n×n arrays.
"""

import timeit
import tracemalloc
from functools import partial

import numpy as np
import scipy.linalg
from harness import Report, Target, table

import binlsq

SIZES = (500, 1000, 2000, 4000, 6000)


def ratios(n, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((2 * n, n))
    b, repeats = A @ rng.integers(0, 2, n) + rng.standard_normal(2 * n), 11 if n <= 2000 else 3

    def floor():
        return scipy.linalg.cho_solve(
            scipy.linalg.cho_factor(A.T @ A, check_finite=False), b @ A, check_finite=False
        )

    calls = [floor, *(partial(binlsq.solve, A, b, method=m, workers=1) for m in ("exact", "dpbb"))]
    turns = np.array([[timeit.timeit(call, number=1) for call in calls] for _ in range(repeats)])
    least, (exact, dpbb) = np.median(turns[:, 0]), np.median(turns[:, 1:] / turns[:, :1], axis=0)
    tracemalloc.start()
    assert binlsq.solve(A, b, workers=1).status == "optimal"
    arrays = tracemalloc.get_traced_memory()[1] / (8 * n * n)
    tracemalloc.stop()
    return least, exact, dpbb, arrays


def measure(first_seed: int) -> Report:
    found = {n: ratios(n, first_seed) for n in SIZES}
    _, *worst = np.max(list(found.values()), axis=0)
    aims = {"proved, over the floor": 1.5, "`dpbb`, over the floor": 1.3, "n×n arrays": 3.05}
    targets = [
        Target(what, f"at most {aim:.2g}", f"{most:.2f}", most <= aim)
        for (what, aim), most in zip(aims.items(), worst, strict=True)
    ]
    rows = [
        [f"{n:,}", f"{floor:.3f}", *(f"{each:.2f}" for each in rest)]
        for n, (floor, *rest) in found.items()
    ]
    return Report("Tall and easy", targets, table(["n", "floor, s", *aims], rows))
