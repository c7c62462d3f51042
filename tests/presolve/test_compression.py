"""A tall A, replaced by its triangle."""

import numpy as np
import pytest

from binlsq.model.checks import check_problem
from binlsq.model.run import Run
from binlsq.presolve.compression import compressed


@pytest.mark.parametrize("noise", [0.0, 1e-3, 1.0])
def test_the_first_bound_is_the_real_least_squares_residual_plus_the_least_cost(noise):
    rng = np.random.default_rng(0)
    A, cost = rng.standard_normal((6000, 10)), rng.standard_normal(10)
    b = A @ rng.integers(0, 2, 10) + noise * rng.standard_normal(6000)
    least = np.linalg.lstsq(A, b)[1][0] + cost.clip(max=0).sum()
    run = Run(check_problem(A, b, cost=cost))
    compressed(run)
    assert least - 1e-8 * abs(least) <= run.lower_bound <= least + 1e-15
