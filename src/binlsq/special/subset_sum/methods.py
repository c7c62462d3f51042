"""Decides which of the searches apply to a wide problem, and for how many rounds."""

import numpy as np

from binlsq.model.problem import Problem
from binlsq.model.run import Run, Steps
from binlsq.special.subset_sum import meet
from binlsq.special.subset_sum.closest_vector import closest_vector_of
from binlsq.special.subset_sum.entropy import FITS, MOST_PRODUCTS, Relaxation, relax
from binlsq.special.subset_sum.equations import given_equations, views_of
from binlsq.special.subset_sum.gaps import bound_by_gaps, fresh_start
from binlsq.special.subset_sum.neighbourhoods import neighbourhood
from binlsq.special.subset_sum.table import Table, tabulate

# The effort of each round, in lattice nodes of about 50 ns.
EFFORTS = (1e5, 1e6, 1e7, 1e8)
# A proof that is expected to take at most this many nodes is seen through.
LONGEST_PROOF = 1e10
# With this many unknowns for each equation, the quadratic bound is too weak to hurry back to.
UNKNOWNS_PER_EQUATION = 3
# With fewer unknowns for each equation, the tree search is quick up to this many bits.
TREE_BITS = 48
# The quadratic bound is strong if the box misses b by more than this, in a unit row.
FAR = 1.0
# With more equations than this, the boxes of a meeting in the middle hardly prune.
MOST_MEETING_RANK = 10
# The sizes of the subsets, in bits: a larger one holds better points, and takes longer to search.
SUBSET_BITS = (24, 36, 48, 64, 88, 120)


class Methods:
    """The searches that apply to one problem, and how far they have come."""

    def __init__(self, run: Run, table: Table, relaxation: Relaxation, rounds: int) -> None:
        self.run, self.table, self.relaxation, self.rounds = run, table, relaxation, rounds
        self.closest = closest_vector_of(run, table, relaxation.odds)
        self.narrow = _is_narrow(table.rank, run.problem.n)

    def search(self, effort: float) -> Steps:
        """Search all the unknowns, in the lattice and then by meeting in the middle."""
        if effort > EFFORTS[0] and meet.is_quick(self.table):
            yield from meet.minimise(self.run, self.table, max(effort, EFFORTS[2]))
        if self.closest and not self.run.settled:
            yield from self.closest.search(effort)
        if self.narrow and self.table.rank <= MOST_MEETING_RANK and not self.run.settled:
            yield from meet.minimise(self.run, self.table, effort)
        return None

    def subset_sizes(self) -> list[int]:
        """Those of the SUBSET_BITS that are still wide, and far quicker than the whole."""
        least, most = UNKNOWNS_PER_EQUATION * self.table.rank, self.table.bits - 8
        return [bits for bits in SUBSET_BITS if least <= bits < most]

    def search_subsets(self, effort: float, rng: np.random.Generator) -> Steps:
        """Search random subsets of the unknowns, with the others held."""
        table, sizes = self.table, self.subset_sizes()
        for turn, bits in enumerate(sizes * 2):
            if self.run.settled:
                break
            short = turn >= len(sizes)
            base = fresh_start(table, rng) if table.rank == 1 and not short else None
            if base is None:
                base = self.relaxation.choice if self.run.choice is None else self.run.choice
            part, _ = neighbourhood(self.run, table, base, bits, rng, short)
            if methods := prepare(part):
                yield from methods.search(effort / 2 / len(sizes))
        return None


def _dearest(run: Run) -> float:
    """A cost above the least that no better point can bear."""
    return 2 * (run.objective - run.floor)


def _is_narrow(rank: int, n: int) -> bool:
    return rank <= 2 or UNKNOWNS_PER_EQUATION * rank <= n


def _rounds(problem: Problem, rank: int, miss: float) -> int:
    """How many of the EFFORTS to spend. The quadratic bound gains from more equations, from
    costs, and from a b that the box misses."""
    bits, narrow = np.log2(problem.counts).sum(), _is_narrow(rank, problem.n)
    promising = miss <= FITS and not problem.cost.any()
    if rank <= 2 or (narrow and promising):
        return len(EFFORTS)
    if not narrow:
        return 2 if promising and bits > max(2 * rank, TREE_BITS) else 0
    if miss > FAR:
        return 0
    return 3 if bits <= meet.SURE_BITS else 2


def prepare(run: Run, listing: bool = False) -> Methods | None:
    """The steps that compile nothing; None if they settle `run` or no search applies."""
    views = views_of(run.problem)
    m, n = run.problem.A.shape
    if views is None:
        steps_are_quick = m < n and m * m * n <= MOST_PRODUCTS
        if steps_are_quick and not listing and (given := given_equations(run.problem)):
            relax(run, given)
        return None
    if not 0 < views.rank < n or (listing and not _is_narrow(views.rank, n)):
        return None
    run.tick()
    relaxation = relax(run, views.principal)
    rounds = _rounds(run.problem, views.rank, relaxation.miss)
    if not rounds or (run.settled and not listing):
        return None
    table = tabulate(run.problem, views, np.inf if listing else _dearest(run))
    if table is None:
        return None
    run.tick()
    bound_by_gaps(run, table)
    return Methods(run, table, relaxation, rounds) if listing or not run.settled else None
