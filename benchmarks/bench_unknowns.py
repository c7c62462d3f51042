"""Free integers, real unknowns and smoothness, on one thread.

Satellite ambiguities are `solutions(k=2)` with `covariance=`, as the whole public call. fpylll gets
the same covariance and estimate, and is timed from there: it factors, scales the basis to
integers, reduces it by LLL and enumerates. Both must give the same two points. The boxed forms are
the jobs as `jobs.py` states them. The scans are 128×128 blobs with noise of deviation 1, and each
method takes its best weight of 1, 2 and 4.
"""

import statistics

import jobs
import numpy as np
import scans
import suite
from harness import Report, Target, median_seconds, table
from race import geometric_mean

import binlsq

SEEDS, SIDE, WEIGHTS = 5, 128, (1, 2, 4)


def by_fpylll(estimate, covariance):
    from fpylll import GSO, LLL, Enumeration, IntegerMatrix

    root, near = np.linalg.inv(np.linalg.cholesky(covariance)) * 2.0**24, np.rint(estimate)
    n, basis = len(near), IntegerMatrix.from_matrix(np.rint(root.T).astype(int).tolist())
    moves = IntegerMatrix.identity(n)
    LLL.reduction(basis, moves)
    gso = GSO.Mat(basis)
    gso.update_gso()
    target = gso.from_canonical((root @ (estimate - near)).tolist())
    radius = sum(gso.get_r(i, i) for i in range(n))
    found = sorted(Enumeration(gso, 2).enumerate(0, n, radius, 0, target))
    return np.array([near + moves.multiply_left([round(z) for z in point]) for _, point in found])


def by_binlsq(estimate, covariance):
    identity = np.eye(len(estimate))
    return binlsq.solutions(
        identity, estimate, k=2, covariance=covariance, values=binlsq.Integer(), workers=1
    ).x


def ambiguities(satellites, seeds):
    times, same = [], True
    for seed in seeds:
        given = jobs.ambiguities(seed, satellites)
        same &= (by_binlsq(*given) == by_fpylll(*given)).all()
        times.append(
            [
                median_seconds(lambda call=call, given=given: call(*given), 15)
                for call in (by_binlsq, by_fpylll)
            ]
        )
    ratio = geometric_mean(ours / theirs for ours, theirs in times)
    most = 1 / 3 if satellites > 20 else 1
    measured = f"{ratio:.2f}× ({statistics.median(ours for ours, _ in times) * 1e3:.2f} ms)"
    return Target(
        f"ambiguities, {satellites} satellites",
        f"{most:.2g}× fpylll's time",
        measured,
        bool(same and ratio <= most),
    )


def timed(A, b, **options):
    assert binlsq.solve(A, b, **options, workers=1, time_limit=20).status == "optimal"
    return median_seconds(lambda: binlsq.solve(A, b, **options, workers=1), 3)


def widened(name, values, divisor, seeds):
    problems = [jobs.JOBS[name](seed) for seed in seeds]
    ratio = geometric_mean(
        timed(A / divisor, b, values=values) / timed(A, b, **options) for A, b, options in problems
    )
    return Target(f"`{name}` with `{values}`", "2× the boxed form", f"{ratio:.2f}×", ratio <= 2)


def free_reals(seeds):
    ratios = []
    for case in suite.STANDARD:
        for seed in seeds:
            (A, b, _), rng = suite.dense(case, seed), np.random.default_rng(seed + 1)
            extra = rng.standard_normal((len(b), 3))
            b, Q = b + extra @ rng.standard_normal(3), np.linalg.qr(extra)[0]
            values = [(0, 1)] * case.unknowns + [binlsq.Real()] * 3
            ratios.append(
                timed(np.c_[A, extra], b, values=values) / timed(A - Q @ (Q.T @ A), b - Q @ (b @ Q))
            )
    ratio = geometric_mean(ratios)
    return Target(
        "`suite.STANDARD` with three free reals",
        "1.5× projected by hand",
        f"{ratio:.2f}×",
        ratio <= 1.5,
    )


def scan(views, seed):
    rng, A = np.random.default_rng(seed), scans.projector(SIDE, views)
    truth = jobs.blobs(rng, SIDE)
    b = A @ truth + rng.standard_normal(A.shape[0])
    ours = (
        binlsq.solve(A, b, penalty=binlsq.smoothness((SIDE, SIDE), w), time_limit=2, workers=1).x
        for w in WEIGHTS
    )
    theirs = (scans.total_variation(A, b, SIDE, w) for w in WEIGHTS)
    return [min(int((x != truth).sum()) for x in images) for images in (ours, theirs)]


def measure(first_seed: int) -> Report:
    seeds = range(first_seed, first_seed + SEEDS)
    wrong = {views: scan(views, first_seed) for views in (6, 8, 10, 12)}
    ours, theirs = np.sum(list(wrong.values()), axis=0)
    targets = [
        *(ambiguities(satellites, seeds) for satellites in (4, 6, 11, 21)),
        widened("lattice_point", binlsq.Integer(), 1, seeds),
        widened("filter_taps", range(-(2**15), 2**15), 256, seeds),
        free_reals(seeds),
        Target(
            "wrong pixels with `smoothness`, in 2 s",
            "0.5× total variation's",
            f"{ours / theirs:.2f}×",
            2 * ours <= theirs,
        ),
    ]
    rows = [[str(views), *map("{:,}".format, counts)] for views, counts in wrong.items()]
    return Report(
        "Integers, reals and penalties",
        targets,
        table(["views", "wrong pixels", "with total variation"], rows),
    )
