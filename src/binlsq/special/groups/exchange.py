"""Local search that keeps the rules: two groups exchange several members at once.

The sums of many small subsets of each are listed, and a grid finds the pair whose difference is
nearest to the one that would level the two.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.heuristics.moves import roll
from binlsq.runtime.arrays import Array, Floats, Ints, Records, record
from binlsq.runtime.jit import inner, kernel, subroutine
from binlsq.runtime.lanes import index
from binlsq.special.groups.structure import Groups

# The lists hold up to FIRST subsets, and GROWTH times as many whenever that stalls, up to LONGEST.
FIRST, GROWTH, LONGEST = 24, 6, 5200
# Members of one group that an exchange looks at: a subset is a set of bits.
SAMPLE = 62
# One exchange compares at most this many pairs.
MOST_PAIRS = 1_000_000
_STATE = record(value=float, record=float, length=int, failures=int, work=int, tries=int)


class Exchanger(NamedTuple):
    """A deal with its residuals and activities, the best deal so far, and room for an exchange.

    Attributes:
        members, subsets, sums: For each of the two groups. A third repeats the second, by cell.
        aim: The wanted difference, and the root of each feature's weight.
    """

    state: Records
    labels: Ints
    best: Ints
    residual: Floats
    activity: Floats
    members: Ints
    subsets: Ints
    sums: Floats
    cells: Ints
    aim: Floats
    dice: Array


def new_exchanger(groups: Groups, dice: Array) -> Exchanger:
    (items, depth), state = groups.features.shape, np.zeros(1, _STATE)
    state["length"], state["record"] = FIRST, math.inf
    deal = (
        np.zeros(items, np.int64),
        np.zeros(items, np.int64),
        0 * groups.target,
        np.zeros(groups.lower.shape),
    )
    lists = (
        np.zeros((2, items), np.int64),
        np.zeros((3, LONGEST + 1), np.int64),
        np.zeros((3, LONGEST + 1, depth)),
    )
    return Exchanger(
        state, *deal, *lists, np.zeros(LONGEST + 2, np.int64), np.zeros((2, depth)), dice
    )


@inner
def _shift(groups: Groups, own: Exchanger, item: int, k: int, sign: float) -> None:
    for j in range(groups.features.shape[1]):
        own.residual[k, j] += sign * groups.features[item, j]
    for j in range(groups.rules.shape[2]):
        own.activity[k, j] += sign * groups.rules[k, item, j]


@kernel
def deal(groups: Groups, own: Exchanger, given: bool) -> None:
    """Start from `labels` if they are `given`, or else put each item where it is most needed."""
    for k in range(len(own.residual)):
        for j in range(own.residual.shape[1]):
            own.residual[k, j] = -groups.target[k, j]
        for j in range(own.activity.shape[1]):
            own.activity[k, j] = 0.0
    for item in range(len(own.labels)):
        most, least = -math.inf, math.inf
        for k in range(0 if given else len(own.residual)):
            need, change = 0.0 if groups.unknown[k, item] >= 0 else -math.inf, 0.0
            for j in range(groups.rules.shape[2]):
                entry, low, high = groups.rules[k, item, j], groups.lower[k, j], groups.upper[k, j]
                before = max(low - own.activity[k, j], own.activity[k, j] - high, 0.0)
                after = max(
                    low - own.activity[k, j] - entry, own.activity[k, j] + entry - high, 0.0
                )
                need += (
                    -1e9
                    if after > before
                    else before / max(abs(low), abs(high))
                    if after < before
                    else 0.0
                )
            for j in range(groups.features.shape[1]):
                feature = groups.features[item, j]
                change += groups.gain[k, j] ** 2 * feature * (2 * own.residual[k, j] + feature)
            if need > most or (need == most and change < least):
                own.labels[item], most, least = k, need, change
        _shift(groups, own, item, index(own.labels[item]), 1.0)
    _take_stock(groups, own)


@subroutine
def _take_stock(groups: Groups, own: Exchanger) -> None:
    state = own.state[0]
    state.value = 0.0
    for k in range(len(own.residual)):
        for j in range(own.residual.shape[1]):
            state.value += (groups.gain[k, j] * own.residual[k, j]) ** 2
    if state.value < state.record * (1 - 1e-12):
        state.record = state.value
        for item in range(len(own.labels)):
            own.best[item] = own.labels[item]


@kernel
def exchange(groups: Groups, own: Exchanger, enough: float, stop: int) -> None:
    """Exchange until the record is `enough`, or the work has reached `stop`."""
    state, count = own.state[0], len(own.residual) - 1
    for item in range(len(own.labels)):
        count = max(count, len(own.residual) * (groups.unknown[-1, item] >= 0))
    while state.work < stop and state.record > enough:
        first, second, apart = 0, 1, -1.0
        for _ in range(1 + roll(own.dice, count)):  # Of some pairs, the least level.
            g = roll(own.dice, count)
            h = (g + 1 + roll(own.dice, count - 1)) % count
            distance = _aim(groups, own, g, h)
            first, second, apart = (g, h, distance) if distance > apart else (first, second, apart)
        _aim(groups, own, first, second)
        stalled = state.failures >= 2 * count
        forced = stalled and (state.length * GROWTH > LONGEST or roll(own.dice, 4) == 0)
        gained = _exchange_pair(
            groups, own, first, second, math.inf if forced else apart * (1 + 1e-9)
        )
        state.failures = 0 if stalled or gained < apart * (1 - 1e-9) else state.failures + 1
        state.length = (
            min(state.length * GROWTH, LONGEST) if stalled and not forced else state.length
        )
        state.work += 100 + 4 * len(own.labels)


@subroutine
def _aim(groups: Groups, own: Exchanger, g: int, h: int) -> float:
    """Set what should pass from g to h, and return what that would gain."""
    gain = 0.0
    for j in range(own.aim.shape[1]):
        first, second = groups.gain[g, j] ** 2, groups.gain[h, j] ** 2
        own.aim[1, j] = math.sqrt(first + second)
        own.aim[0, j] = (first * own.residual[g, j] - second * own.residual[h, j]) / own.aim[1, j]
        gain += own.aim[0, j] ** 2
    return gain


@inner
def _sample(groups: Groups, own: Exchanger, side: int, k: int, other: int) -> int:
    """Shuffle the members of k that may go to the other group, and count up to SAMPLE of them."""
    members, count = own.members[side], 0
    for item in range(len(own.labels)):
        if own.labels[item] == k and groups.unknown[other, item] >= 0:
            place = roll(own.dice, count + 1)
            members[count], members[place], count = members[place], item, count + 1
    return min(count, SAMPLE)


@subroutine
def _list_subsets(
    groups: Groups, own: Exchanger, side: int, members: int, size: int, exactly: bool
) -> tuple[int, int]:
    """List the subsets of up to `size` of as many members as fit, and return their span."""
    subsets, sums, begin, end, room = own.subsets[side], own.sums[side], 0, 1, own.state[0].length
    while members > size and _ways(members, size) > room:
        members -= 1
    subsets[0] = 0
    for j in range(sums.shape[1]):
        sums[0, j] = own.aim[0, j] * side
    for _ in range(size):
        begin, end, previous = end, end, begin
        for place in range(members):  # Each layer is in the order of its highest member.
            item, smaller = index(own.members[side, place]), index(previous)
            while smaller < begin and subsets[smaller] >> place == 0 and end <= LONGEST:
                subsets[end] = subsets[smaller] | 1 << place
                for j in range(sums.shape[1]):
                    sums[end, j] = sums[smaller, j] + groups.features[item, j] * own.aim[1, j]
                smaller, end = smaller + 1, end + 1
    return begin if exactly else 0, end


@inner
def _ways(members: int, size: int) -> float:
    """The number of subsets of up to `size` members."""
    ways = total = 1.0
    for k in range(size):
        ways *= (members - k) / (k + 1)
        total += ways
    return total * 0.8


@inner
def _exchange_pair(groups: Groups, own: Exchanger, g: int, h: int, limit: float) -> float:
    """Make the best exchange that leaves a squared distance under `limit`, and return that."""
    counts, size = (_sample(groups, own, 0, g, h), _sample(groups, own, 1, h, g)), 1
    exactly = groups.size[g] >= 0 or groups.size[h] >= 0
    fewest = min(counts) if exactly else min(max(counts), 12 + roll(own.dice, 30))
    while (
        size < (fewest // 2 if exactly else fewest)
        and _ways(fewest, size + 1) <= own.state[0].length
    ):
        size += 1
    size -= roll(own.dice, size) if roll(own.dice, 3) == 0 else 0
    first = _list_subsets(groups, own, 0, counts[0], size, exactly)
    second = _list_subsets(groups, own, 1, counts[1], size, exactly)
    distance, out, back = _nearest_pair(groups, own, g, h, first, second, limit)
    if distance < limit:
        for side, subset in enumerate((out, back)):
            for place in range(counts[side]):
                if subset >> place & 1:
                    item = index(own.members[side, place])
                    _shift(groups, own, item, own.labels[item], -1.0)
                    own.labels[item] = g if side else h
                    _shift(groups, own, item, own.labels[item], 1.0)
        _take_stock(groups, own)
    return distance


@inner
def _cell(value: float, low: float, density: float, cells: int) -> int:
    return index(int(min(max((value - low) * density, 0.0), cells - 1.0))) if density > 0 else 0


@inner
def _nearest_pair(
    groups: Groups,
    own: Exchanger,
    g: int,
    h: int,
    first: tuple[int, int],
    second: tuple[int, int],
    limit: float,
) -> tuple[float, int, int]:
    """The squared distance and the two subsets. The grid is on the first and the last feature."""
    queries = own.sums[0]
    points = own.sums[1]
    ranked = own.sums[2]
    cells = own.cells
    last = own.sums.shape[2] - 1
    rows = max(int(math.sqrt(second[1] - second[0]) / 2), 1) if last else 1
    columns = max((second[1] - second[0]) // rows, 1)
    left, right, bottom, top = math.inf, -math.inf, math.inf, -math.inf
    for i in range(index(second[0]), second[1]):
        left, right = min(left, points[i, 0]), max(right, points[i, 0])
        bottom, top = min(bottom, points[i, last]), max(top, points[i, last])
    across = columns / (right - left) if right > left else 0.0
    up = rows / (top - bottom) if top > bottom else 0.0
    for cell in range(rows * columns + 2):
        cells[cell] = 0
    for turn in range(2):  # A counting sort.
        for i in range(index(second[0]), second[1]):
            cell = _cell(points[i, last], bottom, up, rows) * columns + _cell(
                points[i, 0], left, across, columns
            )
            if turn:
                own.subsets[2, index(cells[cell + 1])] = own.subsets[1, i]
                for j in range(last + 1):
                    ranked[index(cells[cell + 1]), j] = points[i, j]
            cells[cell + 2 - turn] += 1
        for cell in range(0 if turn else rows * columns):
            cells[cell + 2] += cells[cell + 1]
    out = back = pairs = 0
    reach = math.sqrt(limit)
    for i in range(index(first[0]), first[1] if second[0] < second[1] else 0):
        query = queries[i]
        low = _cell(query[0] - reach, left, across, columns)
        high = _cell(query[0] + reach, left, across, columns)
        for row in range(
            _cell(query[last] - reach, bottom, up, rows),
            _cell(query[last] + reach, bottom, up, rows) + 1,
        ):
            for k in range(index(cells[row * columns + low]), cells[row * columns + high + 1]):
                distance = 0.0
                for j in range(last + 1):
                    distance += (query[j] - ranked[k, j]) ** 2
                pairs += 1
                if distance < limit and own.subsets[0, i] | own.subsets[2, k]:
                    pairs += 10
                    if _keeps_rules(groups, own, g, h, own.subsets[0, i], own.subsets[2, k]):
                        limit = distance
                        reach = math.sqrt(distance)
                        out = own.subsets[0, i]
                        back = own.subsets[2, k]
        if pairs > MOST_PAIRS:
            break
    own.state[0].work += (pairs + 8 * (first[1] + second[1])) * (3 + last // 2)
    return limit if out | back else math.inf, out, back


@subroutine
def _keeps_rules(groups: Groups, own: Exchanger, g: int, h: int, out: int, back: int) -> bool:
    for side, k in enumerate((g, h)):
        for j in range(groups.rules.shape[2]):
            change, place = 0.0, 0
            while (out | back) >> place:
                if out >> place & 1:
                    change -= groups.rules[k, own.members[0, place], j]
                if back >> place & 1:
                    change += groups.rules[k, own.members[1, place], j]
                place += 1
            if (
                not groups.lower[k, j]
                <= own.activity[k, j] + (-change if side else change)
                <= groups.upper[k, j]
            ):
                return False
    return True
