"""Tells which of its three forms `noise_var` has."""

from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.model.numeric import as_array, require_finite
from binlsq.runtime.arrays import Array

# A covariance computed in single precision is Hermitian to about this, relatively.
ASYMMETRY = 1e-4

EACH_PROBLEM = "a variance for each problem"
EACH_ANTENNA = "a variance for each antenna"
COVARIANCE = "a covariance"


def check_noise(noise_var: Any, batch: tuple[int, ...], antennas: int) -> tuple[Array, int]:
    """Variances (..., M or 1) and the number 1, or covariances (..., M, M) and the number 2."""
    noise = as_array(noise_var, "noise_var")
    if noise.shape[len(batch) :] == (1, 1) and antennas > 1:
        noise = noise[..., 0]
    readings = _readings(noise, batch, antennas)
    if not readings:
        raise InputError(
            f"noise_var must be a scalar, or broadcast to {batch} ({EACH_PROBLEM}), to "
            f"{(*batch, antennas)} ({EACH_ANTENNA}) or to {(*batch, antennas, antennas)} "
            f"({COVARIANCE}), but its shape is {noise.shape}"
        )
    if len(readings) > 1 and noise.size > 1:
        readings = _plausible(noise, readings)
        if len(readings) > 1:
            raise InputError(
                f"noise_var of shape {noise.shape} could be {' or '.join(readings)}. Give it "
                f"{len(batch) + 1} axes for variances, the last for antennas and of length 1 if "
                f"they are alike, or {len(batch) + 2} axes for a covariance"
            )
    if readings[0] == COVARIANCE:
        return noise, 2
    if readings[0] == EACH_ANTENNA:
        return noise, 1
    require_finite(noise, "noise_var")  # Now, while its indices are the caller's.
    return noise[..., None], 1


def _readings(noise: Array, batch: tuple[int, ...], antennas: int) -> list[str]:
    """The forms that the shape allows."""

    def fits(leading: tuple[int, ...]) -> bool:
        pairs = zip(leading[::-1], batch[::-1], strict=False)
        return len(leading) <= len(batch) and all(own in (1, whole) for own, whole in pairs)

    shape = noise.shape
    by_antenna = shape[-1:] == (antennas,) or shape[len(batch) :] == (1,)
    allowed = {
        EACH_PROBLEM: fits(shape),
        EACH_ANTENNA: by_antenna and fits(shape[:-1]),
        COVARIANCE: shape[-2:] == (antennas, antennas) and fits(shape[:-2]),
    }
    readings = [reading for reading, possible in allowed.items() if possible]
    return readings[:1] if antennas == 1 else readings


def _plausible(noise: Array, readings: list[str]) -> list[str]:
    """Those of several readings that the values allow; one if they would all agree."""
    require_finite(noise, "noise_var")
    if noise.size == 0 or (noise == noise.flat[0]).all():
        return readings[:1]
    if COVARIANCE not in readings:
        return readings
    if not hermitian(noise).all():
        return readings[:-1]
    return readings if (noise.real > 0).all() and not noise.imag.any() else [COVARIANCE]


def hermitian(matrices: Array) -> Array:
    """For each matrix, whether it equals its conjugate transpose to rounding."""
    skew = np.abs(matrices * 1.0 - matrices.conj().swapaxes(-1, -2)).max(axis=(-1, -2))
    return np.asarray(skew <= ASYMMETRY * np.abs(matrices).max(axis=(-1, -2)))
