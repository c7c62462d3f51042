"""Small problems with each structure that a method looks for, in numbers of very mixed sizes."""

import numpy as np
import scipy.sparse as sp
from oracle import KINDS, awkward
from scipy.optimize import LinearConstraint


def mixed(rng, *shape, decades=6):
    return rng.standard_normal(shape) * 10.0 ** rng.integers(-decades, decades + 1, shape)


def noisy(rng, A, levels=(0, 1)):
    noise = rng.choice([0, 1e-9, 0.3, 0.3, 2]) * rng.standard_normal(A.shape[0])
    return A @ rng.choice(levels, A.shape[1]) + noise


def anything(rng):
    return *awkward(KINDS[rng.integers(len(KINDS))], rng, rng.integers(1, 9)), {}


def near_ties(rng):
    A, b = awkward("ties", rng, rng.integers(2, 9))
    return A + 10.0 ** -rng.integers(6, 14) * rng.standard_normal(A.shape), b, {}


def band(rng):
    n, taps = rng.integers(6, 11), rng.standard_normal(rng.integers(1, 4))
    A = sp.diags_array(taps, offsets=range(0, -len(taps), -1), shape=(n + 2, n)).tocsc()
    return A, noisy(rng, A), {}


def graph(rng):
    """Edges that attract, perhaps after complementing, or that do as they like."""
    n = rng.integers(6, 11)
    ends = np.array([rng.choice(n, 2, replace=False) for _ in range(rng.integers(3, 2 * n))])
    edges = np.zeros((len(ends), n))
    edges[np.arange(len(ends))[:, None], ends] = np.c_[
        np.ones(len(ends)), rng.choice([-1, rng.choice([-1, 1])], len(ends))
    ]
    A = np.vstack([np.eye(n), edges * rng.choice([1, 0.5, 3], (len(ends), 1))]) * rng.choice(
        [-1, 1], n
    )
    return sp.csc_array(A), np.r_[rng.random(n) * A.diagonal(), np.zeros(len(ends))], {}


def amounts(rng):
    A = rng.integers(
        1, 10 ** rng.integers(1, 9), (rng.integers(1, 3), rng.integers(5, 11))
    ) / rng.choice([1, 100])
    return A, A @ rng.integers(0, 2, A.shape[1]) + rng.choice([0, 0.5, 3]), {}


def counts(rng):
    A = (rng.random((rng.integers(2, 7), rng.integers(4, 10))) < 0.4) * rng.choice([1, 1, 0.1])
    return sp.csc_array(A), noisy(rng, A).round(rng.choice([0, 1, 9])), {}


def lattice(rng):
    n, levels = rng.integers(1, 4), rng.choice([1, 1, 0.5]) * np.arange(-3, rng.integers(2, 7))
    A = rng.standard_normal((n + 1, n)) @ rng.integers(-3, 4, (n, n)) + 0.1 * np.eye(n + 1, n)
    return A, noisy(rng, A, np.r_[levels, 9]), {"values": tuple(levels)}


def census(rng):
    A = rng.poisson(1.0, (rng.integers(1, 4), 5)).astype(float)
    return A, noisy(rng, A, range(3)).round(1), {"values": (0, 1, 2)}


def groups(rng):
    """Items in groups, with the unknowns and the rows in any order and scale."""
    count, items = [(2, 3), (2, 4), (2, 5), (3, 3)][rng.integers(4)]
    features = rng.normal(3, 2, (rng.integers(1, 3), items)).round(rng.choice([0, 1, 12]))
    gains = rng.choice([1, rng.choice([1, -2, 0.3])], count * len(features))
    A = gains[:, None] * np.kron(np.eye(count), features)
    b = gains * (
        np.tile(features.sum(axis=1) / count, count)
        + rng.choice([0, 0, 2]) * rng.standard_normal(len(A))
    )
    rules = [LinearConstraint(np.kron(np.ones(count), np.eye(items)), rng.choice([0, 1, 1]), 1)]
    if rng.random() < 0.6:
        least = items // count - rng.choice([0, 0, 1])
        rules.append(
            LinearConstraint(
                np.kron(np.eye(count), np.ones(items)), least, rng.choice([least, least + 1])
            )
        )
    rows, columns = rng.permutation(len(A)), rng.permutation(count * items)
    rules = [
        LinearConstraint(0.1 * rule.A[:, columns], 0.1 * rule.lb, 0.1 * rule.ub) for rule in rules
    ]
    return sp.csc_array(A[rows][:, columns]), b[rows], {"constraints": rules}


def table(rng):
    A = np.diag(rng.choice([1, 1, 2.5], 9))
    sums = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])
    least = rng.integers(0, 3, 6) if rng.random() < 0.3 else np.ones(6)
    return (
        A,
        rng.random(9),
        {"constraints": [LinearConstraint(sums, least, least + rng.integers(0, 2))]},
    )


FAMILIES = (
    anything,
    anything,
    anything,
    near_ties,
    band,
    graph,
    amounts,
    counts,
    lattice,
    census,
    groups,
    table,
)


def problem(seed):
    """A, b and the options of `solve`."""
    rng = np.random.default_rng(seed)
    A, b, options = FAMILIES[rng.integers(len(FAMILIES))](rng)
    if rng.random() < 0.35:
        return A, b, options
    (m, n), typical = A.shape, float(abs(A).mean()) ** 2
    if not options and rng.random() < 0.35:
        menu = [
            (0, 1),
            (-1, 1),
            (0.25, 2.0),
            (100, 101),
            (1e6, 1e6 + 1),
            (0, 1e-4),
            (5,),
            (-3, 0, 1),
        ]
        picks = [menu[i] for i in rng.integers(0, len(menu) - (n > 6), n)]
        options["values"] = picks if rng.random() < 0.5 else [picks[0]] * n
        b = b + A @ np.array([own[0] for own in options["values"]]) * rng.integers(2)
    elif not options and rng.random() < 0.2:
        options["ones"] = (int(least := rng.integers(0, n + 1)), int(least + rng.integers(0, 2)))
    if rng.random() < 0.25:
        options["weights"], b = _weights(rng, m, b)
    if rng.random() < 0.35:
        options["cost"] = typical * mixed(rng, n, decades=rng.choice([0, 0, 3, 8]))
        if rng.random() < 0.2:
            options["cost"] = typical * np.r_[1e12, 1e-3 * rng.random(n - 1)]
    if rng.random() < 0.35:
        values = options.get("values", (0, 1))
        x = [rng.choice(own) for own in (values if np.iterable(values[0]) else [values] * n)]
        options["constraints"] = [*options.get("constraints", ()), _rows(rng, np.array(x, float))]
    return A, b, options


def _weights(rng, m, b):
    kind = rng.integers(4)
    if kind < 2:
        return abs(mixed(rng, m, decades=4 * kind)) * (rng.random(m) < 0.9), b
    if kind == 2:
        root = rng.integers(-3, 4, (m, rng.integers(1, m + 3)))
        return (root @ root.T).astype(float), b
    return m * np.eye(m) - 1, b + rng.choice([1, 1e6]) * abs(b).max()  # An offset is ignored.


def _rows(rng, x):
    """Rows that x meets exactly or nearly, of small integers, of cents, or with one big M."""
    rows = rng.integers(-9, 10, (rng.integers(1, 4), len(x))) * (rng.random(len(x)) < 0.8)
    if rng.random() < 0.4:
        rows[0, rng.integers(len(x))] = 10 ** rng.integers(6, 15)
    rows = rows / (unit := rng.choice([1, 1, 100, 3e7]))
    met = rows @ x + rng.choice([0, 0, 0, 1], len(rows)) / unit
    below, above = rng.choice([0, 0, 3, np.inf], (2, len(rows))) / unit
    return LinearConstraint(rows, met - below, met + above)
