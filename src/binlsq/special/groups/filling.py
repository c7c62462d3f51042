"""An exact search that fills one group at a time, listing its possible members from two halves.

Of groups that are interchangeable, the next one takes the first item that is left.
"""

import math
from collections.abc import Iterator

import numpy as np

from binlsq.model.run import Run, Steps
from binlsq.runtime.arrays import EPS, Floats, Ints
from binlsq.special.groups.structure import Groups

# Each half lists up to two to the power of half this many subsets.
MOST_ITEMS = 40
# Pairs of half-subsets compared at once, and the work of a list's entry, a pair and a call.
PAIRS, ENTRY_WORK, PAIR_WORK, CALL_WORK = 200_000, 50, 30, 120_000
# Each pass allows this many times the squared error of the last, above the least.
GROWTH = 4.0


class Filling:
    """`error` is how far a residual norm here may be from the run's, and `sse` the rest of it."""

    def __init__(self, run: Run, groups: Groups, error: float, constant: float) -> None:
        self.run, self.groups, self.constant = run, groups, constant
        self.error = error + len(groups.features) * EPS * float(
            np.linalg.norm(groups.gain * abs(groups.features).sum(axis=0))
        )
        self.weight, self.complete = groups.gain[:-1] ** 2, not groups.optional.any()
        self.labels, self.horizon = np.zeros(len(groups.features), np.int64), math.inf
        tables = (
            groups.unknown >= 0,
            groups.gain,
            groups.target,
            groups.rules,
            groups.lower,
            groups.upper,
        )
        self.kinds = [
            b"".join(table[k].tobytes() for table in tables) for k in range(len(self.weight))
        ]
        # A group with a small target has few ways to meet it.
        self.order = sorted(
            range(len(self.weight)), key=lambda k: (abs(groups.target[k]).sum(), self.kinds[k])
        )

    @property
    def radius(self) -> float:
        """The squared norm, in these terms, that a needed deal is under."""
        height = min(self.run.cutoff, self.horizon) - self.constant
        return (math.sqrt(height) + self.error) ** 2 if height > 0 else -1.0

    def search(self) -> Steps:
        run, least = self.run, self.run.lower_bound
        reach = max(
            1e-4 * (run.objective - least) if run.choice is not None else math.inf,
            4 * self.error**2,
        )
        while not run.settled:
            self.horizon = least + reach
            yield from self._fill(0, np.arange(len(self.labels)), 0.0)
            run.raise_bound(min(run.cutoff, self.horizon))
            reach *= GROWTH
        return None

    def _fill(self, depth: int, items: Ints, value: float) -> Steps:
        if depth == len(self.order):
            if self.groups.optional[items].all():
                self.labels[items] = depth
                self.run.offer(self.groups.point(self.labels, self.run.problem.n))
            return None
        k = self.order[depth]
        for members, own, bounds in self._candidates(depth, items, value):
            yield None
            for place in bounds.argsort():
                if bounds[place] >= self.radius or self.run.settled:
                    break
                self.labels[items[members[place]]] = k
                yield from self._fill(depth + 1, items[~members[place]], value + own[place])
        return None

    def _candidates(
        self, depth: int, items: Ints, value: float
    ) -> Iterator[tuple[np.ndarray, Floats, Floats]]:
        """Batches of members for the next group, with its error and a bound on the deal's."""
        groups, k, later = self.groups, self.order[depth], self.order[depth + 1 :]
        features, weight, target = groups.features[items], self.weight[k], groups.target[k]
        possible = groups.unknown[:, items] >= 0
        forced = np.asarray(~possible[[*later, -1]].any(axis=0))
        if self.complete and len(items) and all(self.kinds[h] == self.kinds[k] for h in later):
            forced[0] = True
        # The later groups share what this one leaves, and at best they share its excess evenly.
        spread = 1 / (1 / self.weight[later]).sum(axis=0) if self.complete and later else 0 * weight
        wanted = features.sum(axis=0) - groups.target[later].sum(axis=0)
        if (forced & ~possible[k]).any():
            return
        free, base = np.flatnonzero(possible[k] & ~forced), features[forced].sum(axis=0)
        centre = (weight * target + spread * wanted) / (weight + spread)
        size = groups.size[k]
        axis = int((features.var(axis=0) * (weight + spread)).argmax()) if len(items) else 0
        # With a known size, each member also adds more to the sorting key than the features can.
        span = 4 * float(abs(features[:, axis]).sum() + abs(centre[axis])) + 1 if size >= 0 else 0.0
        halves = [
            _subset_sums(np.column_stack([features[half], features[half, axis] + span]))
            for half in (free[: len(free) // 2], free[len(free) // 2 :])
        ]
        order = halves[1][:, -1].argsort()
        keys = halves[1][order, -1]
        aims = centre[axis] - base[axis] + span * (size - forced.sum()) - halves[0][:, -1]
        self.run.tick(1, CALL_WORK + ENTRY_WORK * (len(keys) + len(aims)))
        reach = math.sqrt(max(self.radius - value, 0.0) / (weight + spread)[axis])
        reach = (min(reach, span / 2) if span else reach) + 4 * len(items) ** 2 * EPS * span
        firsts = keys.searchsorted(aims - reach)
        for left, places in _pairs(firsts, keys.searchsorted(aims + reach, "right") - firsts):
            sums = halves[0][left, :-1] + halves[1][order[places], :-1] + base
            own = (sums - target) ** 2 @ weight
            bounds = value + own + (sums - wanted) ** 2 @ spread
            near = np.flatnonzero(bounds < self.radius)
            members = np.tile(forced, (len(near), 1))
            members[:, free] = (left[near] | order[places[near]] << len(free) // 2)[
                :, None
            ] >> np.arange(len(free)) & 1
            activity = members @ groups.rules[k, items]
            spare = 64 * EPS * abs(groups.rules[k]).sum(axis=0)
            kept = (
                (groups.lower[k] - spare <= activity) & (activity <= groups.upper[k] + spare)
            ).all(axis=1)
            self.run.tick(0, PAIR_WORK * (len(left) + len(near) * len(items) // 4))
            yield members[kept], own[near[kept]], bounds[near[kept]]


def _subset_sums(rows: Floats) -> Floats:
    """The sum of each subset of the rows, at the place whose bits say which."""
    sums = np.zeros((1 << len(rows), rows.shape[1]))
    for bit, row in enumerate(rows):
        np.add(sums[: 1 << bit], row, out=sums[1 << bit : 2 << bit])
    return sums


def _pairs(firsts: Ints, counts: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Each i with each of the `counts[i]` places from `firsts[i]` on, in batches."""
    ends = counts.cumsum()
    for begin in range(0, int(ends[-1]), PAIRS):
        numbers = np.arange(begin, min(begin + PAIRS, ends[-1]))
        left = ends.searchsorted(numbers, "right")
        yield left, firsts[left] + numbers - (ends - counts)[left]
