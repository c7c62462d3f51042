"""Unit-energy constellations with the Gray labels of 3GPP TS 38.211, section 5.1.

A square QAM symbol is two independent real unknowns, in-phase then quadrature, with the same
levels. Its even bits label the first and its odd bits the second.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.runtime.arrays import Array, Floats, Ints

# Bits in a symbol.
MODULATIONS = {"bpsk": 1, "qpsk": 2, "qam16": 4, "qam64": 6, "qam256": 8}


@dataclass(frozen=True, eq=False)
class Constellation:
    """The symbols of a modulation, and the levels of each real axis.

    Attributes:
        points: Complex, by symbol index. The index in binary is the symbol's label.
        labels: (points, bits) zeros and ones, most significant first.
        axes: Real unknowns in a symbol: 1 for BPSK, otherwise 2.
        levels: The values on one axis, ascending.
        level_labels: (levels, bits on one axis).
        level_indices: (axes, levels), what each level adds to the symbol index.
    """

    points: Array
    labels: Array
    axes: int
    levels: Floats
    level_labels: Array
    level_indices: Ints

    @property
    def bits(self) -> int:
        return int(self.labels.shape[1])

    def indices(self, choice: Ints) -> Ints:
        """Symbol indices (N, K) from the levels chosen on each axis, (N, K·axes)."""
        indices: Ints = self.level_indices[0].take(choice[:, :: self.axes])
        if self.axes == 2:
            indices += self.level_indices[1].take(choice[:, 1::2])
        return indices

    def by_symbol(self, by_axis: Array) -> Array:
        """Reorder a value for each bit from (N, K·axes, bits on one axis) to (N, K, bits)."""
        split = by_axis.reshape(len(by_axis), -1, self.axes, by_axis.shape[2])
        return split.swapaxes(2, 3).reshape(len(by_axis), -1, self.bits)

    def prices(self, prior: Floats) -> Floats:
        """−ln P(level), less its least value, as (N, K·axes, levels) from LLRs (N, K, bits)."""
        depth = self.bits // self.axes
        llr = prior.reshape(len(prior), -1, depth, self.axes).swapaxes(2, 3).reshape(-1, depth)
        ones = self.level_labels.T.astype(float)
        prices = np.maximum(llr, 0.0) @ (1.0 - ones) + np.maximum(-llr, 0.0) @ ones
        return prices.reshape(len(prior), -1, len(self.levels))


def constellation(modulation: Any) -> Constellation:
    """The constellation called "bpsk", "qpsk", "qam16", "qam64" or "qam256"."""
    return _build(MODULATIONS[check_name(modulation, "modulation", MODULATIONS)])


def check_name(value: Any, name: str, known: Any) -> str:
    """One of the `known` strings."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r:.60}")
    return value


@functools.cache
def _build(bits: int) -> Constellation:
    axes = min(bits, 2)
    depth = bits // axes
    labels = _binary(bits)
    signs = 1.0 - 2.0 * _binary(depth)
    # The first bit is the sign, and each later one folds the remaining range in two.
    amplitude = signs[:, -1]
    for folded in range(1, depth):
        amplitude = signs[:, -1 - folded] * (2.0**folded - amplitude)
    order = amplitude.argsort()
    levels = amplitude[order] / np.sqrt(axes * np.mean(amplitude**2))
    level_labels = _binary(depth)[order]
    worth = 1 << np.arange(bits)[::-1]
    level_indices = np.array([level_labels @ worth[axis::axes] for axis in range(axes)])
    points = np.zeros(2**bits, complex)
    if axes == 1:
        points[level_indices[0]] = levels
    else:
        points[np.add.outer(*level_indices)] = np.add.outer(levels, 1j * levels)
    for table in (points, labels, levels, level_labels, level_indices):
        table.flags.writeable = False
    return Constellation(points, labels, axes, levels, level_labels, level_indices)


def _binary(bits: int) -> Array:
    return (np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1).astype(np.int64)
