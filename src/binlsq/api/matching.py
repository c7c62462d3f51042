"""`binlsq.match`: which amounts make up each of these totals?"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from binlsq.api.ranking import solutions
from binlsq.api.solve import solve
from binlsq.errors import InputError, Interrupted
from binlsq.model.amounts import exact_amounts, in_units, usual_mark
from binlsq.result import Result, Status
from binlsq.runtime.arguments import check_amount
from binlsq.runtime.arrays import Array, Ints
from binlsq.runtime.clock import clock

# The search for another matching lists this many sets for each total, for at most this long.
MOST_SETS, RIVAL_SECONDS = 40, 3.0
# Among more amounts than this, the totals are first tried one at a time, for at most this long.
FEW_AMOUNTS, TURN_SECONDS = 60, 2.0
# Sets of three are looked for among at most this many amounts.
MOST_FOR_THREE = 500


@dataclass(frozen=True, eq=False)
class Matching:
    """The amounts that make up each total.

    Attributes:
        labels: For each amount the total that it belongs to, or −1.
        status: `optimal` if every total is met, `infeasible` if that is proved impossible, and
            `unknown` if the time ran out. The totals that could be met are still labelled.
        matched: For each total, whether it is met.
        differences: For each total, its set's sum less the total; if it is not met, the nearest's.
        unique: Whether no other labels fit as well; None if that was not settled.
        other: Such other labels, if some were found.
        result: Of the least-squares problem for all the totals, in the amounts' last decimal place.
    """

    labels: Ints
    status: Status
    matched: Array
    differences: list[Decimal]
    unique: bool | None
    other: Ints | None
    result: Result


def match(
    amounts: Any, totals: Any, *, within: Any = 0, time_limit: float | None = 20.0, **options: Any
) -> Matching:
    """Find, for each total, amounts that add up to it, using no amount twice. Sums are exact.

    Args:
        amounts, totals: Numbers, or text such as "1,249.99" and "(87.15)". One total needs no list.
        within: How far a sum may be from its total.
        time_limit: Seconds for the whole; None for no limit.
        options: `workers`, `seed`, `callback` and `verbose`, as for `solve`.
    """
    if unknown := options.keys() - {"workers", "seed", "callback", "verbose"}:
        raise InputError(f"match takes no {unknown.pop()}")
    given = {
        name: _as_list(own, name)
        for name, own in (("amounts", amounts), ("totals", totals), ("within", [within]))
    }
    mark = usual_mark([cell for own in given.values() for cell in own])
    exact = [
        amount
        for name, own in given.items()
        for amount in exact_amounts(own, f"{name}[{{}}]".format, mark)
    ]
    (*numbers, slack), unit = in_units(exact)
    if slack < 0:
        raise InputError(f"within must be zero or more, not {within!r}")
    if sum(map(abs, numbers)) >= 2**63:
        raise InputError("the amounts have too many digits: in their last place they pass 64 bits")
    seconds = math.inf if time_limit is None else check_amount(time_limit, "time_limit")
    n = len(given["amounts"])
    search = _Search(
        np.array(numbers[:n]), np.array(numbers[n:]), slack, clock() + seconds, options
    )
    found = search.run(unit)
    if search.interrupted:
        raise Interrupted(found)
    return found


def _as_list(given: Any, name: str) -> list[Any]:
    entries = np.array(given, object) if not hasattr(given, "dtype") else np.asarray(given)
    if not entries.size or max(entries.shape, default=1) != entries.size:
        raise InputError(f"{name} must be a list of amounts, but its shape is {entries.shape}")
    return list(entries.ravel())


def _small_set(amounts: Ints, total: int, size: int) -> list[int]:
    """The places of up to three of the sorted amounts that add up to the total, or none."""
    if size > len(amounts):
        return []
    firsts = (
        np.triu_indices(len(amounts), 1) if size == 3 else [np.arange(len(amounts))][: size - 1]
    )
    rest = np.atleast_1d(total - sum(amounts[each] for each in firsts))
    last = amounts.searchsorted(rest, "right") - 1
    hits = np.flatnonzero((amounts[last] == rest) & (last > (firsts[-1] if firsts else -1)))
    return [int(each[hits[0]]) for each in (*firsts, last)] if len(hits) else []


class _Search:
    """Works in whole units. A zero amount belongs to no total."""

    def __init__(
        self, amounts: Ints, totals: Ints, slack: int, deadline: float, options: dict[str, Any]
    ) -> None:
        self.amounts, self.totals, self.slack = amounts, totals, slack
        self.deadline = deadline
        self.options = options
        self.exhaustive = True
        self.interrupted = False

    def run(self, unit: Decimal) -> Matching:
        wanted = list(range(len(self.totals)))
        several, first = len(wanted) > 1, self._by_small_sets()
        if several and len(self.amounts) > FEW_AMOUNTS:
            self._in_turn(first)
        met = np.flatnonzero(abs(self._misses(first)) <= self.slack).tolist()
        done = several and met == wanted and len(self.amounts) > FEW_AMOUNTS
        labels, result = self._nearest(
            wanted, 0.0 if done else 0.5 if several else 1.0, start=first
        )
        labels = first if done else labels
        misses, status = self._misses(labels), Status.OPTIMAL
        if abs(misses).max() > self.slack:
            refuted = result.lower_bound > len(wanted) * self.slack**2
            if not refuted and len(wanted) > 1 and self.slack:  # Errors may be shared more evenly.
                evener, strict = self._nearest(wanted, 0.5, strictly=True)
                refuted = strict.status == Status.INFEASIBLE
                labels = labels if strict.x is None else evener
            if abs(misses := self._misses(labels)).max() > self.slack:
                status = Status.INFEASIBLE if refuted else Status.UNKNOWN
                labels, wanted = self._salvage(labels, misses)
                if len(met) > len(wanted):
                    labels, wanted = np.where(np.isin(first, met), first, -1), met
                    misses = self._misses(first)
        other = self._another(labels, wanted) if wanted else None
        unique = False if other is not None else True if self.exhaustive and wanted else None
        matched = np.isin(np.arange(len(self.totals)), wanted)
        status = Status.OPTIMAL if matched.all() else status
        return Matching(
            labels, status, matched, [int(miss) * unit for miss in misses], unique, other, result
        )

    def _misses(self, labels: Ints) -> Ints:
        return (
            np.array([self.amounts[labels == k].sum() for k in range(len(self.totals))])
            - self.totals
        )

    def _attempt(self, call: Any, *arguments: Any, seconds: float, **options: Any) -> Any:
        try:
            return call(
                *arguments,
                time_limit=0 if self.interrupted else max(seconds, 0),
                **options,
                **self.options,
            )
        except Interrupted as stop:
            self.interrupted = True
            return stop.result

    def _by_small_sets(self) -> Ints:
        """Labels for the totals that one amount meets, then two, then three: the likeliest."""
        labels, waiting = np.full(len(self.amounts), -1), np.flatnonzero(self.totals).tolist()
        order = self.amounts.argsort(kind="stable")
        for size in (1, 2, 3):
            for k in waiting.copy():
                free = order[(labels[order] < 0) & (self.amounts[order] != 0)]
                if (size == 3 and len(free) > MOST_FOR_THREE) or clock() > self.deadline:
                    return labels
                if places := _small_set(self.amounts[free], self.totals[k], size):
                    labels[free[places]] = k
                    waiting.remove(k)
        return labels

    def _in_turn(self, labels: Ints) -> None:
        """Meet the other totals one by one, from the smallest, which seldom fails among many."""
        order = abs(self.totals).argsort(kind="stable")
        order = order[self._misses(labels)[order] != 0]
        for done, k in enumerate(order.tolist()):
            free = np.flatnonzero((labels < 0) & (self.amounts != 0))
            if not len(free):
                break
            seconds = min((self.deadline - clock()) / (len(order) - done + 2), TURN_SECONDS)
            x = self._attempt(solve, self.amounts[None, free], self.totals[[k]], seconds=seconds).x
            labels[free[x > 0]] = k

    def _nearest(
        self, wanted: list[int], share: float, strictly: bool = False, start: Ints | None = None
    ) -> tuple[Ints, Result]:
        """The labels that bring the `wanted` totals nearest, with that `share` of the time left."""
        count, n, totals = len(wanted), len(self.amounts), self.totals[wanted]
        A, rows = self.amounts[None], []
        if count > 1:
            import scipy.sparse as sp
            from scipy.optimize import LinearConstraint

            A = sp.kron(sp.eye_array(count, dtype=np.int64), A, "csr")
            rows = [LinearConstraint(sp.kron(np.ones((1, count)), sp.eye_array(n), "csr"), ub=1)]
            rows += [LinearConstraint(A, totals - self.slack, totals + self.slack)] * strictly
        seconds = share and share * (self.deadline - clock())
        x0 = np.zeros(count * n) if start is None else np.equal.outer(wanted, start).ravel()
        given = {"constraints": rows, "x0": None if strictly else x0}
        result = self._attempt(solve, A, totals, seconds=seconds, **given)
        taken = (
            np.zeros((count, n))
            if result.x is None
            else result.x.reshape(count, n) * (self.amounts != 0)
        )
        return np.where(taken.any(axis=0), np.array(wanted)[taken.argmax(axis=0)], -1), result

    def _salvage(self, labels: Ints, misses: Ints) -> tuple[Ints, list[int]]:
        """Give up the totals that fail alone, and then the worst, until the rest are met."""
        wanted = list(range(len(misses)))
        for k in np.flatnonzero(abs(misses) > self.slack).tolist():
            alone = (
                misses[k]
                if len(misses) == 1
                else self._misses(self._nearest([k], 0.5 / len(misses))[0])[k]
            )
            if abs(alone) > self.slack:
                misses[k] = alone
                wanted.remove(k)
        while wanted:
            if abs(self._misses(labels)[wanted]).max() > self.slack:
                labels = self._nearest(wanted, 0.5)[0]
            misses[wanted] = self._misses(labels)[wanted]
            if abs(misses[wanted]).max() <= self.slack:
                break
            wanted.pop(int(abs(misses[wanted]).argmax()))
        return np.where(np.isin(labels, wanted), labels, -1), wanted

    def _another(self, labels: Ints, wanted: list[int]) -> Ints | None:
        """Other labels that meet the same totals: first with one total changed, then with any."""
        self.deadline = min(self.deadline, clock() + RIVAL_SECONDS)
        order = sorted(wanted, key=lambda k: abs(self.totals[k]))
        for changed in [[k] for k in order] + [order] * (len(order) > 1):
            self.exhaustive = True
            for other in self._ways(
                np.where(np.isin(labels, changed), -1, labels), changed, labels
            ):
                if (other != labels).any():
                    return other
        return None

    def _ways(self, labels: Ints, wanted: list[int], known: Ints) -> Iterator[Ints]:
        """The ways to meet the `wanted` totals too, with the amounts that have no label."""
        if not wanted:
            yield labels
            return
        k, free = wanted[0], np.flatnonzero((labels < 0) & (self.amounts != 0))
        if self.interrupted or clock() > self.deadline:
            self.exhaustive = False
            return
        sets: Any = np.zeros((int(abs(self.totals[k]) <= self.slack), 0), bool)
        if len(free):
            most = MOST_SETS if len(wanted) > 1 else 2
            given = (self.amounts[None, free], self.totals[[k]])
            found = self._attempt(
                solutions,
                *given,
                most,
                self.slack**2,
                seconds=self.deadline - clock(),
                x0=known[free] == k,
            )
            self.exhaustive &= found.complete and len(found) < most
            sets = found.x > 0
        for taken in sets:
            further = labels.copy()
            further[free[taken]] = k
            yield from self._ways(further, wanted[1:], known)
