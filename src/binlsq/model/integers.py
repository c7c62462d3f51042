"""Integer data in exact arithmetic, for problems whose best points floats cannot tell apart."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from binlsq.model.checks import Model
from binlsq.model.numeric import is_sparse, long_integers
from binlsq.runtime.arrays import Array, Ints

# An A with more entries than this takes too long in Python's integers.
MOST_ENTRIES = 2_000_000


class Integers(NamedTuple):
    """A, b and the table of levels as Python integers. The weights and the cost are rational."""

    A: Array
    b: Array
    levels: Array
    weights: Array
    cost: Array

    @property
    def whole(self) -> bool:
        """Whether every objective is an integer."""
        return all(type(number) is int for number in (*self.weights, *self.cost))

    def values(self, choices: Ints) -> Array:
        return self.levels[np.arange(len(self.levels)), choices]

    def score(self, choices: Ints) -> tuple[Array, Array]:
        """The SSE and the objective of each row of `choices`."""
        x = self.values(choices)
        residual = x @ self.A.T - self.b
        sse = (residual * residual) @ self.weights
        return sse, sse + x @ self.cost


def integers_of(model: Model, A: Any, b: Any) -> Integers | None:
    """The exact form of a model with listed levels, given its A and b as they came."""
    (m, n), root, levels = model.A.shape, model.root, model.domains.table[0]
    if m * n > MOST_ENTRIES or not (root is None or root.stated is not None):
        return None
    exact = [_whole(model.A, A), _whole(model.b, b), _whole(levels, levels)]
    if exact[0] is None or exact[1] is None or exact[2] is None:
        return None
    for (i, level), integer in model.domains.integers.items():
        exact[2][i, levels[i] == level] = integer
    weights = np.ones(m) if root is None or root.stated is None else root.stated
    cost = np.zeros(n) if model.cost is None else model.cost
    return Integers(exact[0], exact[1], exact[2], _rational(weights), _rational(cost))


def _whole(floats: Any, given: Any) -> Array | None:
    floats = floats.toarray() if is_sparse(floats) else floats
    if floats.dtype.kind == "c" or (floats != np.rint(floats)).any() or abs(floats).max() > 2.0**64:
        return None
    long = long_integers(given)
    if long is not None and is_sparse(long):
        entries, long = long.tocoo(), np.zeros(long.shape, object)
        np.add.at(long, entries.coords, entries.data.astype(object))
    return np.frompyfunc(int, 1, 1)(floats if long is None else long.reshape(floats.shape))


def _rational(floats: Array) -> Array:
    return np.array([int(v) if v.is_integer() else Fraction(v) for v in floats.tolist()], object)
