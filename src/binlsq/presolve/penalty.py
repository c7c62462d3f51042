"""Turns xᵀPx into more equations, and a curvature for each unknown that is zero or negative."""

import numpy as np

from binlsq.errors import InputError
from binlsq.model.checks import Model
from binlsq.model.domains import Integer, Real
from binlsq.model.numeric import is_sparse
from binlsq.runtime.arrays import EPS, Bools, Floats, Matrix

# A penalty with up to this many entries for each unknown keeps its pattern, for the methods that
# use structure. Any other is factored densely, if it has at most MOST_DENSE unknowns.
FEW_NEIGHBOURS, MOST_DENSE = 9, 4096
# A dense A stays dense with the penalty's rows up to this many entries.
MOST_ENTRIES = 10**6


def factored(model: Model) -> Model:
    """A whitened model without its penalty."""
    import scipy.sparse as sp

    P, A, n = model.penalty, model.A, model.A.shape[1]
    if P is None:
        return model
    unlimited = model.domains.each([_is_unlimited(own) for own in model.domains.distinct])
    entries = P.count_nonzero() if is_sparse(P) else np.count_nonzero(P)
    R = curvature = None
    if entries <= FEW_NEIGHBOURS * n or (n > MOST_DENSE and is_sparse(P)):
        R, curvature = _by_edges(sp.coo_array(P))
    # Chords under a negative curvature are far too weak over a wide range.
    wide = model.domains.each([isinstance(own, Integer | Real) for own in model.domains.distinct])
    if curvature is None or curvature[wide if n <= MOST_DENSE else unlimited].any():
        R, curvature = _by_spectrum(P.toarray() if is_sparse(P) else P, unlimited)
    assert R is not None
    if is_sparse(A) or (is_sparse(R) and R.shape[0] * n > max(MOST_ENTRIES, A.size)):
        A = sp.vstack([sp.csc_array(A), sp.csc_array(R)], format="csc")
    else:
        A = np.vstack([A, R.toarray() if is_sparse(R) else R])
    b = np.append(model.b, np.zeros(R.shape[0]))
    return model._replace(A=A, b=b, penalty=None, curvature=curvature if curvature.any() else None)


def _is_unlimited(domain: object) -> bool:
    return isinstance(domain, Integer | Real) and np.inf in map(abs, domain.ends)


def _by_edges(P: Matrix) -> tuple[Matrix, Floats]:
    """2p·xᵢxⱼ = |p|(xᵢ ± xⱼ)² − |p|(xᵢ² + xⱼ²), so each edge is one equation."""
    import scipy.sparse as sp

    n, upper = P.shape[0], (P.row < P.col) & (P.data != 0)
    i, j, p = P.row[upper], P.col[upper], P.data[upper]
    taken = np.bincount(i, abs(p), n) + np.bincount(j, abs(p), n)
    left = P.diagonal() - taken
    left[abs(left) <= 8 * EPS * taken] = 0.0
    own, edges, root = np.flatnonzero(left > 0), np.arange(len(p)), np.sqrt(abs(p))
    rows = np.concatenate([edges, edges, len(p) + np.arange(len(own))])
    entries = np.concatenate([root, root * np.sign(p), np.sqrt(left[own])])
    R = sp.csc_array((entries, (rows, np.concatenate([i, j, own]))), (len(p) + len(own), n))
    return R, np.minimum(left, 0.0)


def _by_spectrum(P: Floats, unlimited: Bools) -> tuple[Floats, Floats]:
    """R with RᵀR = P + shift, for the least shift, in powers of two, of the limited unknowns."""
    n, shift = len(P), 0.0
    scale = np.sqrt(abs(P).max(axis=1))
    scale[scale == 0] = 1.0
    scaled = P / scale / scale[:, None]
    for _ in range(12):
        spectrum, axes = np.linalg.eigh(scaled + np.diag(shift * ~unlimited))
        noise = 4 * n * EPS * abs(spectrum).max()
        if spectrum[0] >= -noise:
            kept = spectrum > noise
            R = np.sqrt(spectrum[kept, None]) * axes.T[kept] * scale
            return R, -shift * ~unlimited * scale**2
        shift = max(4 * shift, -1.01 * spectrum[0])
    raise InputError(
        "penalty may be indefinite only on unknowns with limits; "
        "give Integer or Real a low and a high"
    )
