"""Binary tomography: find a solid's cross-section from a few noisy X-ray views."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from common import options, save_images, summarise

import binlsq

VIEWS = 8
NOISE = 1.0  # In units of one pixel's absorption.
SMOOTHNESS = 2.0  # The price of each edge between a solid pixel and an empty one.


def phantom(side: int) -> np.ndarray:
    """A disc with three holes."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    solid = np.hypot(x, y) < 0.92
    solid &= np.hypot(x + 0.35, y + 0.3) > 0.28
    solid &= np.hypot((x - 0.38) / 0.5, y + 0.1) > 0.4
    solid &= (abs(x + 0.15) > 0.3) | (abs(y - 0.5) > 0.12)
    return solid.astype(int)


def projections(side: int) -> scipy.sparse.sparray:
    """A row for each detector in each view. A pixel is shared by the two nearest detectors."""
    y, x = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    detectors, pixels = int(side * np.sqrt(2)) + 3, np.tile(np.arange(side**2), 2)
    views = []
    for angle in np.arange(VIEWS) * np.pi / VIEWS:
        below, part = np.divmod(x * np.cos(angle) + y * np.sin(angle) + (detectors - 1) / 2, 1)
        shares, rows = np.r_[1 - part, part], np.r_[below, below + 1].astype(int)
        views.append(scipy.sparse.coo_array((shares, (rows, pixels)), (detectors, side**2)))
    return scipy.sparse.vstack(views, format="csc")


def main() -> None:
    given = options(__doc__, 64, "pixels along a side", "tomography.png")
    truth, A = phantom(given.size), projections(given.size)
    b = A @ truth.ravel() + NOISE * np.random.default_rng(given.seed).standard_normal(A.shape[0])

    penalty = binlsq.smoothness(truth.shape, SMOOTHNESS)
    result = binlsq.solve(A, b, penalty=penalty, time_limit=given.time_limit)
    bare = binlsq.solve(A, b, time_limit=given.time_limit / 4)

    # The best linear estimate for independent pixels of mean 1/2 and variance 1/4.
    real = scipy.sparse.linalg.lsqr(A, b - A.sum(axis=1) / 2, damp=2 * NOISE)[0] + 0.5
    summarise(A, b, truth.ravel(), result, "rounded least squares", real > 0.5, penalty)
    estimates = {
        "Rounded least squares": real > 0.5,
        "binlsq, bare": bare.x,
        "binlsq, with smoothness": result.x,
    }
    save_images(given.output, truth, {f"{VIEWS} noisy views": b.reshape(VIEWS, -1)}, estimates)


if __name__ == "__main__":
    main()
