"""Solves the core: the unknowns of least reduced cost, with the rest where the relaxation has them.

With few equations and a cost, as in a knapsack, the relaxation leaves few unknowns in doubt (Balas
and Zemel, 1980). A point that moves another is above the bound by at least its reduced cost. So
the core grows until that is more than the gap.
"""

import math

import numpy as np

from binlsq.model.parts import holding
from binlsq.model.program import program_of
from binlsq.model.run import Run, Solve, Steps
from binlsq.relax.quadratic import QuadraticRelaxation, is_small
from binlsq.runtime.arrays import EPS
from binlsq.search.relaxation_search import RelaxationSearch

# The first core has 2^FIRST_BITS points, and each has GROWTH times the bits of the last.
FIRST_BITS, GROWTH = 24, 1.4
# A core with more than this share of all the bits is hardly easier than the whole.
LARGEST = 0.7
# The work of setting a core up.
CORE_WORK = 300_000


def search_core(run: Run, solve: Solve) -> Steps:
    program = program_of(run.problem)
    if program is None or not is_small(program):
        return None
    search = RelaxationSearch(run, program)
    if not (box := search.root()):
        return None
    relaxation = QuadraticRelaxation(run, program, *box)
    relaxed = relaxation.with_steps(relaxation.solve(*box, math.inf), *box)
    search.measure_gain(*box)
    search.raise_bound(relaxed.bound)
    low, high = box
    base = np.where(relaxed.reduced < 0, high, low).astype(np.int64)
    dearer = np.where(low < high, abs(relaxed.reduced) * (1 - 8 * EPS), math.inf)
    order = dearer.argsort(kind="stable")
    # The least objective of a point that moves an unknown outside each core, and the cores' bits.
    outside, bits = relaxed.bound + dearer[order], np.log2(run.problem.counts[order]).cumsum()
    size, wanted = 0, min(FIRST_BITS, bits[-1] / 4)
    while not run.settled and size < (needed := int(outside.searchsorted(search.radius))):
        size = max(int(bits.searchsorted(wanted, "right")), size + 1)
        size = needed if bits[needed - 1] <= GROWTH * wanted else min(size, needed)
        if bits[size - 1] >= LARGEST * bits[-1]:
            break
        core, wanted = np.sort(order[:size]), GROWTH * wanted
        part, _, price = holding(run, core, base)
        part.offer((base if run.choice is None else run.choice)[core])
        run.tick(0, CORE_WORK)
        for _ in solve(part):
            search.raise_bound(min(outside[size], part.lower_bound + price))
            if run.settled:
                return None
            yield None
        search.raise_bound(min(outside[size], part.lower_bound + price))
    return None
