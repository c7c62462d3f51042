"""The generated examples against the numbers that the paper prints."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import binlsq
from binlsq.examples import construct, paper

# b, then A. The paper misprints the third row's 1.0955 and 0.095492 as 1.0855 and 0.085492.
EXAMPLE_1 = [
    [1.4683, 0.81381, 0.90451, 0.65451],
    [1.0955, 1, 0.65451, 0.095492],
    [1.0955, 1, 0.34549, 0.095492],
    [1.4683, 0.81381, 0.095492, 0.65451],
    [1.5125, 0.51254, 0, 1],
    [0.86579, 0.21128, 0.095492, 0.65451],
    [0.12058, 0.025086, 0.34549, 0.095492],
    [0.12058, 0.025086, 0.65451, 0.095492],
    [0.86579, 0.21128, 0.90451, 0.65451],
    [1.5125, 0.51254, 1, 1],
]
# The first and last three rows of A, b and b + w, which the paper cuts off after four places.
EXAMPLE_2 = """
     0.2955 0.9663  0.8355  0.5649 0.1494  1       0.6234  0.8019 0.1412 1       3.4122  3.5466
     0.5649 0.8355  0.3694  0.9334 0.2955  0.9663 -0.2225  1      0.2636 0.8668  3.2046  3.2808
     0.7840 0.6305 -0.2250  0.9776 0.4351  0.9111 -0.9009  0.4450 0.3698 0.7514  1.8856  2.0184
    -0.7840 0.6305 -0.2250 -0.9776 0.4351 -0.9111 -0.9009 -0.4450 0.9798 0.0881 -1.9178 -1.8409
    -0.5649 0.8355  0.3694 -0.9334 0.2955 -0.9663 -0.2225 -1      0.9906 0.0764 -1.0652 -0.9618
    -0.2955 0.9663  0.8355 -0.5649 0.1494 -1       0.6234 -0.8019 1      0.0662  0.9461  1.1094
"""


def test_example_1_is_the_printed_system():
    example = paper(1)
    assert_allclose(np.column_stack([example.b, example.A]), EXAMPLE_1, rtol=5e-5, atol=1e-15)
    assert example.x.tolist() == [1, 0, 1]


def test_example_2_has_the_printed_rows():
    example = paper(2)
    table = np.column_stack([example.A, example.A @ example.x, example.b])
    assert table.shape == (20, 12)
    assert_allclose(table[[0, 1, 2, -3, -2, -1]], np.loadtxt(EXAMPLE_2.splitlines()), atol=2e-4)
    assert example.x.tolist() == [1, 0, 1, 1, 1, 0, 1, 1, 1, 0]


def test_a_seed_draws_example_2s_noise_afresh():
    noise = np.array([paper(2, seed).b - paper(2).A @ paper(2).x for seed in range(100)])
    assert 0 <= noise.min() < 0.01 and 0.19 < noise.max() < 0.2
    assert noise.std(axis=0).min() > 0.04
    assert_array_equal(paper(2, 7).b, paper(2, 7).b)


def test_construct_samples_scales_and_plants():
    example = construct([lambda t: 3, lambda t: -2 * t], [1, 2, 4], noise=0.5, seed=3)
    assert example.A.tolist() == [[1, -0.25], [1, -0.5], [1, -1]]
    assert set(example.x) <= {0, 1}
    assert_allclose(example.b, example.A @ example.x + example.noise)
    assert ((example.noise > 0) & (example.noise < 0.5)).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: paper(3), "1 or 2"),
        (lambda: construct([1.0], [1, 2]), "functions"),
        (lambda: construct([np.sin], [1, 2], x=[2]), "zeros and ones"),
        (lambda: construct([np.sin], [1, 2], noise=-1), "noise"),
        (lambda: construct([lambda t: t[:1]], [1, 2]), "2 entries"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(binlsq.InputError, match=cause):
        call()
