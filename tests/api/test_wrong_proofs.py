"""Inputs on which a careless solver claims something untrue, with their right values."""

import itertools

import numpy as np
import pytest
from exact_oracle import Oracle
from scipy.optimize import LinearConstraint

import binlsq
from binlsq.api import methods


@pytest.mark.parametrize("x0", [None, np.zeros(7)])
def test_one_large_coefficient_in_a_row_of_decimals(x0):
    rng = np.random.default_rng(14)
    A, x = rng.standard_normal((10, 7)).round(1), rng.integers(0, 2, 7)
    x[0] = 1
    b = (A @ x + 0.3 * rng.standard_normal(10)).round(1)
    rule = LinearConstraint(np.array([10**12, 2, 4, 3, 7, 3, 8]) / 100, ub=1e10 + 0.14)
    result = binlsq.solve(A, b, constraints=rule, x0=x0)
    assert (result.status, result.sse) == ("optimal", pytest.approx(5.65))


def test_one_prohibitive_cost():
    rng = np.random.default_rng(1)
    amounts, cost = rng.integers(1, 200, 30), np.r_[1e12, 1e-3 * rng.random(30)[1:]]
    result = binlsq.solve([amounts], [amounts.sum() // 2], cost=cost)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.002521009040780765))


@pytest.mark.parametrize("m", [16, 24, 64])
def test_weights_that_ignore_an_offset(m):
    rng = np.random.default_rng(0)
    A, x, W = rng.integers(-5, 6, (m, 8)), rng.integers(0, 2, 8), np.eye(m) - 1 / m
    assert binlsq.solve(A, A @ x + 1e6, weights=W).lower_bound < 1e-12
    found = binlsq.solutions(A, A @ x + 1e6, max_sse=1e-6, weights=W)
    assert found.complete and found.x.tolist() == [x.tolist()]


def long_amounts(n=12, base=9 * 10**15):
    amounts = [base + int(k) for k in np.random.default_rng(0).integers(0, 3000, n)]
    return amounts, sum(amounts[::2]) + amounts[1]


def misses(amounts, total):
    points = itertools.product((0, 1), repeat=len(amounts))
    return sorted(((sum(itertools.compress(amounts, x)) - total) ** 2, x) for x in points)


@pytest.mark.parametrize("base", [10**13, 9 * 10**15, 10**18])
@pytest.mark.parametrize("off", [0, 7])
def test_long_integers_are_ranked_exactly(base, off):
    amounts, total = long_amounts(base=base)
    truth = misses(amounts, total + off)
    result = binlsq.solve([amounts], [total + off])
    assert (result.status, result.sse, result.lower_bound) == ("optimal", truth[0][0], truth[0][0])
    batch = binlsq.solve_batch(np.array([amounts]), np.array([[total + off]]))
    assert batch.sse.tolist() == [truth[0][0]]
    assert binlsq.solutions([amounts], [total + off], 4).sse.tolist() == [
        sse for sse, _ in truth[:4]
    ]
    sure = binlsq.margins([amounts], [total + off])
    rivals = [next(sse for sse, x in truth if x[i] != sure.x[i]) for i in range(len(amounts))]
    assert sure.complete and (sure.margin + sure.sse).tolist() == rivals


def test_many_long_integers_reach_their_exact_fit():
    amounts, total = long_amounts(n=30)
    result = binlsq.solve([amounts], [total])
    assert result.status == "optimal" and sum(itertools.compress(amounts, result.x)) == total


def test_the_oracle_catches_rounded_integers(monkeypatch):
    monkeypatch.setattr(methods, "judge_exactly", lambda session: None)
    amounts, total = long_amounts(15)
    result = binlsq.solve([amounts], [total])
    assert Oracle([amounts], [total]).sse(result.x.tolist()) > 0 == misses(amounts, total)[0][0]


def test_long_integers_in_rows_and_levels():
    result = binlsq.solve(np.eye(2), [1, 1], constraints=LinearConstraint([2e15, 1000], ub=2e15))
    assert result.sse == 1
    big = 2**60
    result = binlsq.solve([[1, 1]], [2 * big + 4], values=(big, big + 1, big + 3))
    assert result.sse == 0 and sorted(result.x.tolist()) == [big + 1, big + 3]


def test_integers_past_64_bits_are_rounded_with_a_warning():
    with pytest.warns(UserWarning, match="beyond 64 bits"):
        assert binlsq.solve([[2**70, 2**69]], [2**70]).x.tolist() == [1, 0]


@pytest.mark.parametrize("scale", [1e-120, 1e-60, 1e60, 1e120])
def test_detection_at_extreme_scales(scale):
    rng = np.random.default_rng(0)
    H, y = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((6, 4, 4), (6, 4)))
    usual = binlsq.mimo.detect(y, H, 1.0, modulation="qam16", output="llr", llr_clip=None)
    bits = binlsq.mimo.detect(y * scale, H * scale, 1.0, modulation="qam16")
    llrs = binlsq.mimo.detect(
        y * scale, H * scale, 1.0, modulation="qam16", output="llr", llr_clip=None
    )
    assert (bits == (usual > 0)).all()
    assert llrs / scale**2 == pytest.approx(usual, rel=1e-6)
