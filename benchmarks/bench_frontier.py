"""`suite.FRONTIER`, three seeds each, with 10 s on one thread. The peers' count is of problems
that any of DAQP, CPLEX and Gurobi proves; Gurobi's size-limited licence refuses more than 200
unknowns. The last rows are sizes at the edge of proof or beyond it. The measured 8×8 sinogram
is from the Helsinki Tomography Challenge 2022 (Meaney, Silva de Moura and Siltanen, CC BY 4.0).
"""

import peers
import suite
from harness import Report, Target, data_folder, table
from race import TIME_LIMIT, race

import binlsq

SEEDS = 3
BEYOND = [suite.Case("gaussian", 220, 200, 0), suite.Case("correlated", 165, 150, 12)]


def measure(first_seed: int) -> Report:
    rivals, rows, races, targets = peers.installed(), [], [], []
    for case in suite.FRONTIER:
        problems = [suite.dense(case, seed)[:2] for seed in range(first_seed, first_seed + SEEDS)]
        for A, b in problems:  # Loads the kernels.
            binlsq.solve(A, b, time_limit=0.3, workers=1)
        own = [race(A, b, rivals, any_proof=True) for A, b in problems]
        ours = [f"{r.ours:.3f}" if r.proved else "not proved" for r in own]
        theirs = [f"{r.theirs:.1f} ({r.winner})" if r.winner else "not proved" for r in own]
        rows.append([str(case), ", ".join(ours), ", ".join(theirs) if rivals else "skipped"])
        races += own
    for case in BEYOND:
        result = binlsq.solve(*suite.dense(case, first_seed)[:2], time_limit=TIME_LIMIT, workers=1)
        left = f"{result.seconds:.3f}" if result.gap == 0 else f"not proved, gap {result.gap:.0%}"
        rows.append([f"{case}, one seed", left, "not run"])
    proved, by_peers = sum(r.proved for r in races), sum(bool(r.winner) for r in races)
    measured = f"{proved} of {len(races)}" + f"; the peers {by_peers}" * bool(rivals)
    targets.append(Target("frontier problems proved in 10 s", "18 of 18", measured, proved == 18))
    if folder := data_folder():
        A, b = binlsq.read_problem(folder / "tomography" / "htc2022_8x8.mat")
        sse, own = binlsq.solve(A, b, workers=1).sse, race(A, b, rivals)
        measured = f"SSE {sse:.3f} in {own.ours:.3f} s"
        if rivals:
            measured += f"; {own.winner} {own.theirs:.1f} s" if own.winner else "; no peer in 10 s"
        met = own.proved and round(sse, 3) == 136.896
        targets.append(Target("8×8 sinogram", "SSE 136.896, proved", measured, met))
    return Report("The frontier", targets, table(["case", "binlsq, s", "a peer, s"], rows))
