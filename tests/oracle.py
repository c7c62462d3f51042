"""Exhaustive search, written without the package, and the problems that try a solver hardest."""

import itertools

import numpy as np


def every_point(A, b, values=(0, 1), weights=None, cost=None, ones=None, constraints=()):
    """All allowed x with their SSE and objective, best first, in extended precision."""
    A = A.toarray() if hasattr(A, "toarray") else np.asarray(A)
    each = values if np.iterable(values[0]) else [values] * A.shape[1]
    X = np.array(list(itertools.product(*each)), dtype=float)
    if ones is not None:
        least, most = ones if np.iterable(ones) else (ones, ones)
        count = (X == 1).sum(axis=1)
        X = X[(least <= count) & (count <= most)]
    for row in constraints if isinstance(constraints, list | tuple) else [constraints]:
        activity = (row.A @ X.T).T
        X = X[((activity >= row.lb - 1e-11) & (activity <= row.ub + 1e-11)).all(axis=1)]
    residual = X.astype(np.longdouble) @ A.T - np.asarray(b)
    W = np.ones(len(A)) if weights is None else np.asarray(weights)
    weighted = residual * W if W.ndim == 1 else residual @ W.T
    sse = (residual.conj() * weighted).real.sum(axis=1)
    objective = sse if cost is None else sse + X @ np.asarray(cost)
    order = np.argsort(objective, kind="stable")
    return X[order], sse[order].astype(float), objective[order].astype(float)


def allowance(A, b, objective, values=(0, 1), weights=None, cost=None, **_):
    """How far below `objective` the true optimum may lie when the status is `optimal`."""
    A = A.toarray() if hasattr(A, "toarray") else np.asarray(A)
    each = values if np.iterable(values[0]) else [values]
    reach = max(abs(level) for own in each for level in own)
    gain = 1.0 if weights is None else np.sqrt(np.abs(weights).max() * len(A))
    least = (
        np.zeros(1)
        if cost is None
        else np.array([min(c * np.array(own)) for c, own in zip(cost, itertools.cycle(each))])
    )
    norm, price = np.sqrt(max(objective - least.sum(), 0.0)), np.abs(least).sum()
    slack = 1e-9 * norm + 1e-12 * gain * (np.linalg.norm(A) * reach + np.linalg.norm(b))
    return 2 * norm * slack + slack**2 + 1e-12 * price


KINDS = (
    "tall",
    "exact fit",
    "far off",
    "wide",
    "low rank",
    "ties",
    "zero column",
    "scaled columns",
    "huge",
    "tiny",
    "vandermonde",
    "cents",
    "banded",
    "complex",
)


def awkward(kind, rng, n):
    """A and b of one of the KINDS, with n unknowns."""
    m, noise = n + 3, 0.7
    A = rng.standard_normal((m, n))
    if kind == "exact fit":
        noise = 0.0
    elif kind == "far off":
        noise = 30.0
    elif kind == "wide":
        A, noise = A[: rng.integers(1, max(n, 2))], rng.choice([0.0, 0.3])
    elif kind == "low rank":
        A = A[:, :2] @ rng.standard_normal((min(n, 2), n))
    elif kind == "ties":
        A = rng.integers(-1, 2, (4, 3))[:, rng.integers(0, 3, n)].astype(float)
        return A, rng.integers(-4, 5, 4) / 2
    elif kind == "zero column":
        A[:, rng.integers(0, n, 2)] = 0
    elif kind == "scaled columns":
        A, noise = A * rng.permutation(np.logspace(-6, 6, n)), rng.choice([0.0, 1e-6, 1.0])
    elif kind == "vandermonde":
        A, noise = np.vander(np.linspace(0.5, 1, m), n), rng.choice([0.0, 1e-9, 1e-4])
    elif kind == "cents":
        A, noise = 1e7 + rng.integers(0, 500, (rng.integers(1, 4), n)) / 100, 0.02
    elif kind == "banded":
        A = np.triu(np.tril(A), -2)
    elif kind == "complex":
        A = A + 1j * rng.standard_normal((m, n))
    b = A @ rng.integers(0, 2, n) + noise * rng.standard_normal(len(A))
    scale = {"huge": 1e120, "tiny": 1e-120}.get(kind, 1.0)
    return A * scale, b * scale


def options_for(A, rng, many_levels):
    """A random mix of levels, weights, cost and constraints for A."""
    from scipy.optimize import LinearConstraint

    (m, n), options = A.shape, {}
    if many_levels:
        menu = [(0, 1), (-1, 1), (-3, -1, 1, 3), (0, 1, 2), (0.25, 0.5, 2.0), (5,), (100, 101)]
        picks = [menu[i] for i in rng.integers(0, len(menu), n)]
        options["values"] = picks if rng.random() < 0.5 else picks[0]
    elif rng.random() < 0.4:
        count = int(rng.integers(0, n + 1))
        options["ones"] = count if rng.random() < 0.5 else (count // 2, count)
    if rng.random() < 0.3:
        root = rng.standard_normal((m, m))
        options["weights"] = root @ root.T + np.eye(m) if rng.random() < 0.4 else rng.random(m)
    if rng.random() < 0.4:
        options["cost"] = rng.standard_normal(n) * np.abs(A).mean() ** 2 * rng.choice([0.1, 10])
    if rng.random() < 0.4:
        rows = rng.integers(-2, 3, (rng.integers(1, 4), n)) * rng.choice([1, 0.1])
        values = options.get("values", (0, 1))
        each = values if np.iterable(values[0]) else [values] * n
        met = rows @ [rng.choice(own) for own in each] + rng.choice([0, 0, 0, 1], len(rows))
        below, above = rng.choice([0, 0, 1, np.inf], (2, len(rows)))
        options["constraints"] = LinearConstraint(rows, met - below, met + above)
    return options
