"""`dpbb` and `pinv` against the paper: its printed results, and its steps taken literally."""

import numpy as np
import pytest
from literal import fractions, literal_dpbb, noisy_problems, pseudo_inverse, tied_problems
from oracle import every_point

import binlsq
from binlsq.examples import paper


@pytest.mark.parametrize("problems", [noisy_problems, tied_problems])
def test_dpbb_makes_the_literal_decisions(problems):
    for A, b in problems(200):
        x = literal_dpbb(A, b)[0]
        assert binlsq.solve(A, b, method="dpbb").x.tolist() == x


def test_dpbb_claims_optimal_only_when_it_is():
    claims = 0
    for A, b in noisy_problems(200):
        result = binlsq.solve(A, b, method="dpbb")
        best = every_point(A, b)[1][0]
        assert result.lower_bound <= best + 1e-12
        if result.status == "optimal":
            claims += 1
            assert result.sse == pytest.approx(best, abs=1e-12)
    assert claims > 50


def test_pinv_is_equation_9_rounded():
    for A, b in noisy_problems(100):
        real = pseudo_inverse(fractions(A)) @ fractions(b)
        assert binlsq.solve(A, b, method="pinv").x.tolist() == (real > 0.5).tolist()


@pytest.mark.parametrize("method", ["dpbb", "pinv"])
@pytest.mark.parametrize("number", [1, 2])
def test_without_noise_both_methods_are_exact(method, number):
    example = paper(number)
    result = binlsq.solve(example.A, example.A @ example.x, method=method)
    assert result.x.tolist() == example.x.tolist()
    assert method == "pinv" or result.status == "optimal"


def test_on_example_2_dpbb_succeeds_where_the_pseudo_inverse_fails():
    example = paper(2)
    assert (binlsq.solve(example.A, example.b, method="dpbb").x == example.x).all()
    assert (binlsq.solve(example.A, example.b, method="pinv").x != example.x).any()


def test_the_counter_example():
    A, b = [[1, 0], [0, 0], [2, 1]], [2, 0, 0]
    greedy, exact = binlsq.solve(A, b, method="dpbb"), binlsq.solve(A, b)
    assert (greedy.x.tolist(), greedy.sse, greedy.status) == ([1, 0], 5, "feasible")
    assert (exact.x.tolist(), exact.sse, exact.status) == ([0, 0], 4, "optimal")


@pytest.mark.parametrize(("A", "cause"), [(np.eye(2, 3), "wide"), (np.ones((3, 2)), "rank")])
def test_dpbb_refuses_what_the_paper_excludes(A, cause):
    with pytest.raises(binlsq.InputError, match=cause):
        binlsq.solve(A, np.ones(len(A)), method="dpbb")
