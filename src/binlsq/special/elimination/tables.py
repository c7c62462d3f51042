"""Dynamic programming along a plan: fill each stage's table, then read the best point back.

What is minimised is the relaxed model: the edges that the plan keeps, and each unary term less
its rounding error and the price of its lost edges. It is nowhere above the true change of the
objective, and is exactly zero at the centre.
"""

from typing import NamedTuple

import numpy as np

from binlsq.model.graph import Graph
from binlsq.model.pairwise import ERROR, STEP, UNARY
from binlsq.model.run import Run
from binlsq.model.slices import SLICE, as_int, in_slices, unsigned
from binlsq.runtime.arrays import EPS, Array, Floats, Ints
from binlsq.runtime.jit import inner, kernel
from binlsq.special.elimination.plan import (
    CHILD,
    ENTRY,
    LOW,
    PLACE,
    RADIX,
    SCOPE,
    SIBLING,
    UNKNOWN,
    WIDEST,
    Plan,
)

# Values computed at a time: they should fit the fastest cache, and cover an unknown's levels.
BLOCK = 2048
# The work counted for starting a block, in values.
BLOCK_WORK = 128
# Where the parts of the scratch space start.
TOTAL, FIELD = 0, BLOCK
DIGITS, CURSOR = BLOCK, BLOCK + WIDEST


class Tables(NamedTuple):
    values: Floats
    decisions: Array  # uint16: the best level, counted from the box's lowest.
    lost: Floats  # For each unknown, the edges left out cost at most lost·z².
    start: int  # The column of the stages that says where a table starts.
    reals: Floats  # For one block: TOTAL, and two places for the FIELD.
    whole: Array  # uint32. For one block: offsets into a child's table, DIGITS and CURSOR.


class Minimum(NamedTuple):
    point: Ints
    relaxed: Floats  # For each component, a lower bound on any change from the centre.
    change: Floats  # For each component, an upper bound on the change at `point`.


def allocate(plan: Plan, n: int, margins: bool = False) -> Tables:
    totals = plan.stages[-1].tolist()
    return Tables(
        np.empty(2 * totals[ENTRY] if margins else totals[PLACE]),
        np.empty(totals[ENTRY], np.uint16),
        np.zeros(n),
        ENTRY if margins else PLACE,
        np.empty(3 * BLOCK),
        np.zeros(CURSOR + 1, np.uint32),
    )


def minimise(
    run: Run, graph: Graph, model: Floats, plan: Plan, tables: Tables, label: Ints, centre: Ints
) -> Minimum:
    """The best point of the relaxed model. Unknowns outside the plan stay at the centre."""
    count, components = len(plan.stages) - 1, label[label.argmax()] + 1
    in_slices(run, count, _sweep, model, plan, tables, _NO_MARGINS)
    minimum = Minimum(centre.copy(), np.zeros(components), np.zeros(components))
    in_slices(run, count, _read_back, graph, model, plan, tables, label, minimum)
    return minimum


def level_margins(run: Run, model: Floats, plan: Plan, tables: Tables) -> Floats:
    """After `minimise`: at least how far above its minimum the relaxed model is at each level.

    The margin is infinite outside the box and the plan.
    """
    margins = np.full(model.shape[:2], np.inf)
    in_slices(run, len(plan.stages) - 1, _sweep, model, plan, tables, margins)
    margins *= 1.0 - EPS * (2 * len(plan.stages) + 4)
    return margins


_NO_MARGINS = np.empty((0, 0))


@kernel
def _sweep(model: Floats, plan: Plan, tables: Tables, margins: Floats, first: int) -> int:
    """Visit every table a block at a time: upwards to fill it, or downwards for `margins`.

    Within a block the leading part of the scope, up to `split`, is held at DIGITS.
    """
    stages, scope, whole = plan.stages, plan.scope, tables.whole
    count, turn, entry, work = len(stages) - 1, first, as_int(whole[CURSOR]), 0
    while turn < count and work < 4 * SLICE:
        k = count - 1 - turn if len(margins) else turn
        split, size, block = stages[k + 1, SCOPE], as_int(1), entry
        for place in range(split - 1, stages[k, SCOPE] - 1, -1):
            radix = stages[scope[place], RADIX]
            if place == split - 1 and size * radix * stages[k, RADIX] <= BLOCK:
                split, size = place, size * radix
                block = entry // size if entry else 0
            else:
                whole[DIGITS + place - stages[k, SCOPE]] = block % radix
                block //= radix
        _own_terms(model, plan, tables, k, split)
        for down in range(2 if len(margins) else 1):
            if down:
                _measure_excess(stages, tables, k, entry, size, margins)
            child = stages[k, CHILD]
            while child >= 0:
                _meet_child(plan, tables, k, split, child, down, entry)
                child = stages[child, SIBLING]
                work += size * stages[k, RADIX] + BLOCK_WORK
        if not len(margins):
            _choose_levels(stages, tables, k, entry, size)
        work += size * stages[k, RADIX] + BLOCK_WORK
        entry += size
        if entry == stages[k + 1, ENTRY] - stages[k, ENTRY]:
            turn, entry = turn + 1, 0
    whole[CURSOR] = entry
    return turn


@inner
def _own_terms(model: Floats, plan: Plan, tables: Tables, k: int, split: int) -> None:
    """TOTAL[digit·size + t] = the relaxed unary term of stage k, and its edges into the scope.

    The field Σⱼ 2 Gᵢⱼ zⱼ at each setting t grows by an unknown at a time, from one of its two
    places to the other.
    """
    stages, reals = plan.stages, tables.reals
    begin, end, i = stages[k, SCOPE], stages[k + 1, SCOPE], stages[k, UNKNOWN]
    field, spare, size = unsigned(FIELD), unsigned(FIELD + BLOCK), unsigned(1)
    reals[field] = 0.0
    for place in range(begin, split):
        stage = unsigned(plan.scope[place])
        level = stages[stage, LOW] + tables.whole[DIGITS + place - begin]
        reals[field] += plan.coupling[place] * model[stages[stage, UNKNOWN], level, STEP]
    for place in range(end - 1, split - 1, -1):
        stage, to = unsigned(plan.scope[place]), spare
        for level in range(stages[stage, LOW], stages[stage, LOW] + stages[stage, RADIX]):
            term = plan.coupling[place] * model[stages[stage, UNKNOWN], level, STEP]
            for t in range(size):
                reals[to + t] = reals[field + t] + term
            to += size
        field, spare, size = spare, field, to - spare
    to = unsigned(TOTAL)
    for level in range(stages[k, LOW], stages[k, LOW] + stages[k, RADIX]):
        z = model[i, level, STEP]
        unary = model[i, level, UNARY] - model[i, level, ERROR] - tables.lost[i] * z * z
        for t in range(size):
            reals[to + t] = unary + z * reals[field + t]
        to += size


@inner
def _meet_child(
    plan: Plan, tables: Tables, k: int, split: int, child: int, down: int, entry: int
) -> None:
    """Add the child's table to TOTAL or, going `down`, pass it the least TOTAL at each entry.

    The child's scope is stage k and some of k's scope.
    """
    stages, offset, values, reals = plan.stages, tables.whole, tables.values, tables.reals
    shared, start = stages[child + 1, SCOPE] - 1, stages[child, tables.start]
    if down:
        start += stages[len(stages) - 1, ENTRY]
        for t in range(0 if entry else stages[child + 1, ENTRY] - stages[child, ENTRY]):
            values[start + t] = np.inf
    offset[0], size, stride = 0, unsigned(1), 1
    for place in range(stages[k + 1, SCOPE] - 1, stages[k, SCOPE] - 1, -1):
        radix, own_stride = stages[unsigned(plan.scope[place]), RADIX], 0
        if plan.scope[shared] == plan.scope[place]:
            own_stride, stride, shared = stride, stride * radix, shared - 1
        if place < split:
            start += own_stride * tables.whole[DIGITS + place - stages[k, SCOPE]]
            continue
        to = size
        for digit in range(1, radix):
            for t in range(size):
                offset[to + t] = offset[t] + digit * own_stride
            to += size
        size = to
    for digit in range(stages[k, RADIX]):
        table, to = unsigned(start + digit * stride), unsigned(digit) * size
        for t in range(size):
            place = table + offset[t]
            if not down:
                reals[to + t] += values[place]
            elif reals[to + t] < values[place]:
                values[place] = reals[to + t]


@inner
def _choose_levels(stages: Ints, tables: Tables, k: int, entry: int, size: int) -> None:
    """The table is TOTAL's least over stage k's levels, less what its parent may round off."""
    reals, decisions, radix = tables.reals, tables.decisions, stages[k, RADIX]
    decided, table = unsigned(stages[k, ENTRY] + entry), unsigned(stages[k, tables.start] + entry)
    for digit in range(1 if radix > 1 else 0, radix):
        total = unsigned(digit * size)
        for t in range(unsigned(size)):
            value, best = reals[total + t], reals[t]
            decision = decisions[decided + t] if digit > 1 else np.uint16(0)
            decisions[decided + t] = np.uint16(digit) if value < best else decision
            reals[t] = value if value < best else best
    shrink = EPS * (stages[len(stages) - 1, CHILD] + 4)
    for t in range(unsigned(size)):
        tables.values[table + t] = reals[t] - shrink * abs(reals[t])


@inner
def _measure_excess(
    stages: Ints, tables: Tables, k: int, entry: int, size: int, margins: Floats
) -> None:
    """TOTAL becomes the least excess, over the minimum, of a point with that setting and level.

    A point's excess is the sum over the stages of TOTAL less its least, which the table gives
    once its lowering is undone. The second half of the values holds the least for each setting.
    """
    reals, values, last = tables.reals, tables.values, len(stages) - 1
    table = unsigned(stages[k, ENTRY] + entry)
    above, widen = table + unsigned(stages[last, ENTRY]), 3 * EPS * (stages[last, CHILD] + 4)
    if stages[k, SCOPE] == stages[k + 1, SCOPE]:
        values[above] = 0.0
    for digit in range(stages[k, RADIX]):
        i, level, total = stages[k, UNKNOWN], stages[k, LOW] + digit, unsigned(digit * size)
        least = margins[i, level]
        for t in range(unsigned(size)):
            excess = reals[total + t] - values[table + t] - widen * abs(values[table + t])
            reals[total + t] = excess = (excess if excess > 0.0 else 0.0) + values[above + t]
            least = excess if excess < least else least
        margins[i, level] = least


@kernel
def _read_back(
    graph: Graph,
    model: Floats,
    plan: Plan,
    tables: Tables,
    label: Ints,
    minimum: Minimum,
    first: int,
) -> int:
    """Decide from the last stage down. Earlier ones are at the centre, so an edge counts once."""
    stages, count, point, work = plan.stages, len(plan.stages) - 1, minimum.point, 0
    for turn in range(first, count):
        k, entry = count - 1 - turn, 0
        for place in range(stages[k, SCOPE], stages[k + 1, SCOPE]):
            stage = plan.scope[place]
            entry *= stages[stage, RADIX]
            entry += point[stages[stage, UNKNOWN]] - stages[stage, LOW]
        i = stages[k, UNKNOWN]
        point[i] = level = stages[k, LOW] + tables.decisions[stages[k, ENTRY] + entry]
        if stages[k, SCOPE] == stages[k + 1, SCOPE]:
            minimum.relaxed[label[i]] += tables.values[stages[k, tables.start]]
        if model[i, level, STEP] != 0.0:
            field = 0.0
            for edge in range(unsigned(graph.starts[i]), unsigned(graph.starts[i + 1])):
                j = np.uint32(graph.places[edge])
                field += graph.weight[edge] * model[j, unsigned(point[j]), STEP]
            change = minimum.change[label[i]] + model[i, level, UNARY] + model[i, level, ERROR]
            change += 2.0 * model[i, level, STEP] * field
            minimum.change[label[i]] = change + 4 * EPS * abs(change)
        work += graph.starts[i + 1] - graph.starts[i] + 32
        if work > SLICE:
            return turn + 1
    return count
