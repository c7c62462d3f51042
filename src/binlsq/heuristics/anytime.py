"""Shares the time between the point and the bound, on problems beyond proof."""

import copy
import math

from binlsq.heuristics.local_search import Search
from binlsq.model.pace import paced
from binlsq.model.run import IDLE, Run, Solve, Steps
from binlsq.relax.dual_bound import STRIDE, Bound

# The bound's first turn is at most this many strides, and this share of the time limit.
FIRST_STRIDES, FIRST_SHARE = 10, 0.2
# Afterwards it gets this much work for each unit that the search does.
BOUND_SHARE = 0.3


def search_anytime(run: Run, solve: Solve) -> Steps:
    """Improve the incumbent and the bound until both stall, or under a limit until that falls."""
    search, bound = Search(run, patience=1.0), Bound(run)
    for _ in paced(run, FIRST_STRIDES, FIRST_SHARE):
        bound.advance(STRIDE)
    if not run.settled:
        search.start(copy.copy(bound.box))
    limited = math.isfinite(min(run.budget.deadline, run.budget.node_limit))
    while not run.settled:
        yield IDLE if search.finished else None
        if search.finished and not limited:
            break
        before, counted = search.work, run.budget.work
        search.round()
        work = search.work - before
        run.budget.work = max(run.budget.work, counted + work)
        bound.advance(1 + int(BOUND_SHARE * work / bound.box.step_work))
    bound.finish()
    return None
