"""Turns a link with any noise into one whose noise is white, with variance 1."""

import math
from collections.abc import Callable

import numpy as np

from binlsq.errors import InputError
from binlsq.mimo.noise import ASYMMETRY, hermitian
from binlsq.runtime.arrays import Array, Floats
from binlsq.runtime.jit import inner, kernel

# A variance of zero stands for this fraction of the channel's power. Smaller is nearer to
# the truth, and leaves fewer digits when the equalisers invert a rank-deficient channel.
NOISELESS = 1e-10
# A covariance whose pivot is below this fraction of its diagonal entry is singular to rounding.
LEAST_PIVOT = 1e-14


def whitened(
    H: Array, y: Array, noise: Array, name: Callable[[int], str]
) -> tuple[Array, Array, Floats]:
    """H, y and a gain for each row, from variances (N, M or 1) or covariances (N, M, M)."""
    if noise.ndim == 3:
        white_H = np.empty((max(len(H), len(noise)), *H.shape[1:]), complex)
        white_y = np.empty_like(y)
        bad = _decorrelate(noise, H, y, np.empty_like(noise[0]), white_H, white_y)
        if bad >= 0:
            lacking = "positive definite" if hermitian(noise[bad]) else "Hermitian"
            raise InputError(
                f"noise_var is read as a covariance, but is not {lacking} in {name(bad)}"
            )
        return white_H, white_y, np.ones((1, 1))
    if noise.dtype.kind == "c":
        if (np.abs(noise.imag) > ASYMMETRY * np.abs(noise.real)).any():
            raise InputError("noise_var holds a variance that is not real")
        noise = noise.real
    if not (noise > 0).all():
        noise = _without_zeros(noise, H, name)
    return H, y, np.ascontiguousarray(1.0 / np.sqrt(noise))


def _without_zeros(noise: Floats, H: Array, name: Callable[[int], str]) -> Floats:
    silent = np.count_nonzero(noise, axis=1) == 0
    bad = (noise <= 0).any(axis=1) & ~silent
    if bad.any():
        first = int(bad.argmax())
        raise InputError(
            f"noise_var must be positive, but is {noise[first].min():g} in {name(first)}"
        )
    power = np.mean(np.abs(H) ** 2, axis=(1, 2))[:, None]
    return np.where(silent[:, None], NOISELESS * np.where(power > 0, power, 1.0), noise)


@kernel
def _decorrelate(S: Array, H: Array, y: Array, L: Array, white_H: Array, white_y: Array) -> int:
    """With S = LLᴴ, solve L·white_H = H and L·white_y = y. Returns the first bad S, or −1."""
    for p in range(len(y)):
        if p < len(S) and not _factor(S[p], L):
            return p
        streams = H.shape[2] if p < len(white_H) else 0
        channel, white = H[min(p, len(H) - 1)], white_H[min(p, len(white_H) - 1)]
        for i in range(len(L)):
            scale = L[i, i].real
            white_y[p, i] = scale * y[p, i]
            for k in range(streams):
                white[i, k] = scale * channel[i, k]
            for j in range(i):
                if L[i, j] != 0:
                    white_y[p, i] -= scale * L[i, j] * white_y[p, j]
                    for k in range(streams):
                        white[i, k] -= scale * L[i, j] * white[j, k]
    return -1


@inner
def _factor(S: Array, L: Array) -> bool:
    """S = LLᴴ, with L's diagonal stored inverted. False unless S is Hermitian and definite."""
    for i in range(len(S)):
        pivot = variance = S[i, i].real
        coupled = False  # Whether this row of L has had an entry other than zero.
        for j in range(i):
            skew, rest = S[i, j] - S[j, i].conjugate(), S[i, j]
            if abs(skew.real) + abs(skew.imag) > ASYMMETRY * (variance + S[j, j].real):
                return False
            for k in range(j if coupled else 0):
                rest -= L[i, k] * L[j, k].conjugate()
            coupled |= rest != 0
            L[i, j] = rest * L[j, j].real
            pivot -= L[i, j].real ** 2 + L[i, j].imag ** 2
        if not pivot > LEAST_PIVOT * abs(variance) or abs(S[i, i].imag) > ASYMMETRY * variance:
            return False
        L[i, i] = 1.0 / math.sqrt(pivot)
    return True
