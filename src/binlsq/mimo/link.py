"""Checks the arguments of `detect`, and cuts them into whitened blocks without copying the rest."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.mimo.noise import check_noise
from binlsq.mimo.whitening import whitened
from binlsq.model.numeric import as_array, require_finite
from binlsq.runtime.arrays import Array, Floats

# Any bit is certain long before this, and sums of larger LLRs could overflow.
STRONGEST_PRIOR = 1e100


class Block(NamedTuple):
    """Consecutive problems. Row i of H and y, times gain[:, i], has white noise of variance 1.

    H is (N, M, K), y is (N, M), gain is (N, M or 1) and prior is (N, K, bits). All but y may
    have length 1, and then serve every problem.
    """

    H: Array
    y: Array
    gain: Floats
    prior: Floats | None
    start: int
    batch: tuple[int, ...]

    def name(self, problem: int) -> str:
        """What the caller would call one of these problems."""
        index = np.unravel_index(self.start + problem, self.batch)
        return f"problem [{', '.join(map(str, index))}]" if index else "the problem"


@dataclass(frozen=True, eq=False)
class Link:
    """The caller's arrays, whose leading axes broadcast to `batch`."""

    y: Array
    H: Array
    noise: Array
    noise_axes: int  # 1 for variances by antenna, 2 for a covariance.
    prior: Array | None
    batch: tuple[int, ...]

    @property
    def count(self) -> int:
        return math.prod(self.batch)

    @property
    def one_channel(self) -> bool:
        """Whether every problem has the same whitened channel."""
        leading = self.H.shape[:-2] + self.noise.shape[: -self.noise_axes]
        return math.prod(leading) == 1

    def block(self, span: range) -> Block:
        """The problems at these positions of the flattened batch."""
        y = self._take(self.y, "y", 1, span, np.complex128)
        H = self._take(self.H, "H", 2, span, np.complex128)
        kind = np.complex128 if self.noise.dtype.kind == "c" or self.noise_axes == 2 else np.float64
        noise = self._take(self.noise, "noise_var", self.noise_axes, span, kind)
        prior = None if self.prior is None else self._take(self.prior, "prior", 2, span, np.float64)
        if prior is not None and np.abs(prior).max() > STRONGEST_PRIOR:
            raise InputError(f"prior holds an LLR beyond ±{STRONGEST_PRIOR:g}; clip it")
        if len(y) < len(span):
            y = y.repeat(len(span), axis=0)
        block = Block(H, y, noise, prior, span.start, self.batch)
        return Block(*whitened(H, y, noise, block.name), prior, span.start, self.batch)

    def _take(self, array: Array, name: str, axes: int, span: range, kind: type) -> Array:
        leading, own = array.shape[:-axes], array.shape[-axes:]
        if math.prod(leading) == 1:
            part = array.reshape(1, *own)
        elif leading == self.batch and (len(leading) == 1 or array.flags.c_contiguous):
            part = array.reshape(-1, *own)[span.start : span.stop]
        else:
            index = np.unravel_index(np.arange(span.start, span.stop), self.batch)
            part = np.broadcast_to(array, self.batch + own)[index]
        part = np.require(part, kind, ["C", "A", "W"])
        if not np.isfinite(np.vdot(part, part)) and not np.isfinite(part).all():
            require_finite(array, name)
        return part


def check_link(y: Any, H: Any, noise_var: Any, prior: Any, bits: int) -> Link:
    """Check the shapes. The values are checked block by block, as they are read."""
    y, H = as_array(y, "y"), as_array(H, "H")
    if H.ndim < 2 or 0 in H.shape[-2:]:
        raise InputError(f"H must have the shape (..., antennas, streams), not {H.shape}")
    antennas, streams = H.shape[-2:]
    if y.shape[-1:] != (antennas,):
        raise InputError(
            f"y must have the shape (..., {antennas}), an entry for each row of H, not {y.shape}"
        )
    try:
        batch = np.broadcast_shapes(y.shape[:-1], H.shape[:-2])
    except ValueError:
        raise InputError(
            f"the leading axes of y {y.shape[:-1]} and of H {H.shape[:-2]} do not broadcast"
        ) from None
    noise, noise_axes = check_noise(noise_var, batch, antennas)
    if prior is not None:
        prior = _check_prior(prior, batch, streams, bits)
    return Link(y, H, noise, noise_axes, prior, batch)


def _check_prior(prior: Any, batch: tuple[int, ...], streams: int, bits: int) -> Array:
    prior = as_array(prior, "prior")
    if prior.dtype.kind == "c":
        raise InputError("prior must be real: it holds ln P(1)/P(0) for each bit")
    try:
        np.broadcast_to(prior, (*batch, streams, bits))
    except ValueError:
        raise InputError(
            f"prior must hold an LLR for each bit, and so broadcast to {(*batch, streams, bits)}, "
            f"but its shape is {prior.shape}"
        ) from None
    return np.broadcast_to(prior, (*prior.shape[:-2], streams, bits))
