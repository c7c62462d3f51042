"""The real least-squares problems that a block of complex ones stands for."""

import numpy as np

from binlsq.errors import InputError
from binlsq.mimo.link import Block
from binlsq.runtime.arrays import Array, Floats
from binlsq.runtime.jit import kernel

# Whitened data beyond this factor from 1 would overflow or vanish when squared and summed.
WIDEST_RANGE = 1e130


def real_system(block: Block, axes: int) -> tuple[Floats, Floats]:
    """A (N or 1, 2M, K·axes) and b (N, 2M), with ‖Ax − b‖² = −ln p(y | x) + a constant.

    Real and imaginary parts alternate, in the rows and, if `axes` is 2, in the unknowns.
    """
    _, antennas, streams = block.H.shape
    A = np.empty((max(len(block.H), len(block.gain)), 2 * antennas, axes * streams))
    b = np.empty((len(block.y), 2 * antennas))
    unusable = _fill(block.H, block.y, block.gain, A, b)
    if unusable >= 0:
        raise InputError(
            f"H and y are too large or too small beside noise_var in {block.name(unusable)}: "
            f"over the noise's standard deviation they must lie within {WIDEST_RANGE:g} of 1"
        )
    return A, b


@kernel
def _fill(H: Array, y: Array, gain: Floats, A: Floats, b: Floats) -> int:
    """Write A and b. Returns the first problem that is out of range, or −1."""
    antennas, streams = H.shape[1], H.shape[2]
    channel_size = 0.0
    for p in range(len(y)):
        own_H, own_gain = min(p, len(H) - 1), min(p, len(gain) - 1)
        size = 0.0
        if p < len(A):
            channel_size = 0.0
        for i in range(antennas):
            g = gain[own_gain, min(i, gain.shape[1] - 1)]
            b[p, 2 * i], b[p, 2 * i + 1] = g * y[p, i].real, g * y[p, i].imag
            size += abs(b[p, 2 * i]) + abs(b[p, 2 * i + 1])
            if p >= len(A):
                continue
            for k in range(streams):
                re, im = g * H[own_H, i, k].real, g * H[own_H, i, k].imag
                channel_size += abs(re) + abs(im)
                if A.shape[2] == streams:
                    A[p, 2 * i, k], A[p, 2 * i + 1, k] = re, im
                else:
                    A[p, 2 * i, 2 * k], A[p, 2 * i, 2 * k + 1] = re, -im
                    A[p, 2 * i + 1, 2 * k], A[p, 2 * i + 1, 2 * k + 1] = im, re
        size += channel_size
        if not size < WIDEST_RANGE or 0.0 < size < 1.0 / WIDEST_RANGE:
            return p
    return -1
