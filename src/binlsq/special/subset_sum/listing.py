"""Lists the points of a wide problem that lie within a radius."""

import math
from collections.abc import Callable

import numpy as np

from binlsq.model.run import Run, complete
from binlsq.runtime.arrays import Ints
from binlsq.special.subset_sum import meet
from binlsq.special.subset_sum.methods import (
    EFFORTS,
    LONGEST_PROOF,
    MOST_MEETING_RANK,
    Methods,
    prepare,
)
from binlsq.special.subset_sum.neighbourhoods import neighbourhood
from binlsq.special.subset_sum.table import Keep


def collect(run: Run, radius: Callable[[], float], keep: Callable[[Ints], None]) -> bool:
    """Pass every allowed point with an objective of at most `radius()` to `keep`, once each.

    The radius may shrink meanwhile, and points a rounding error beyond it may be passed too. At
    `run.floor`, where `cutoff_for` puts it after an exact fit, no point is needed any more.
    Returns whether that was all of them; some may have been passed even if it was not.
    """
    # The methods offer points, which must not settle or change the caller's run.
    methods = prepare(Run(run.problem, run.budget), listing=True)
    if methods is None:
        return False
    seen: set[bytes] = set()

    def keep_new(choice: Ints, may_recur: bool) -> None:
        key = choice.astype(np.int16).tobytes()
        if key not in seen and run.problem.allows(choice):
            if may_recur:
                seen.add(key)
            keep(choice)

    def needed() -> float:
        return now if (now := radius()) > run.floor else -math.inf

    complete = _list_all(methods, needed, keep_new, LONGEST_PROOF)
    return complete or _list_ties(methods, needed, keep_new)


def _list_all(methods: Methods, radius: Callable[[], float], keep: Keep, most: float) -> bool:
    """List by one exhaustive search, if one applies; `most` limits the lattice's nodes."""
    table, closest = methods.table, methods.closest
    in_lattice = closest is not None and closest.lattice.whole and not meet.is_quick(table)
    if closest and in_lattice and closest.list_within(radius, keep, most):
        return True
    return table.rank <= MOST_MEETING_RANK and meet.list_within(methods.run, table, radius, keep)


def _list_ties(methods: Methods, radius: Callable[[], float], keep: Keep) -> bool:
    """Look in subsets for points as good as the best. Enough of them close the radius."""
    run, table, rng = methods.run, methods.table, np.random.default_rng(methods.run.budget.seed)
    for effort in EFFORTS[:2]:
        complete(methods.search_subsets(effort, rng))
    if table.priced or run.choice is None or not run.proved:
        return False
    for bits in methods.subset_sizes() * 2:
        if radius() < run.lower_bound:
            break
        part, lift = neighbourhood(run, table, run.choice, bits, rng, short=False)
        if own := prepare(Run(part.problem, run.budget), listing=True):
            keep_lifted = _lifted(keep, lift)
            _list_all(own, lambda: min(radius(), run.objective), keep_lifted, EFFORTS[1])
    return radius() < run.lower_bound


def _lifted(keep: Keep, lift: Callable[[Ints], Ints]) -> Keep:
    return lambda choice, _: keep(lift(choice), True)
