"""The 24 jobs of `benchmarks/jobs.py`, on one thread, with 5 s each and three seeds.

The peer is the fastest of CPLEX and Gurobi, each given the job twice: with the squares multiplied
out, and with a real unknown for each residual. Our time is the whole public call with kernels
loaded, and a peer's is its solver call alone. Their free licences refuse the largest jobs. Times
are medians, and objectives are those of the first seed. Where neither proves, `heuristic` gets
2.5 s. The large cases are set against `scipy.optimize.milp` on the linear form, and PyMaxflow.
"""

import statistics
import time
import tracemalloc

import jobs
import numpy as np
import scipy.optimize
from harness import Report, Target, median_seconds, table
from job_peers import best_peer, objective
from race import geometric_mean, milliseconds

import binlsq

LIMIT, SEEDS, SPARE = 5.0, 3, 1e-6


def solved(job, limit=LIMIT, **options):
    start = time.perf_counter()
    result = binlsq.solve(job.A, job.b, **job.options, **options, time_limit=limit, workers=1)
    return result, time.perf_counter() - start


def compare(name, seeds):
    """A row of the table; the ratio, if the peer proves; and what went wrong."""
    ours, theirs, faults = [], [], []
    for seed in seeds:
        job = jobs.JOBS[name](seed)
        faults += ["no x in 1 s"] * (solved(job, 1.0)[0].x is None)
        (result, seconds), peer = solved(job), best_peer(job, LIMIT)
        ours.append((result, seconds))
        theirs.append(peer)
        rivals = [peer.objective] if peer else []
        if result.status != "optimal":
            rivals.append(solved(job, LIMIT / 2, method="heuristic")[0].objective)
            faults += ["unproved"] * bool(peer and peer.proved)
        if any(result.lower_bound > rival + SPARE * (1 + abs(rival)) for rival in rivals):
            raise AssertionError(f"{name}, seed {seed}: a point is below our bound")
        faults += ["worse"] * any(
            result.objective > rival + SPARE * (1 + abs(rival)) for rival in rivals
        )
    seconds = statistics.median(t for _, t in ours)
    proved = sum(r.status == "optimal" for r, _ in ours)
    row = [
        f"`{name}`",
        f"{round(ours[0][0].objective, 6):.6g}",
        f"{proved} of {SEEDS}",
        milliseconds(seconds),
    ]
    ratio = None
    if theirs[0] is None:
        return [*row, "refused", "", "", ""], None, faults
    closed = sum(peer.proved for peer in theirs)
    other = statistics.median(peer.seconds for peer in theirs)
    ratio = other / seconds if 2 * closed > SEEDS else None
    row += [
        f"{round(theirs[0].objective, 6):.6g}",
        f"{closed} of {SEEDS}",
        milliseconds(other),
        f"{ratio:,.1f}×" if ratio else "",
    ]
    return row, ratio, faults


def linear_form(name, seed):
    job = jobs.JOBS[name](seed, side=100)
    cost = np.ravel(job.A.power(2).sum(axis=0)) - 2 * (job.A.T @ job.b)

    def milp():
        return scipy.optimize.milp(
            cost, constraints=job.options["constraints"], integrality=1, bounds=(0, 1)
        ).x

    return job, milp


def graph_cut(name, seed, side=512):
    import maxflow

    job = jobs.JOBS[name](seed, side=side)
    noisy = job.b[: side * side].reshape(side, side)

    def cut():
        graph = maxflow.Graph[float]()
        nodes = graph.add_grid_nodes(noisy.shape)
        graph.add_grid_edges(nodes, 1.5**2, [[0, 0, 0], [0, 0, 1], [0, 1, 0]], symmetric=True)
        graph.add_grid_tedges(nodes, (1 - noisy) ** 2, noisy**2)
        graph.maxflow()
        return graph.get_grid_segments(nodes).ravel() * 1.0

    return job, cut


def large(name, make, peer_name, seed):
    job, peer = make(name, seed)
    ratio = median_seconds(lambda: solved(job), 3) / median_seconds(peer, 3)
    tracemalloc.start()
    result, seconds = solved(job)
    memory = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    right = (
        result.status == "optimal" and result.objective <= objective(job, np.rint(peer())) + SPARE
    )
    measured = f"{ratio:.2f}× ({seconds:.2f} s, {memory:.0f} MiB of arrays)"
    return Target(
        f"`{name}`, {job.A.shape[1]:,} unknowns",
        f"at most 3× {peer_name}",
        measured,
        right and ratio <= 3,
    )


def large_cases(seed):
    forms = [(name, linear_form, "`milp`") for name in ("table_rounding", "matching")]
    return [large(*form, seed) for form in (*forms, ("denoising", graph_cut, "PyMaxflow"))]


def measure(first_seed: int) -> Report:
    binlsq.precompile()
    found = {name: compare(name, range(first_seed, first_seed + SEEDS)) for name in jobs.JOBS}
    ratios = {name: ratio for name, (_, ratio, _) in found.items() if ratio}
    faults = [
        f"`{name}` {fault}" for name, (*_, own) in found.items() for fault in sorted(set(own))
    ]
    mean, least = geometric_mean(ratios.values()), min(ratios, key=ratios.get)
    targets = [
        Target(
            f"speed on the {len(ratios)} jobs that the peer proves",
            "20×",
            f"{mean:.0f}×",
            mean >= 20,
        ),
        Target(
            "the least of those", "0.5×", f"{ratios[least]:.1f}× (`{least}`)", ratios[least] >= 0.5
        ),
        Target(
            "no x in 1 s, a proof missed, or a worse objective",
            "never",
            ", ".join(faults) or "never",
            not faults,
        ),
        *large_cases(first_seed),
    ]
    header = ["job", "objective", "proved", "ms", "peer's objective", "proved", "ms", "ratio"]
    return Report(
        "The jobs that people bring", targets, table(header, [row for row, *_ in found.values()])
    )
