"""Solves or narrows the components that are narrow enough, by dynamic programming."""

import math

import numpy as np

from binlsq.model.pairwise import STEP, UNARY
from binlsq.runtime.arrays import Bools, Floats, Ints
from binlsq.special.elimination.plan import MEMORY_CAP, Plan, memory, plan_elimination
from binlsq.special.elimination.remainder import Remainder
from binlsq.special.elimination.tables import Minimum, Tables, allocate, level_margins, minimise
from binlsq.special.elimination.weak_edges import lost_edge_prices

# One plan is followed at most this often, and only while each pass leaves less than this share
# of the gap.
MOST_PASSES, PROGRESS = 6, 0.75
# An unknown that moved only because of its price is spared by this factor in the next pass.
RELIEF = 4.0
# An effort for each unknown, in values computed, too small to be worth any preparation.
QUICK_EFFORT = 2048.0
# The dense search is quick on small components, so the effort allowed for each unknown is
# LEAST_EFFORT doubled for every so many unknowns, up to MOST_EFFORT in all.
LEAST_EFFORT, UNKNOWNS_PER_DOUBLING, MOST_EFFORT = 128.0, 10, 2.0**32
# The time for a unit of effort, over all passes and with room to spare.
SECONDS_PER_EFFORT = 2e-8


def worthwhile_effort(left: Remainder) -> Floats:
    """For each component, the effort past which it is better left to another method."""
    doublings = np.minimum(left.sizes / UNKNOWNS_PER_DOUBLING, 64.0)
    effort = np.minimum(LEAST_EFFORT * left.sizes * 2.0**doublings, MOST_EFFORT)
    in_time = max(left.run.seconds_left, 0.0) / SECONDS_PER_EFFORT * left.sizes / len(left.free)
    return np.minimum(effort, in_time)


def eliminate(left: Remainder, order: Ints, weak: float, allowed: Floats, guesses: int = 0) -> bool:
    """Work on the components in `order` that take no more effort than each is `allowed`.

    If edges are left out, up to `guesses` passes first ignore their price, to find a good centre.
    Returns whether any component was taken. The box may shrink, so `left.split` must follow.
    """
    if not len(order) or left.run.settled:
        return False
    spare = allowed.copy()
    plan = plan_elimination(left.run, left.graph, left.box, left.label, order, weak, spare)
    if spare.min() < 0.0:
        batches = [order[spare[left.label[order]] >= 0.0]]
    elif memory(plan) > MEMORY_CAP:
        labels = left.label[order]
        lower = labels <= (labels.min() + labels.max()) // 2
        batches = [] if lower.all() else [order[lower], order[~lower]]
    else:
        _follow(left, order, plan, guesses)
        return True
    del plan
    return sum(eliminate(left, batch, weak, allowed, guesses) for batch in batches) > 0


def _follow(left: Remainder, order: Ints, plan: Plan, guesses: int) -> None:
    """Move to the relaxed minimum until that is the centre, which proves it, or gains little."""
    run, lossy = left.run, bool(plan.left_out.any())
    planned = np.zeros(len(left.gain), bool)
    planned[left.label[order]] = True
    tables = allocate(plan, len(left.box))
    for _ in range(guesses if lossy else 0):
        if not _move(left, _minimise(left, plan, tables), bounding=False):
            break
    before = math.inf
    for _ in range(MOST_PASSES):
        found = _minimise(left, plan, tables, priced=lossy)
        np.fmin(left.gain, -found.relaxed, out=left.gain, where=planned)
        left.publish()
        if run.settled:
            return
        moved = _move(left, found, bounding=True)
        run.tick(len(order))
        if run.settled or not (planned & left.open()).any():
            return
        gap = -found.relaxed.sum()
        if not (moved or lossy) or gap > PROGRESS * before:
            break
        left.strain[found.point != left.centre] *= RELIEF
        before = gap
    del tables
    if (planned & left.open() & _near(left, order)).any() and memory(plan, True) <= MEMORY_CAP:
        _narrow(left, order, plan)


def _minimise(left: Remainder, plan: Plan, tables: Tables, priced: bool = False) -> Minimum:
    run, graph, model = left.run, left.graph, left.model
    if priced:
        lost_edge_prices(run, graph, model, left.box, plan.left_out, left.strain, tables.lost)
    return minimise(run, graph, model, plan, tables, left.label, left.centre)


def _move(left: Remainder, found: Minimum, bounding: bool) -> bool:
    """Move the components in which the point found is better, keeping what is known of gains."""
    better = found.change < 0.0
    if not better.any():
        return False
    known = np.where(better, found.change - found.relaxed * left.widening, left.gain)
    left.move_to(np.where(better[left.label], found.point, left.centre))
    # A gain measured from another centre carries that centre's rounding, unless it is all but nil.
    holds = ~better | (known <= left.tolerance()) if bounding else ~better
    np.fmin(left.gain, known, out=left.gain, where=holds)
    left.publish()
    return True


def _near(left: Remainder, order: Ints) -> Bools:
    """Which components have a gain below the cost of a typical step: margins can narrow those."""
    steps = left.model[order]
    cheapest = np.where(steps[:, :, STEP] != 0.0, steps[:, :, UNARY], np.inf).min(axis=1)
    return left.gain * left.sizes < np.bincount(left.label[order], cheapest, len(left.gain))


def _narrow(left: Remainder, order: Ints, plan: Plan) -> None:
    """Drop the levels at which even the relaxed model is no better than the centre."""
    tables = allocate(plan, len(left.box), margins=True)
    found = _minimise(left, plan, tables, priced=bool(plan.left_out.any()))
    margins = level_margins(left.run, left.model, plan, tables)[order]
    gain = np.fmin(-found.relaxed, np.inf)  # An overflow must not narrow anything.
    needed = margins < gain[left.label[order], None] * left.widening
    needed[np.arange(len(order)), left.centre[order]] = True
    left.box[order, 0] = needed.argmax(axis=1)
    left.box[order, 1] = needed.shape[1] - 1 - needed[:, ::-1].argmax(axis=1)
