"""Integers without limits, reals, complex levels, covariances, penalties and QUBO."""

import itertools

import jobs
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator
from soak import alone

import binlsq
from binlsq import InputError, Integer, Real
from binlsq.solver import strategies

# Every case's best points lie well inside this.
NEAR = range(-7, 8)
PSK8 = tuple(np.exp(2j * np.pi * np.arange(8) / 8))
MENU = [
    Integer(),
    Integer(0),
    Integer(None, 1),
    Integer(-5000, 2),
    range(-4000, 4000, 2),
    Real(),
    Real(-0.5, 0.25),
    Real(0),
    (0, 1),
    (-1, 0.5, 3),
]


def listed(domain):
    if isinstance(domain, Integer):
        return [k for k in NEAR if domain.ends[0] <= k <= domain.ends[1]]
    return [k for k in NEAR if k in domain] if isinstance(domain, range) else domain


def every_point(A, b, values, cost=None, penalty=None, constraints=None):
    """(objective, SSE, x) for each choice of the discrete unknowns, best first."""
    n, real = A.shape[1], np.array([isinstance(own, Real) for own in values])
    cost = np.zeros(n) if cost is None else cost
    P = np.zeros((n, n)) if penalty is None else penalty
    X = np.array(
        list(
            itertools.product(
                *([0.0] if r else listed(v) for r, v in zip(real, values, strict=True))
            )
        )
    )
    if real.any():  # There is one, so its best value is a clipped vertex.
        (j,), H = np.flatnonzero(real), A.T @ A + P
        low, high = np.tile(values[j].ends, (len(X), 1)).T.astype(float)
        if constraints is not None:
            high = np.minimum(high, (constraints.ub - X @ constraints.A[0]) / constraints.A[0, j])
        X[:, j] = np.minimum(
            np.maximum((b @ A[:, j] - cost[j] / 2 - X @ H[j]) / H[j, j], low), high
        )
        X = X[low <= high]
    elif constraints is not None:
        X = X[X @ constraints.A[0] <= constraints.ub]
    sse = (abs(X @ A.T - b) ** 2).sum(axis=1)
    objective = sse + X.real @ cost + ((X.conj() @ P) * X).real.sum(axis=1)
    order = objective.argsort()
    return objective[order], sse[order], X[order], real


def mixed(seed):
    rng, options = np.random.default_rng(seed), {}
    values = [MENU[i] for i in rng.choice([0, 0, 1, 2, 3, 4, 8, 9], 3)]
    values[rng.integers(3)] = MENU[rng.integers(8)]
    A = np.linalg.qr(rng.standard_normal((5, 3)))[0] @ (
        np.eye(3) + 0.25 * rng.uniform(-1, 1, (3, 3))
    )
    if seed % 2:
        options["cost"] = rng.uniform(-1, 1, 3)
    if seed % 3 == 0:
        options["penalty"] = 0.3 * np.outer(*[rng.standard_normal(3)] * 2)
    if seed % 5 < 2:
        options["constraints"] = LinearConstraint(rng.integers(1, 3, 3), ub=rng.integers(2, 5))
    return (
        A,
        A @ rng.uniform(-2, 2, 3) + 0.2 * rng.standard_normal(5),
        {"values": values, **options},
    )


@pytest.mark.parametrize("seed", range(60))
def test_mixed_unknowns_agree_with_exhaustive_search(seed):
    A, b, options = mixed(seed)
    objective, sse, X, real = every_point(A, b, **options)
    for result in (
        binlsq.solve(A, b, **options),
        binlsq.solve_batch(A, [b, b], **options, workers=1)[1],
    ):
        assert result.status == "optimal"
        assert (result.objective, result.sse) == pytest.approx((objective[0], sse[0]), abs=1e-5)
        assert result.x == pytest.approx(X[0], abs=1e-4)
    assert binlsq.solve(A, b, **options, x0=result.x).objective == pytest.approx(result.objective)
    best = binlsq.solutions(A, b, 3, **options)
    assert best.complete and best.objective == pytest.approx(objective[:3], abs=1e-5)
    limit = np.sort(sse)[2:4].mean()
    within = binlsq.solutions(A, b, max_sse=limit, **options)
    assert within.complete and within.objective == pytest.approx(objective[sse <= limit], abs=1e-5)
    sure = binlsq.margins(A, b, **options)
    rises = [
        np.nan if real[i] else objective[X[:, i] != X[0, i]].min(initial=np.inf) - objective[0]
        for i in range(3)
    ]
    assert sure.complete and sure.margin == pytest.approx(rises, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("row", strategies.INTERVALS, ids=lambda row: row.name)
def test_each_row_for_intervals_alone_claims_nothing_false(row, monkeypatch):
    monkeypatch.setattr(strategies, "INTERVALS", [row])
    proved = 0
    for seed in range(60, 140):
        A, b, options = mixed(seed)
        best, start = (every_point(A, b, **options)[k][place] for k, place in ((0, 0), (2, 5)))
        result = binlsq.solve(A, b, **options, x0=start)
        assert result.lower_bound - 1e-6 <= best <= result.objective + 1e-6
        proved += result.status == "optimal" and result.stages[-1].name != "quick search"
        proved += row.name == "listed ranges" and result.status == "optimal"
    assert proved >= 10


def test_reals_alone_are_bounded_least_squares():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((12, 6)), 3 * rng.standard_normal(12)
    for domain in (Real(), Real(0), Real(-0.3, 0.4)):
        result = binlsq.solve(A, b, values=domain)
        peer = scipy.optimize.lsq_linear(A, b, domain.ends, "bvls")
        assert result.status == "optimal" and result.x == pytest.approx(peer.x, abs=1e-6)


@pytest.mark.parametrize("satellites", [4, 6, 11])
def test_ambiguities_are_the_same_by_each_road(satellites):
    estimate, Q = jobs.ambiguities(0, satellites)
    identity, near = np.eye(len(Q)), np.rint(estimate)
    best = binlsq.solutions(identity, estimate, 2, covariance=Q, values=Integer())
    watched = binlsq.solutions(
        identity, estimate, 2, covariance=Q, values=Integer(), node_limit=10**9
    )
    assert best.complete and best.x.dtype == np.int64 and (best.x == watched.x).all()
    assert best.sse == pytest.approx([e @ np.linalg.solve(Q, e) for e in best.x - estimate])
    if satellites == 4:
        boxed = binlsq.solutions(
            identity, estimate - near, 2, weights=np.linalg.inv(Q), values=range(-200, 200)
        )
        assert (boxed.x + near == best.x).all()


def test_sixteen_bit_taps_are_proved_when_the_limits_cut():
    A, b, _ = jobs.JOBS["filter_taps"](0)
    result = binlsq.solve(A / 256, b, values=range(-(2**15), 2**15))
    relaxed = scipy.optimize.lsq_linear(A / 256, b, (-(2**15), 2**15 - 1), "bvls")
    assert result.status == "optimal" and result.x.max() == 2**15 - 1 and result.nodes < 10**5
    assert 0 < result.sse - 2 * relaxed.cost < 1e-6


def test_dependent_columns_without_limits_are_refused_or_answered():
    with pytest.raises(InputError, match="does not determine"):
        binlsq.solve([[1, 2**0.5]], [0.3], values=Integer())
    assert binlsq.solve([[6, 10, 15]], [29], values=Integer(0)).sse == 1
    assert binlsq.solve([[1, 1], [2, 2]], [1, 2], values=Real()).sse == pytest.approx(0)
    with pytest.raises(InputError, match="without end"):
        binlsq.solve([[1, 0]], [1], values=Integer(), cost=[0, 1])


@pytest.mark.parametrize("levels", [(1, 1j, -1, -1j), PSK8, (0, 1 + 1j, 3), (2j, 5j)])
def test_complex_levels(levels):
    rng = np.random.default_rng(len(levels))
    A, b = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((4, 3), (4,)))
    objective, _, X, _ = every_point(A, b, [levels] * 3)
    result = binlsq.solve(A, b, values=levels)
    assert result.status == "optimal" and (result.x == X[0]).all()
    assert (binlsq.solve_batch(A, [b], values=levels).x == X[0]).all()
    assert binlsq.solutions(A, b, 4, values=levels).sse == pytest.approx(objective[:4])
    rises = [objective[X[:, i] != X[0, i]].min() - objective[0] for i in range(3)]
    assert binlsq.margins(A, b, values=levels).margin == pytest.approx(rises)


@pytest.mark.parametrize("seed", range(12))
def test_an_indefinite_penalty(seed):
    rng, levels = np.random.default_rng(seed), [(0, 1), (-1, 0, 1, 2), (0, 0.5, 3)][seed % 3]
    n = 12 if len(levels) == 2 else 5
    A, b, P = rng.standard_normal((3, n)), rng.standard_normal(3), rng.standard_normal((n, n))
    P = np.triu(P * (rng.random((n, n)) < [1, 0.2][seed % 2]))
    objective, sse, X, _ = every_point(A, b, [levels] * n, penalty=P + P.T)
    given = {"values": levels, "penalty": [np.array, sp.csr_array][seed % 2](P + P.T)}
    for result in (
        binlsq.solve(A, b, **given),
        binlsq.solve(A, b, **given, method="beam", width=5000),
    ):
        assert result.status == "optimal" and (result.x == X[0]).all()
        assert (result.objective, result.sse) == pytest.approx((objective[0], sse[0]))
    for row in strategies.STRATEGIES:
        result, _ = alone(row, A, b, given)
        assert result.lower_bound <= objective[0] + 1e-9 <= result.objective + 2e-9, row.name
    batch = binlsq.solve_batch(A, [b], **given, method="beam", width=2)
    assert batch.lower_bound[0] <= objective[0] + 1e-9 <= batch.objective[0] + 2e-9


def test_a_penalty_that_falls_without_limit_is_refused():
    with pytest.raises(InputError, match="indefinite only on unknowns with limits"):
        binlsq.solve(np.eye(2), [1, 1], values=Integer(), penalty=-2 * np.eye(2))


@pytest.mark.parametrize("shape", [5, (1,), (3, 4), (2, 3, 4)])
def test_smoothness_sums_the_squared_steps(shape):
    image = np.random.default_rng(0).standard_normal(shape)
    steps = sum((np.diff(image, axis=axis) ** 2).sum() for axis in range(image.ndim))
    assert image.ravel() @ binlsq.smoothness(shape, 2.5) @ image.ravel() == pytest.approx(
        2.5 * steps
    )


def test_qubo_as_a_matrix_and_as_a_dict():
    Q = np.random.default_rng(0).integers(-9, 10, (10, 10))
    X = np.array(list(itertools.product((0, 1), repeat=10)))
    least = ((X @ Q) * X).sum(axis=1).min()
    named = {("abcdefghij"[i], "abcdefghij"[j]): value for (i, j), value in np.ndenumerate(Q)}
    for form in (Q, sp.coo_array(Q), dict(np.ndenumerate(Q)), named):
        result = binlsq.solve_qubo(form)
        assert (result.status, result.objective, result.lower_bound) == ("optimal", least, least)
        assert result.x @ Q @ result.x == least


def test_triangles_close_a_hard_qubo_in_few_nodes(monkeypatch):
    monkeypatch.setattr(strategies.settings, "BEFORE_TRIANGLES", 2e7)
    result = binlsq.solve_qubo(jobs.qubo(1, 150, 0.3), workers=1)
    assert (result.status, result.stages[-1].name) == ("optimal", "triangles")
    assert result.nodes < 2 * 10**7


def test_a_covariance_is_the_inverse_of_weights_and_an_operator_is_probed():
    rng = np.random.default_rng(0)
    A, b, root = rng.standard_normal((9, 7)), rng.standard_normal(9), rng.standard_normal((9, 9))
    C = root @ root.T + np.eye(9)
    for covariance, weights in ((C, np.linalg.inv(C)), (C.diagonal(), 1 / C.diagonal())):
        expected = binlsq.solve(A, b, weights=weights).sse
        assert binlsq.solve(aslinearoperator(A), b, covariance=covariance).sse == pytest.approx(
            expected
        )
        assert binlsq.solve_batch([A, A], b, covariance=covariance).sse == pytest.approx(
            [expected] * 2
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariance": np.ones((2, 2))}, "positive definite"),
        ({"covariance": [1, 1], "weights": [1, 1]}, "not both"),
        ({"penalty": [[0, 1], [0, 0]]}, "symmetric"),
        ({"penalty": np.eye(3)}, "2x2"),
        ({"values": [0, None]}, "not a number"),
        ({"values": Integer(), "ones": 1}, "ones needs"),
        ({"values": (1j, 1), "constraints": LinearConstraint([1, 1], 0, 1)}, "complex"),
        ({"width": 3}, "'beam' can"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(InputError, match=words):
        binlsq.solve(np.eye(2), np.ones(2), **options)
