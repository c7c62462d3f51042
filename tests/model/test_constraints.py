"""Constraints on problems too large to enumerate, and misshapen ones."""

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import LinearConstraint

import binlsq

N = 60
EVERY = np.ones(N)


def noisy(seed=0):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((N + 10, N)), rng.integers(0, 2, N)
    return A, A @ x + rng.standard_normal(N + 10), x


def pairs(*joined):
    rows = np.zeros((len(joined), N))
    for row, pair in zip(rows, joined, strict=True):
        row[list(pair)] = 1
    return rows


TRIANGLE = pairs((3, 20), (20, 41), (3, 41))
CONTRADICTIONS = {
    "two counts": {"ones": 30, "constraints": LinearConstraint(EVERY, 31, np.inf)},
    "two ranges": {"ones": (0, 30), "constraints": LinearConstraint(EVERY, 31, 40)},
    "too many": {"ones": N + 1},
    "crossed limits": {"constraints": LinearConstraint(EVERY, 5, 4)},
    "fraction": {"constraints": LinearConstraint(EVERY, 30.2, 30.8)},
    "parity": {"constraints": LinearConstraint(2 * EVERY, 61, 61)},
    "parity of signs": {"values": (-1, 1), "constraints": LinearConstraint(EVERY, 1, 1)},
    "odd cycle": {"ones": 30, "constraints": LinearConstraint(TRIANGLE, 1, 1)},
    "odd cycle of inequalities": {
        "ones": 30,
        "constraints": [LinearConstraint(TRIANGLE, 1, np.inf), LinearConstraint(TRIANGLE, -9, 1)],
    },
    "halves": {
        "constraints": LinearConstraint(
            [EVERY, np.where(np.arange(N) < 30, 1, -1)], [30, 1], [30, 1]
        )
    },
    "empty row": {"constraints": LinearConstraint(np.zeros(N), 1, 2)},
}


@pytest.mark.parametrize("name", CONTRADICTIONS)
def test_a_contradiction_is_refuted_without_enumerating(name):
    A, b, _ = noisy()
    result = binlsq.solve(A, b, node_limit=10**8, workers=1, **CONTRADICTIONS[name])
    assert (result.status, result.x, result.lower_bound) == ("infeasible", None, np.inf)


def test_one_of_each_group_equals_a_search_over_the_groups():
    rng = np.random.default_rng(1)
    A, b = rng.standard_normal((40, N)), 3 * rng.standard_normal(40)
    groups = scipy.sparse.kron(scipy.sparse.eye_array(4), np.ones((1, 15)))
    result = binlsq.solve(A, b, constraints=LinearConstraint(groups, 1, 1))
    first, second, third, fourth = A.T.reshape(4, 15, 40)
    fits = first[:, None, None, None] + second[:, None, None] + third[:, None] + fourth
    assert result.status == "optimal"
    assert result.sse == pytest.approx(((fits - b) ** 2).sum(axis=-1).min())


def test_equalities_with_large_coefficients_get_an_allowed_point():
    A, b, x = noisy(2)
    rows = np.random.default_rng(3).integers(0, 1000, (3, N))
    result = binlsq.solve(
        A, -b, constraints=LinearConstraint(rows, rows @ x, rows @ x), node_limit=3e7
    )
    assert (rows @ result.x == rows @ x).all()


def test_decimal_coefficients_meet_their_sum():
    result = binlsq.solve(np.eye(2), [0, 0], constraints=LinearConstraint([0.1, 0.2], 0.3, 0.3))
    assert result.x.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ones": -1}, "ones must be a count"),
        ({"ones": 1.5}, "ones must be a count"),
        ({"ones": (1, 2, 3)}, "ones must be a count"),
        ({"ones": 1, "values": (0, 1, 2)}, "needs two levels"),
        ({"constraints": np.ones((1, 3))}, "LinearConstraint"),
        ({"constraints": LinearConstraint(np.ones(4), 0, 1)}, "must have 3 columns"),
        ({"constraints": LinearConstraint([1, np.nan, 1], 0, 1)}, r"A\[0, 1\] is NaN"),
        ({"constraints": LinearConstraint(np.ones(3), np.nan, 1)}, "lb holds NaN"),
        ({"ones": 1, "x0": [1, 1, 0]}, "x0 does not meet"),
    ],
)
def test_a_misshapen_constraint_is_named(options, cause):
    with pytest.raises(binlsq.InputError, match=cause):
        binlsq.solve(np.eye(3), np.ones(3), **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-300, 1e-200, 1e200, 1e300])
def test_the_scale_of_a_row_does_not_matter(scale):
    rng = np.random.default_rng(0)
    A, b, rows = rng.standard_normal((2, 24)), rng.standard_normal(2), rng.integers(-2, 3, (3, 24))
    plain = binlsq.solve(A, b, constraints=LinearConstraint(rows, 1, 2))
    scaled = binlsq.solve(A, b, constraints=LinearConstraint(rows * scale, scale, 2 * scale))
    assert scaled.status == "optimal" and scaled.x.tolist() == plain.x.tolist()
