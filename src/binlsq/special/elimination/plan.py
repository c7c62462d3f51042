"""Works out, for an elimination order, what each table ranges over and where it is stored."""

from typing import NamedTuple

import numpy as np

from binlsq.model.graph import Graph
from binlsq.model.run import Run
from binlsq.model.slices import SLICE, as_int, in_slices, unsigned
from binlsq.runtime.arrays import Array, Bools, Floats, Ints
from binlsq.runtime.jit import inner, kernel

# No table ranges over more unknowns than this, or has more than 2**WIDEST entries.
WIDEST = 24
# The tables and decisions of one elimination take at most this many bytes.
MEMORY_CAP = 512 * 2**20
TABLE_BYTES, DECISION_BYTES = 8, 2
# The columns of `Plan.stages`.
UNKNOWN = 0
LOW = 1  # The unknown's lowest level in the box,
RADIX = 2  # and how many it has there.
SCOPE = 3  # Where the scope starts.
CHILD = 4  # One child, or −1.
SIBLING = 5  # The parent's next child, or −1.
ENTRY = 6  # The entries of all earlier tables: where this one starts if all are kept.
PLACE = 7  # Where it starts if a table's place is used again once its parent has read it.
SPARE = 8  # While planning, the next stage whose place, of the same size, is free.


class Plan(NamedTuple):
    """Each stage eliminates one unknown. Arrays are by stage, and so are their entries.

    A stage's scope is the later stages that it interacts with, in order. Its table holds, for
    each setting of the scope (the last varying fastest), the best that it and the stages below it
    can do. The first stage of the scope is its parent, which reads that table.
    """

    stages: Ints  # A last row holds the totals of SCOPE, ENTRY and PLACE, and the most children.
    scope: Array  # int32
    coupling: Floats  # 2·Gᵢⱼ for each entry of `scope`.
    left_out: Bools  # By edge of the graph: marked at the end that is eliminated first.


def memory(plan: Plan, margins: bool = False) -> int:
    """The bytes that following the plan takes. Margins need every table, twice."""
    entries, places = plan.stages[-1, ENTRY : PLACE + 1].tolist()
    return int(DECISION_BYTES * entries + TABLE_BYTES * (2 * entries if margins else places))


def plan_elimination(
    run: Run, graph: Graph, box: Ints, label: Ints, order: Ints, weak: float, allowed: Floats
) -> Plan:
    """Plan whole components in `order`, ignoring edges whose columns' cosine is below `weak`.

    Each component's effort, in values computed, is taken from what it is `allowed`. If that
    turns negative the component is given up, and the plan must be made again without it.
    """
    count = len(order)
    room = min(WIDEST, count) * (count + 1) + 1
    stages = np.empty((count + 1, SPARE + 1), np.int64)
    left_out = np.zeros(graph.starts[-1], bool)
    plan = Plan(stages, np.empty(room, np.int32), np.empty(room), left_out)
    stage, spare = np.zeros(len(label), np.int64), np.zeros(WIDEST + 1, np.int64)
    in_slices(run, 2 * count, _plan, graph, box, label, order, weak, allowed, plan, stage, spare)
    return plan


@kernel
def _plan(
    graph: Graph,
    box: Ints,
    label: Ints,
    order: Ints,
    weak: float,
    allowed: Floats,
    plan: Plan,
    stage: Ints,
    spare: Ints,
    first: int,
) -> int:
    """A first round of turns notes each unknown's `stage`, and a second finds the scopes."""
    stages, count, work = plan.stages, len(order), 0
    if first == 0:
        stages[0, SCOPE] = stages[0, ENTRY] = stages[count, PLACE] = stages[count, CHILD] = 0
    for turn in range(first, 2 * count):
        if work > 2 * SLICE:
            return turn
        work += 16
        if turn < count:
            i = order[turn]
            stage[i], stages[turn, UNKNOWN], stages[turn, CHILD] = turn, i, -1
            stages[turn, LOW], stages[turn, RADIX] = box[i, 0], box[i, 1] - box[i, 0] + 1
            continue
        k = turn - count
        i, begin = order[k], stages[k, SCOPE]
        stages[k + 1, SCOPE], stages[k + 1, ENTRY] = begin, stages[k, ENTRY]
        if allowed[label[i]] < 0.0:
            continue
        width = _gather_scope(graph, weak, plan, stage, k)
        size = 1.0
        for place in range(begin, begin + width):
            size *= stages[plan.scope[place], RADIX]
        if width > WIDEST or size > 2**WIDEST:
            allowed[label[i]] = -1.0
            continue
        stages[k + 1, SCOPE] += width
        stages[k + 1, ENTRY] += int(size)
        if width:
            parent = plan.scope[begin]
            stages[k, SIBLING], stages[parent, CHILD] = stages[parent, CHILD], k
        _weigh_edges(graph, plan, stage, k)
        _place_table(stages, spare, k)
        allowed[label[i]] -= size * stages[k, RADIX]
        work += (graph.starts[i + 1] - graph.starts[i] + 4) * (width + 2)
    return 2 * count


@inner
def _gather_scope(graph: Graph, weak: float, plan: Plan, stage: Ints, k: int) -> int:
    """The union of the children's scopes and the later strong neighbours; returns its length."""
    stages, scope = plan.stages, plan.scope
    i, begin, child = stages[k, UNKNOWN], stages[k, SCOPE], stages[k, CHILD]
    end = begin
    while child >= 0:
        for place in range(stages[child, SCOPE] + 1, stages[child + 1, SCOPE]):
            end = _insert(scope, begin, end, as_int(scope[place]))
        child = stages[child, SIBLING]
    least = weak * graph.norm[i]
    for edge in range(unsigned(graph.starts[i]), unsigned(graph.starts[i + 1])):
        j = np.uint32(graph.places[edge])
        if stage[j] > k and abs(graph.weight[edge]) > least * graph.norm[j]:
            end = _insert(scope, begin, end, stage[j])
    return end - begin


@inner
def _insert(scope: Array, begin: int, end: int, stage: int) -> int:
    """Add `stage` to the sorted set scope[begin:end], unless that is already too wide."""
    place = end
    while place > begin and scope[place - 1] > stage:
        place -= 1
    if end - begin > WIDEST or (place > begin and scope[place - 1] == stage):
        return end
    while place <= end:
        scope[place], stage = stage, as_int(scope[place])
        place += 1
    return end + 1


@inner
def _weigh_edges(graph: Graph, plan: Plan, stage: Ints, k: int) -> None:
    """Keep each edge into the scope, however weak, and mark the rest."""
    i, begin, end = plan.stages[k, UNKNOWN], plan.stages[k, SCOPE], plan.stages[k + 1, SCOPE]
    for place in range(begin, end):
        plan.coupling[place] = 0.0
    for edge in range(unsigned(graph.starts[i]), unsigned(graph.starts[i + 1])):
        j, weight = np.uint32(graph.places[edge]), graph.weight[edge]
        if stage[j] > k:
            place = end - 1
            while place >= begin and plan.scope[place] > stage[j]:
                place -= 1
            if place >= begin and plan.scope[place] == stage[j]:
                plan.coupling[place] = 2.0 * weight
            else:
                plan.left_out[edge] = True


@inner
def _place_table(stages: Ints, spare: Ints, k: int) -> None:
    """Find room for stage k's table and release its children's.

    Places are powers of two. `spare[power]` is one more than a stage whose place is free, or 0.
    """
    power, last = _power_to_hold(stages, k), len(stages) - 1
    free = spare[power] - 1
    if free >= 0:
        stages[k, PLACE], spare[power] = stages[free, PLACE], stages[free, SPARE]
    else:
        stages[k, PLACE] = stages[last, PLACE]
        stages[last, PLACE] += 1 << power
    children, child = 0, stages[k, CHILD]
    while child >= 0:
        power = _power_to_hold(stages, child)
        stages[child, SPARE], spare[power] = spare[power], child + 1
        children += 1
        child = stages[child, SIBLING]
    if children > stages[last, CHILD]:
        stages[last, CHILD] = children


@inner
def _power_to_hold(stages: Ints, k: int) -> int:
    power = 0
    while 1 << power < stages[k + 1, ENTRY] - stages[k, ENTRY]:
        power += 1
    return power
