"""The channels that a simulation draws from."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.mimo.constellations import check_name
from binlsq.model.numeric import as_numbers, require_finite
from binlsq.runtime.arguments import check_count
from binlsq.runtime.arrays import Array

CHANNELS = ("rayleigh", "gaussian")
# Antennas or streams in a drawn channel. At this size one trial takes seconds and a gigabyte.
MOST_ANTENNAS = 2048


@dataclass(frozen=True, eq=False)
class Channel:
    """Rayleigh fading if `matrices` is None; otherwise each trial picks one of them at random.

    Either way the mean power received at an antenna is 1, so the noise variance is 1/SNR.
    """

    antennas: int
    streams: int
    correlation: tuple[float, float]
    matrices: Array | None
    name: str  # For the caller's matrices, a digest of them.

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """(count or 1, antennas, streams)."""
        if self.matrices is not None:
            choices = len(self.matrices)
            return self.matrices if choices == 1 else self.matrices[rng.integers(0, choices, count)]
        H = complex_normal(rng, (count, self.antennas, self.streams), 1.0 / self.streams)
        # A first-order recursion along an axis correlates entries i and j by ρ^|i − j|.
        for axis, rho in enumerate(self.correlation, start=1):
            lines = np.moveaxis(H, axis, 0)
            for i in range(1, len(lines) if rho else 0):
                lines[i] = rho * lines[i - 1] + math.sqrt(1.0 - rho * rho) * lines[i]
        return H


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> Array:
    parts = rng.standard_normal((*shape, 2))
    parts *= math.sqrt(variance / 2)
    return parts.view(np.complex128)[..., 0]


def check_channel(channel: Any, antennas: Any, streams: Any, correlation: Any) -> Channel:
    """The channel that these arguments of `simulate` describe."""
    antennas, streams = _check_size(antennas, "antennas"), _check_size(streams, "streams")
    rho = _check_correlation(correlation)
    named = isinstance(channel, str) and check_name(channel, "channel", CHANNELS)
    if any(rho) and named != "rayleigh":
        raise InputError('correlation applies only to channel="rayleigh"')
    if not named:
        return _own_channel(channel, antennas, streams)
    antennas, streams = antennas or streams or 1, streams or antennas or 1
    if named == "rayleigh":
        return Channel(antennas, streams, rho, None, named)
    if antennas != streams:
        raise InputError(
            f'channel="gaussian" is the identity matrix, so antennas ({antennas}) and streams '
            f"({streams}) must be equal"
        )
    return Channel(antennas, streams, rho, np.eye(streams, dtype=complex)[None], named)


def _check_size(size: Any, name: str) -> int | None:
    if size is not None and check_count(size, name, 1) > MOST_ANTENNAS:
        raise InputError(f"{name} is {size}; at most {MOST_ANTENNAS} are supported")
    return None if size is None else int(size)


def _check_correlation(correlation: Any) -> tuple[float, float]:
    rho = as_numbers(correlation, "correlation", real=True)
    if rho.shape not in ((), (2,)) or not (np.abs(rho) < 1).all():
        raise InputError(
            "correlation must be a number above -1 and below 1, or a pair of them "
            f"(receiver, transmitter), not {correlation!r:.60}"
        )
    receiver, transmitter = np.broadcast_to(rho, 2).tolist()
    return receiver, transmitter


def _own_channel(channel: Any, antennas: int | None, streams: int | None) -> Channel:
    H = as_numbers(channel, "channel")
    if H.ndim < 2 or H.size == 0:
        raise InputError(
            f"channel must be one of {', '.join(CHANNELS)}, or matrices of the shape "
            f"(..., antennas, streams), but its shape is {H.shape}"
        )
    require_finite(H, "channel")
    rows, columns = H.shape[-2:]
    for name, given, own in (("antennas", antennas, rows), ("streams", streams, columns)):
        if given not in (None, own):
            raise InputError(f"{name} is {given}, but the channel's matrices have {own}")
    if not H.any():
        raise InputError("channel is all zeros, so it has no SNR")
    H = H.astype(np.complex128, order="C").reshape(-1, rows, columns)
    name = f"matrices {hashlib.sha256(H.data).hexdigest()[:16]}"
    H /= np.abs(H).max()
    H /= math.sqrt(columns * np.mean(np.abs(H) ** 2))
    return Channel(rows, columns, (0.0, 0.0), H, name)
