"""`trace` against the paper's printed tables, and against its steps in exact fractions."""

from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.sparse
from literal import literal_dpbb, noisy_problems, tied_problems
from numpy.testing import assert_allclose

import binlsq
from binlsq.examples import paper


def printed(actual, text, atol=1.1e-4):
    assert_allclose(np.array(actual, float).ravel(), np.array(text.split(), float), atol=atol)


@pytest.mark.parametrize("digits", [None, 100])
def test_example_1_gives_the_printed_tables(digits):
    trace = binlsq.trace(paper(1).A, paper(1).b, digits)
    first, second, third = trace.steps
    assert trace.x.tolist() == [1, 0, 1]
    printed([step.sse for step in trace.steps], "1.8389 0 0 2.0833 3.7500 0")
    printed(
        first.pseudo_inverse,
        """.22472 .28360 .13527 -.16360 -.32 -.16360 .13527 .28360 .22472 .16
           .02472 -.16360 -.06472 .28360 .47999 .28360 -.06472 -.16360 .02472 .16""",
    )
    printed(first.remaining, ".410034 1.41003 0 1", atol=1e-5)
    printed(first.estimate[0], "1.2937 .4030 .2763 .9620 1.41 .9620 .2763 .4030 1.2937 1.82")
    printed(first.error[0], ".1745 .6924 .8191 .5062 .1025 -.0962 -.1557 -.2824 -.4279 -.3075")
    printed(second.pseudo_inverse, ".174536 .0254645 .0254645 .174536 .266666 " * 2, atol=1e-6)
    printed(second.remaining, "1 .33333")
    printed(second.state[1], "-.25 -.5590 -.2499 .5590 1 .5590 -.2499 -.5590 -.25 0")
    printed(second.estimate[1], ".2181 .0318 .0318 .2181 .3333 " * 2)
    printed(second.error[1], "-.4681 -.5908 -.2818 .3408 .6666 .3408 -.2818 -.5908 -.4681 -.3333")
    printed(third.error[0], ".6545 .0954 .0954 .6545 1 " * 2)
    assert third.pseudo_inverse.shape == (0, 10)


def test_example_2_gives_the_rows_that_the_printed_noise_determines():
    example, ends = paper(2), [*range(5), *range(15, 20)]
    trace = binlsq.trace(example.A, example.b)
    assert trace.x.tolist() == example.x.tolist()
    printed(
        trace.steps[0].state[1][ends[:5] + ends[6:]],
        "3.2510 2.7159 1.2344 -.2168 -.7199 -.1588 -1.0568 -.3969 1.4050",
        atol=2e-4,
    )
    printed(
        trace.steps[-1].error[1][ends],
        "-.8655 -.7906 -.6186 -.4897 -.4352 .0746 .0864 -.0112 .0269 .0970",
        atol=2e-4,
    )


def test_example_2s_printed_estimate_follows_from_its_printed_remaining_variables():
    remaining = [-1.1691, 0.8434, 0.9172, -3.8932, 3.3059, 0.9510, 1.0410, 6.3035, -1.6104]
    step = binlsq.trace(paper(2).A, paper(2).A[:, 1:] @ remaining).steps[0]
    assert_allclose(step.remaining[0], remaining)
    printed(step.estimate[0][:5], "3.5247 3.3303 2.0153 .6732 .2523", atol=5e-4)
    printed(step.estimate[0][-5:], ".4727 -1.1037 -1.8154 -.9981 1.1239", atol=5e-4)


@pytest.mark.parametrize("digits", [None, 40])
def test_steps_are_the_literal_ones_and_ties_go_to_zero(digits):
    ties = 0
    for A, b in [*noisy_problems(30), *tied_problems(150)]:
        x, sses = literal_dpbb(A, b)
        trace = binlsq.trace(A, b, digits)
        assert trace.x.tolist() == x
        found = np.array([step.sse for step in trace.steps], float)
        assert_allclose(found, np.array(sses, float), rtol=1e-9, atol=1e-20)
        ties += sum(zero == one for zero, one in sses)
    assert ties > 50


def test_a_hundred_digits_are_right():
    A = [["0.1", "0.7"], ["1e-1", "-0.3"], ["2.5", "0.9"]]
    b = ["0.3", "0.123456789012345678901234567890123456789", "3"]
    before = mpmath.mp.dps
    trace = binlsq.trace(A, b, digits=100)
    assert mpmath.mp.dps == before
    for step, exact in zip(trace.steps, literal_dpbb(A, b)[1], strict=True):
        for found, wanted in zip(step.sse, exact, strict=True):
            assert abs(Fraction(str(found)) / wanted - 1) < Fraction(1, 10**96)


@pytest.mark.parametrize("kind", [str, Decimal, Fraction])
def test_digits_that_a_float_would_lose_decide(kind):
    for b, x in (("0.05", 0), ("0.05" + "0" * 60 + "1", 1)):
        assert binlsq.trace([[kind("0.1")]], [kind(b)], digits=100).x.tolist() == [x]


def test_long_integers_beside_floats_stay_exact():
    assert binlsq.trace([[2 * 10**30], [0.0]], [10**30 + 1, 0.5], digits=50).x.tolist() == [1]


@pytest.mark.parametrize("digits", [None, 30])
@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
def test_complex_sparse_and_scaled_input(digits, scale):
    A = scale * np.array([[1, 1j, 2], [1j, 3, 0]])
    trace = binlsq.trace(scipy.sparse.csr_array(A), (A @ [1, 0, 1])[:, None], digits)
    assert trace.x.tolist() == [1, 0, 1]


@pytest.mark.parametrize("digits", [None, 30])
@pytest.mark.parametrize(
    ("A", "b", "cause"),
    [
        ([[1, 2]], [1], "wide.*exact"),
        ([[1, 2], [2, 4], [3, 6]], [1, 2, 3], "rank-deficient.*exact"),
        ([[1], [np.nan]], [1, 2], r"A\[1, 0\]"),
        ([[1], [2]], [1, "two"], "b"),
        ([[1], [2]], [1, None], r"b\[1\]"),
        ([[1], [2, 3]], [1, 2], "A"),
        ([[1], [2]], [1, 2, 3], "2 entries"),
        ([[]], [1], "empty"),
        (scipy.sparse.eye_array(10**5), np.ones(10**5), "too large"),
    ],
)
def test_bad_input_is_named(A, b, cause, digits):
    with pytest.raises(binlsq.InputError, match=cause):
        binlsq.trace(A, b, digits)


def test_tables_read_like_the_papers():
    trace = binlsq.trace(paper(1).A, paper(1).b)
    for words in ("Table 1A: x1 = 0", "Table 3B", "SSE = 1.8389", "0.22472", "x = 1 0 1"):
        assert words in str(trace)
    narrow = trace.tables(names=["p", "q", "r"], shown=3, width=60)
    assert "Decision: q = 0" in narrow
    assert max(map(len, narrow.splitlines())) <= 60
