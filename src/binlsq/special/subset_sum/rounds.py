"""Runs the methods for wide problems in turn, with ten times the effort in each round."""

import logging
import math

import numpy as np

from binlsq.model.run import Run, Solve, Steps
from binlsq.special.subset_sum.gaps import count_limits
from binlsq.special.subset_sum.meet import is_fine_enough
from binlsq.special.subset_sum.methods import EFFORTS, LONGEST_PROOF, prepare
from binlsq.special.subset_sum.table import Table

log = logging.getLogger("binlsq.wide")

# About what a whole round takes for each unit of its effort.
SECONDS_PER_EFFORT = 5e-7
# With no more allowed points than this for each node just spent, any tree search will finish.
POINTS_PER_NODE = 30
# Above this many bits, an exact fit is usually found sooner in a subset than in the whole.
SUBSETS_FIRST = 64


def solve_subset_sum(run: Run, solve: Solve) -> Steps:
    """Offer points and raise the bound, until `run` is settled or more effort looks wasted."""
    methods = prepare(run)
    if methods is None:
        return None
    rng = np.random.default_rng(run.budget.seed)
    for effort in EFFORTS[: methods.rounds]:
        subsets_first = effort == EFFORTS[0] and methods.table.bits > SUBSETS_FIRST
        if subsets_first:
            yield from methods.search_subsets(effort, rng)
        yield from methods.search(effort)
        if not subsets_first:
            yield from methods.search_subsets(effort, rng)
        log.debug("effort %g: best %g, bound %g", effort, run.objective, run.lower_bound)
        if run.settled or _allowed_points(methods.table) <= POINTS_PER_NODE * effort:
            return None
        if not is_fine_enough(run, methods.table):  # A better point allows a finer grid.
            methods = prepare(run) or methods
    if methods.rounds == len(EFFORTS) and methods.closest:
        affordable = min(LONGEST_PROOF, run.seconds_left / SECONDS_PER_EFFORT)
        if methods.closest.proof_nodes() <= affordable:
            yield from methods.closest.search(affordable)
    return None


def _allowed_points(table: Table) -> float:
    """About how many points a limit on the count leaves; infinite without one."""
    limits, rises = count_limits(table), int((table.counts - 1).sum())
    if limits is None:
        return math.inf
    fewest, most = limits
    return min(math.comb(rises, min(most, rises - fewest, rises // 2, 64)), 10**300)
