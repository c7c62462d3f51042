"""What an unknown may be: one of some levels, an `Integer` or a `Real`."""

import functools
import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from binlsq.errors import InputError
from binlsq.model.numeric import EXACT_FLOATS, as_numbers, long_integers, require_finite
from binlsq.model.problem import REMEMBERED_LEVELS
from binlsq.runtime.arrays import Bools, Floats, Ints
from binlsq.runtime.lazy import lazy

# The dense search scans a list of levels at every node. A longer range is searched as an interval.
MOST_LEVELS = 1024
# Newton's method takes fourth powers of the levels' spacing, which must stay within a float.
LARGEST_LEVEL = 1e30


@dataclass(frozen=True)
class _Interval:
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        name = type(self).__name__
        for end, limit in (("low", self.low), ("high", self.high)):
            if limit is not None and (not isinstance(limit, numbers.Real) or limit != limit):
                raise InputError(f"{name}'s {end} must be a number or None, not {limit!r}")
        low, high = self.ends
        if low > high or low == math.inf or high == -math.inf:
            raise InputError(f"{name}({self.low}, {self.high}) is empty")

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value, which may be infinite."""
        low = -math.inf if self.low is None else self.low
        return low, math.inf if self.high is None else self.high


class Integer(_Interval):
    """Any integer from `low` to `high`, both included. None is no limit."""

    @property
    def ends(self) -> tuple[float, float]:
        low, high = super().ends
        return (
            low if abs(low) == math.inf else math.ceil(low),
            high if abs(high) == math.inf else math.floor(high),
        )


class Real(_Interval):
    """Any real number from `low` to `high`, both included. None is no limit."""


class Spaced(NamedTuple):
    """The levels start + step·k for k from 0 to `last`, too many to list."""

    start: float
    step: float
    last: int


# Levels ascend, and are floats, or Python integers if a float would round one, or complex.
Domain: TypeAlias = Integer | Real | Spaced | tuple[Any, ...]


def is_listed(domain: Domain) -> bool:
    """Whether it is a list of real levels."""
    return type(domain) is tuple and not isinstance(domain[0], complex)


@dataclass(frozen=True, eq=False)
class Domains:
    """Unknown i has the domain `distinct[which[i]]`."""

    distinct: list[Domain]
    which: Ints

    @lazy
    def listed(self) -> bool:
        return all(map(is_listed, self.distinct))

    @property
    def free_reals(self) -> Bools:
        """Which unknowns are real, without a limit."""
        everything = -math.inf, math.inf
        return self.each([type(own) is Real and own.ends == everything for own in self.distinct])

    def each(self, values: list[Any]) -> Any:
        """An array by unknown, from one value for each distinct domain."""
        return np.array(values)[self.which]

    def of(self, chosen: Any) -> "Domains":
        """Those of the `chosen` unknowns."""
        which = self.which[chosen]
        used = np.flatnonzero(np.bincount(which))
        return Domains([self.distinct[k] for k in used], used.searchsorted(which))

    @lazy
    def table(self) -> tuple[Floats, Ints]:
        """The `levels` and `counts` of a `Problem`. Any other domain has the one level 0."""
        lists = [_as_floats(own) if is_listed(own) else [0.0] for own in self.distinct]
        most = max(map(len, lists))
        levels = self.each([own + own[-1:] * (most - len(own)) for own in lists])
        return levels, self.each([len(own) for own in lists])

    @lazy
    def x_type(self) -> type:
        """int64 if every unknown is an integer that it holds, else float or complex."""
        levels: list[Any] = []
        for own in self.distinct:
            if isinstance(own, Integer | Real):
                levels.append(0.5 if isinstance(own, Real) else 0)
            else:
                levels += own[:2] if isinstance(own, Spaced) else own
        if any(isinstance(level, complex) for level in levels):
            return np.complex128
        if any(
            type(level) is not int and (level % 1 or abs(level) > EXACT_FLOATS) for level in levels
        ):
            return np.float64
        return np.int64 if max(levels) < 2**63 else np.uint64 if min(levels) >= 0 else object

    @lazy
    def no_cost(self) -> Floats:
        return np.zeros(self.table[0].shape)

    @lazy
    def integers(self) -> dict[tuple[int, float], int]:
        """The integer that a level stands for, by unknown and level, where a float rounds some."""
        return {
            (int(i), level): exact
            for k, own in enumerate(self.distinct)
            if type(own) is tuple and type(own[0]) is int
            for i in np.flatnonzero(self.which == k)
            for level, exact in zip(_as_floats(own), own, strict=True)
        }


def _as_floats(levels: Any) -> list[float]:
    """Distinct floats for distinct levels, even those that round to the same one."""
    floats = [float(levels[0])]
    for level in levels[1:]:
        floats.append(max(float(level), math.nextafter(floats[-1], math.inf)))
    return floats


def check_values(values: Any, n: int) -> Domains:
    """The domains that `solve`'s `values` describes."""
    small = type(values) is tuple and len(values) * n <= REMEMBERED_LEVELS
    if small and all(type(level) is int for level in values):
        return _remembered_values(values, n)
    return _check_values(values, n)


def _check_values(values: Any, n: int) -> Domains:
    if values is Integer or values is Real:
        values = values()
    if not isinstance(values, _Interval | range):
        if isinstance(values, str | bytes | dict) or not np.iterable(values):
            raise InputError(f"values must be a sequence of levels, such as (0, 1), not {values!r}")
        values = list(values.to_numpy() if hasattr(values, "to_numpy") else values)
        if values and _is_domain(values[0]):
            return _one_for_each(values, n)
    return Domains([_check_domain(values, "values")], np.zeros(n, np.int64))


_remembered_values = functools.lru_cache(maxsize=32)(_check_values)


def _is_domain(entry: Any) -> bool:
    if isinstance(entry, _Interval) or entry is Integer or entry is Real:
        return True
    return np.iterable(entry) and not isinstance(entry, str | bytes)


def _one_for_each(values: list[Any], n: int) -> Domains:
    if len(values) != n:
        raise InputError(f"values has levels for {len(values)} unknowns, but A has {n} columns")
    places: dict[Domain, int] = {}
    seen: dict[int, int] = {}  # One object usually serves many unknowns.
    for i, own in enumerate(values):
        if id(own) not in seen:
            seen[id(own)] = places.setdefault(_check_domain(own, f"values[{i}]"), len(places))
    return Domains(list(places), np.array([seen[id(own)] for own in values], np.int64))


def _check_domain(domain: Any, name: str) -> Domain:
    if domain is Integer or domain is Real:
        return domain()
    if isinstance(domain, range) and domain:
        first, last, step = *sorted((domain[0], domain[-1])), abs(domain.step)
        if step > 1 and (last - first) // step >= MOST_LEVELS:
            return Spaced(first, step, (last - first) // step)
        domain = Integer(first, last) if step == 1 else domain
    if not isinstance(domain, _Interval):
        return _check_levels(domain, name)
    low, high = domain.ends
    if low == high or (isinstance(domain, Integer) and high - low < MOST_LEVELS):
        return _check_levels([low] if low == high else list(range(int(low), int(high) + 1)), name)
    if isinstance(domain, Integer) and (low > EXACT_FLOATS or high < -EXACT_FLOATS):
        raise InputError(f"{name} lies beyond ±2⁵³; solve for its difference from one end instead")
    return domain  # type: ignore[return-value]


def _check_levels(levels: Any, name: str) -> Domain:
    levels = list(levels) if isinstance(levels, set | frozenset | range) else levels
    if type(levels) in (tuple, list) and levels and set(map(type, levels)) <= {int, float}:
        array = np.array(levels, float) if max(map(abs, levels)) < EXACT_FLOATS else None
    else:
        array = None
    long = None
    if array is None:
        if levels is None or any(
            isinstance(level, _Interval) for level in np.ravel(np.array(levels, object))
        ):
            raise InputError(
                f"{name} must be levels such as (0, 1), an Integer or a Real, not {levels!r:.60}"
            )
        array, long = as_numbers(levels, name), long_integers(levels)
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name} must be a non-empty sequence of levels, such as (0, 1)")
    imaginary = array.dtype.kind == "c" and array.imag.any()
    distinct = list(set((array if imaginary else array.real).tolist()))
    if not all(1 / LARGEST_LEVEL <= abs(level) <= LARGEST_LEVEL for level in distinct if level):
        require_finite(array, name)
        raise InputError(
            f"{name} must be 0 or between {1 / LARGEST_LEVEL:g} and {LARGEST_LEVEL:g} in size; "
            "scale the columns of A instead"
        )
    if long is not None and all(level == int(level) for level in long):
        distinct = list(set(map(int, long)))
    distinct.sort(key=lambda level: (level.real, level.imag))
    if len(distinct) <= MOST_LEVELS:
        return tuple(distinct)
    if not imaginary and np.ptp(np.diff(distinct)) == 0:
        return Spaced(distinct[0], distinct[1] - distinct[0], len(distinct) - 1)
    raise InputError(
        f"{name} has {len(distinct)} levels; at most {MOST_LEVELS} can be listed, but a range or "
        "an Integer may have any length"
    )
