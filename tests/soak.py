"""Runs each row of the strategy table alone against the exact oracle, on many problems.

python tests/soak.py [COUNT] [--first SEED] [--processes N]
"""

import argparse
import multiprocessing
import sys
from collections import Counter
from contextlib import nullcontext
from unittest import mock

from exact_oracle import Oracle
from generators import problem

from binlsq.api.session import Session
from binlsq.api.statement import Statement
from binlsq.model.run import Budget, complete
from binlsq.runtime.clock import clock
from binlsq.search import triangle_search
from binlsq.solver.scheduler import schedule
from binlsq.solver.strategies import STRATEGIES

ROWS = {row.name: row for row in STRATEGIES}
# A row that hands over a part gets it solved by this one.
FINISH = [ROWS["sphere search"]]
# A row that looks only for points would go on for seconds.
TURNS, WORK = 200, 8e6
# Small problems would go straight to the sphere search, without multipliers or branching.
HASTY = {"FEW": 4, "ROUNDS": 1, "MOST_LOOKS": 2, "ATTEMPT": 0, "WORTHWHILE": 1e300}
BLOCK = 500


def alone(row, A, b, options):
    """The result of one row, whether or not it would be chosen; and what it achieved."""
    session = Session(Statement.of(A, b, **options), Budget(work_limit=WORK), "exact", clock())
    run = session.run

    def work():
        steps = row.start(run, lambda part: schedule(part, FINISH))
        complete(step for step, _ in zip(steps, range(TURNS), strict=False))

    with (
        mock.patch.multiple(triangle_search, **HASTY) if row.name == "triangles" else nullcontext()
    ):
        session.attempt(row.name, work)
    result = session.result()
    deeds = {"point": run.choice is not None, "bound": run.lower_bound > run.floor}
    return result, [deed for deed, done in deeds.items() if done]


def check(seeds, rows=None):
    """The faults on these problems, and how often each row found a point or raised a bound."""
    faults, deeds = [], Counter()
    for seed in seeds:
        A, b, options = problem(seed)
        oracle = Oracle(A, b, **options)
        for row in rows or [STRATEGIES[seed % len(STRATEGIES)]]:
            try:
                result, done = alone(row, A, b, options)
                fault = oracle.fault(result)
            except Exception as error:
                fault, done = repr(error), []
            faults += [f"seed {seed}, {row.name}: {fault}"] * (fault is not None)
            deeds.update((row.name, deed) for deed in done)
    return faults, deeds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", nargs="?", type=int, default=10**6)
    parser.add_argument("--first", type=int, default=10**6)
    parser.add_argument("--processes", type=int)
    given = parser.parse_args()
    seeds, wrong, deeds = range(given.first, given.first + given.count), 0, Counter()
    with multiprocessing.get_context("spawn").Pool(given.processes) as pool:
        blocks = (seeds[at : at + BLOCK] for at in range(0, len(seeds), BLOCK))
        for number, (faults, done) in enumerate(pool.imap(check, blocks), 1):
            wrong, deeds = wrong + len(faults), deeds + done
            print(*faults, sep="\n", end="\n" * bool(faults), flush=True)
            if number % 100 == 0:
                print(f"{number * BLOCK:,} problems, {wrong} faults", flush=True)
    for name in ROWS:
        print(f"{name:22} {deeds[name, 'point']:7,} points {deeds[name, 'bound']:7,} bounds")
    print(f"{len(seeds):,} problems, {wrong} faults")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
