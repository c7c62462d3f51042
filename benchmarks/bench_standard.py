"""`solve` on `suite.STANDARD`, beside DAQP, CPLEX and Gurobi, on one thread each.

Each case has eight seeds. Each problem is solved once, with kernels loaded, and set against the
peer that proves it first; a time-out counts as 10 s. Our time is the whole public call, and a
peer's is its solver call without building the model. Every peer's answer is checked against our
bound. Times in the tables are medians, and ratios are geometric means. The 100 best solutions are
set against Gurobi's solution pool on one seed. The small calls are on Gaussian 8×8 problems with
noise of deviation 0.3.
"""

import statistics
import time
from collections import Counter
from functools import partial

import numpy as np
import peers
import suite
from harness import DOCS, Report, Target, median_seconds, table
from race import TIME_LIMIT, Race, geometric_mean, milliseconds, race

import binlsq

SEEDS, POOL_SEEDS, POOL, SMALL_CALLS = 8, 1, 100, 500
HEADER = ["binlsq, ms", "fastest peer, ms", "ratio", "fastest peer was", "peer won"]


def run_races(rivals: dict, first_seed: int, counted: bool) -> dict[suite.Case, list[Race]]:
    races = {}
    for case in suite.STANDARD:
        problems = [suite.dense(case, seed) for seed in range(first_seed, first_seed + SEEDS)]
        problems = [(A, b, int(x.sum()) if counted else None) for A, b, x in problems]
        for A, b, ones in problems:  # Loads the kernels.
            binlsq.solve(A, b, ones=ones, time_limit=TIME_LIMIT, workers=1)
        races[case] = [race(A, b, rivals, ones) for A, b, ones in problems]
    return races


def race_the_pool(case: suite.Case, seed: int) -> Race:
    A, b, _ = suite.dense(case, seed)
    binlsq.solutions(A, b, POOL, time_limit=TIME_LIMIT, workers=1)
    start = time.perf_counter()
    ours = binlsq.solutions(A, b, POOL, time_limit=TIME_LIMIT, workers=1)
    seconds, theirs = time.perf_counter() - start, peers.gurobi(A, b, TIME_LIMIT, pool=POOL)
    sse = np.sort(((theirs.x @ A.T - b) ** 2).sum(axis=1))
    if ours.complete and (sse < ours.sse[: len(sse)] * (1 - 1e-8)).any():
        raise AssertionError(f"Gurobi's pool holds a point that ours lacks: {case}, seed {seed}")
    winner = "Gurobi" if theirs.proved else None
    return Race(seconds, ours.complete, min(theirs.seconds, TIME_LIMIT), winner)


def medians(races: list[Race]) -> tuple[float, float]:
    return statistics.median(r.ours for r in races), statistics.median(r.theirs for r in races)


def summary(
    what: str, aim: int, least: int, races: dict[suite.Case, list[Race]]
) -> tuple[Target, str]:
    rows = []
    for case, own in races.items():
        winners = Counter(r.winner or "none in time" for r in own).most_common()
        ratio = f"{geometric_mean(r.theirs / r.ours for r in own):,.0f}×"
        fastest = ", ".join(f"{name} {count}" for name, count in winners)
        won = f"{sum(r.ours > r.theirs for r in own)} of {len(own)}"
        rows.append([str(case), *map(milliseconds, medians(own)), ratio, fastest, won])
    every = [r for own in races.values() for r in own]
    ratio = geometric_mean(r.theirs / r.ours for r in every)
    lost = sum(r.ours > r.theirs for r in every)
    worst = min(geometric_mean(r.theirs / r.ours for r in own) for own in races.values())
    measured = f"{ratio:,.0f}×, least {worst:.0f}×; a peer won {lost} of {len(every)} problems"
    met = ratio >= aim and worst >= least and all(r.proved for r in every)
    target = Target(what, f"{aim}×, no case under {least}×", measured, met)
    return target, table([what, *HEADER], rows)


def draw(races: dict[suite.Case, list[Race]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 3.3), dpi=110, layout="constrained")
    axes = figure.subplots()
    for field, label, colour in (
        ("ours", "binlsq", "#0b6e4f"),
        ("theirs", "fastest of DAQP, CPLEX and Gurobi", "#b5651d"),
    ):
        points = [(getattr(r, field) * 1e3, i) for i, own in enumerate(races.values()) for r in own]
        axes.scatter(*zip(*points, strict=True), color=colour, alpha=0.75, label=label)
    axes.set(xscale="log", xlabel="milliseconds to prove the optimum, one dot for each problem")
    axes.set_yticks(range(len(races)), [str(case) for case in races])
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(DOCS / "img" / "standard.png")


def small_call(what: str, ours, most: float, seed: int) -> Target:
    rng, ratios = np.random.default_rng(seed), []
    problems = [suite.planted(A, 0.3, seed)[:2] for A in rng.standard_normal((SMALL_CALLS, 8, 8))]
    for _ in range(9):  # Alternating evens out changes in the machine's speed.
        own, theirs = (
            median_seconds(lambda call=call: [call(A, b) for A, b in problems], 1)
            for call in (ours, np.linalg.lstsq)
        )
        ratios.append((own / theirs, own / SMALL_CALLS))
    ratio, seconds = sorted(ratios)[len(ratios) // 2]
    measured = f"{ratio:.1f}× ({seconds * 1e6:.0f} µs)"
    return Target(what, f"at most {most}× `numpy.linalg.lstsq`", measured, ratio <= most)


def measure(first_seed: int) -> Report:
    title, rivals = "The standard problems", peers.installed()
    small = [
        small_call("a small `solve`", binlsq.solve, 1.5, first_seed),
        small_call("a small `solutions(k=2)`", partial(binlsq.solutions, k=2), 3, first_seed),
    ]
    if not rivals:
        return Report(title, small, "The races are skipped: no peer is installed.")
    plain = run_races(rivals, first_seed, counted=False)
    draw(plain)
    parts = [
        summary("the optimum", 400, 20, plain),
        summary("with `ones`", 20, 1, run_races(rivals, first_seed, counted=True)),
    ]
    if "Gurobi" in rivals:
        seeds = range(first_seed, first_seed + POOL_SEEDS)
        pools = {case: [race_the_pool(case, seed) for seed in seeds] for case in suite.STANDARD}
        parts.append(summary(f"the {POOL} best", 20, 1, pools))
    targets, tables = zip(*parts, strict=True)
    chart = "![Time to prove each standard problem](img/standard.png)"
    return Report(title, [*targets, *small], "\n\n".join([chart, *tables]))
