"""The beam against a literal one, against GPTQ, and on grids of its own for each problem."""

from concurrent.futures import ThreadPoolExecutor

import layers
import numpy as np
import pytest
from oracle import every_point

import binlsq
from binlsq.heuristics.beam import lookahead


def literal_beam(A, b, levels, width):
    """Keep the partial solutions with the least SSE when the other unknowns are free reals."""

    def rest(vector, free):
        return vector - A[:, free] @ np.linalg.lstsq(A[:, free], vector)[0]

    weakest = []
    for _ in range(A.shape[1]):
        left = [j for j in range(A.shape[1]) if j not in weakest]
        weakest.append(left[np.linalg.norm(rest(A[:, left], weakest), axis=0).argmin()])
    kept = [np.zeros(A.shape[1])]
    while weakest:
        unit = np.eye(A.shape[1])[weakest.pop()]
        children = [x + level * unit for x in kept for level in levels]
        kept = sorted(children, key=lambda x: np.linalg.norm(rest(b - A @ x, weakest)))[:width]
    return kept[0]


@pytest.mark.parametrize("levels", [(0, 1), (0, 1, 2, 3), (-1, 0.5, 0.75, 4)])
@pytest.mark.parametrize(("n", "width"), [(9, 1), (9, 5), (70, 2)])
def test_it_makes_the_literal_decisions(levels, n, width):
    rng = np.random.default_rng(n + width)
    A, b = rng.standard_normal((n + 2, n)), rng.standard_normal(n + 2)
    b = b + A @ rng.uniform(0, levels[-1], n)
    given = {"values": levels, "method": "beam", "width": width}
    x = literal_beam(A, b, levels, width)
    assert (binlsq.solve(A, b, **given).x == x).all()
    assert (binlsq.solve_batch(A, [b, 0 * b, b], **given).x[::2] == x).all()


def layer(n=200, rows=40):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2 * n, n)) * np.arange(1, n + 1) ** -0.7 @ rng.standard_normal((n, n))
    return X.T @ X / n + 0.02 * np.eye(n), rng.standard_normal((rows, n))


def test_it_beats_gptq_and_a_wider_one_does_better():
    H, W = layer()
    T, given = layers.on_grid(W, 3), {"weights": H, "values": range(8), "method": "beam"}
    narrow, wide = (binlsq.solve_batch(np.eye(200), T, **given, width=w) for w in (1, 16))
    assert wide.sse == pytest.approx(layers.loss(H, T, wide.x))
    assert (
        wide.sse.sum()
        < 0.93 * narrow.sse.sum()
        < 0.93 * layers.loss(H, T, layers.gptq(H, T, 7)).sum()
    )
    assert (wide.status == "feasible").all() and (wide.lower_bound < wide.sse).all()
    with ThreadPoolExecutor(2) as executor:
        seen = []
        shared = binlsq.solve_batch(
            np.eye(200), T, **given, executor=executor, progress=lambda *s: seen.append(s)
        )
    assert (shared.x == wide.x).all() and seen[-1] == (40, 40)


def test_a_lookahead_of_no_weight_leaves_the_literal_decisions(monkeypatch):
    monkeypatch.setattr(lookahead, "TRUST", 0.0)
    rng = np.random.default_rng(4)
    A = np.eye(132) + 0.1 * rng.standard_normal((132, 132))
    b = A @ rng.uniform(0, 3, 132)
    found = binlsq.solve(A, b, values=range(4), method="beam", width=2)
    assert (found.x == literal_beam(A, b, range(4), 2)).all()


@pytest.mark.parametrize("size", [1.0, 1e-30, 1e30])
def test_looking_ahead_lowers_the_error_and_keeps_the_bound(size, monkeypatch):
    rng, n = np.random.default_rng(5), 400
    X = rng.standard_normal((2 * n, n))
    scale = size * rng.uniform(0.8, 1.2, (30, 4)).repeat(n // 4, 1) * rng.choice([-1, 1], n)
    scale[0, 300] = 0.0
    B = scale * rng.uniform(1, 7, (30, n)) + size
    B[1] = scale[1] * (rng.integers(1, 7, n) + 1e-3 * rng.standard_normal(n)) + size
    given = {"weights": X.T @ X, "values": range(1, 9), "scale": scale, "offset": size}
    ahead = binlsq.solve_batch(np.eye(n), B, **given, method="beam")
    monkeypatch.setattr(lookahead, "TRUST", 0.0)
    plain = binlsq.solve_batch(np.eye(n), B, **given, method="beam")
    assert ahead.sse.sum() < 0.98 * plain.sse.sum()
    assert ahead.lower_bound == pytest.approx(plain.lower_bound, rel=1e-6, abs=0)
    assert np.flatnonzero(ahead.status == "optimal").tolist() == [1]


@pytest.mark.parametrize("method", ["beam", "exact"])
@pytest.mark.parametrize("A", [np.eye(5), np.arange(15.0).reshape(3, 5) % 4])
def test_each_problem_has_its_own_scale_and_offset(method, A):
    rng = np.random.default_rng(1)
    B = rng.standard_normal((4, len(A)))
    scale = rng.uniform(-1, 2, (4, 5))
    offset = rng.standard_normal((4, 1))
    scale[0, 0] = 0.0
    given = {"weights": np.eye(len(A)) + 0.3, "cost": rng.standard_normal(5) * (len(A) < 5)}
    width = {"width": 243} if method == "beam" else {}
    batch = binlsq.solve_batch(
        A, B, values=range(3), scale=scale, offset=offset, method=method, **given, **width
    )
    assert batch.x.dtype == np.int64 and (batch.status == "optimal").all()
    for i in range(4):
        X, sse, objective = every_point(
            A, B[i], [offset[i] + s * np.arange(3) for s in scale[i]], **given
        )
        assert offset[i] + scale[i] * batch.x[i] == pytest.approx(X[0])
        assert (batch.sse[i], batch.objective[i]) == pytest.approx((sse[0], objective[0]))


def test_integers_without_limits():
    rng = np.random.default_rng(2)
    A, x = rng.standard_normal((12, 6)), rng.integers(-(10**5), 10**5, 6)
    for method in ("beam", "dpbb", "pinv", "heuristic"):
        assert (binlsq.solve(A, A @ x + 0.01, values=binlsq.Integer(), method=method).x == x).all()


@pytest.mark.parametrize("n", [30, 400])
@pytest.mark.parametrize("method", ["exact", "heuristic"])
def test_a_search_cut_short_is_no_worse_than_the_papers_method(method, n):
    H, W = layer(n, 3)
    for t in layers.on_grid(W, 4):
        given = {"weights": H, "values": range(16)}
        paper = binlsq.solve(np.eye(n), t, **given, method="dpbb")
        assert binlsq.solve(np.eye(n), t, **given, method=method, node_limit=1).sse <= paper.sse


def test_detection_with_a_wide_beam_is_exact():
    rng = np.random.default_rng(3)
    y = rng.standard_normal((5, 2, 2)) @ [1, 1j]
    H = rng.standard_normal((5, 2, 3, 2)) @ [1, 1j]
    prior = rng.standard_normal((5, 3, 2))
    for channel, known in ((H, None), (H[0], None), (H[0], prior)):
        given = {"modulation": "qpsk", "prior": known, "output": "llr"}
        llrs = binlsq.mimo.detect(y, channel, 0.5, **given, method="beam", width=64)
        assert llrs == pytest.approx(binlsq.mimo.detect(y, channel, 0.5, **given))
