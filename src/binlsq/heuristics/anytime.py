"""Shares the time between the point and the bound, on problems beyond proof."""

import copy
import math

from binlsq.heuristics.local_search import Search
from binlsq.model.pace import paced
from binlsq.model.run import Run
from binlsq.relax.dual_bound import STRIDE, Bound

# The bound's first turn is at most this many strides, and this share of the time limit.
FIRST_STRIDES, FIRST_SHARE = 10, 0.2
# Afterwards it gets this much work for each unit that the search does.
BOUND_SHARE = 0.3


class Anytime:
    """The search for x and the bound of one run. Making it gives the run a first of each."""

    def __init__(self, run: Run) -> None:
        self.run, self.search, self.bound = run, Search(run, patience=1.0), Bound(run)
        for _ in paced(run, FIRST_STRIDES, FIRST_SHARE):
            self.bound.advance(STRIDE)
        if not run.settled:
            self.search.start(copy.copy(self.bound.box))

    def round(self) -> None:
        before = self.search.work
        self.search.round()
        work = BOUND_SHARE * (self.search.work - before)
        self.bound.advance(1 + int(work / self.bound.box.step_work))


def search_anytime(run: Run) -> None:
    """Improve the incumbent and the bound until the run is settled or a limit falls.

    If there is no limit, it stops when both have stalled.
    """
    limited = math.isfinite(min(run.budget.deadline, run.budget.node_limit))
    state = Anytime(run)
    while not run.settled and (limited or not state.search.finished):
        state.round()
    state.bound.finish()
