"""Wide problems with a cost, against dynamic programming and against the sphere search."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import binlsq
from binlsq.api.statement import Statement
from binlsq.model.run import Budget, Run
from binlsq.search.branch_and_bound import branch_and_bound
from binlsq.solver import settings


def least_objective(sizes, total, cost, top):
    cheapest = np.full(top * sizes.sum() + 1, np.inf)
    cheapest[0] = 0.0
    for size, price in zip(sizes.repeat(top), cost.repeat(top), strict=True):
        cheapest[size:] = np.minimum(cheapest[size:], cheapest[:-size] + price)
    return (cheapest + (np.arange(len(cheapest)) - total) ** 2).min()


def knapsack(seed):
    rng = np.random.default_rng(seed)
    n, top = rng.integers(130, 300), rng.choice([1, 1, 3])
    sizes = rng.integers(1, rng.choice([50, 1000]), n)
    costs = np.full(n, 0.01), rng.integers(1, 100, n) / 100, rng.standard_normal(n) * 30
    return sizes, round(0.4 * sizes.sum()) + rng.choice([0, 0.3]), costs[seed % 3], top


@pytest.mark.parametrize("seed", range(9))
def test_a_knapsack_with_a_soft_limit(seed):
    sizes, total, cost, top = knapsack(seed)
    total = round(total) if seed % 3 == 0 else total
    result = binlsq.solve([sizes], [total], cost=cost, values=range(top + 1), workers=1)
    assert (result.status, result.stages[-1].name) == ("optimal", "core")
    assert result.objective == pytest.approx(least_objective(sizes, total, cost, top), rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_core_agrees_with_the_sphere_search_under_constraints(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    A, one_each = rng.standard_normal((3, 160)), sp.kron(sp.eye(40), np.ones((1, 4)))
    options = {"ones": 40} if seed % 2 else {"constraints": LinearConstraint(one_each, 1, 1)}
    options |= {"cost": rng.random(160), "workers": 1}
    with_core = binlsq.solve(A, [3, -9, 5], **options)
    monkeypatch.setattr(settings, "CORE_WIDTH", np.inf)
    without = binlsq.solve(A, [3, -9, 5], **options)
    assert "core" in [stage.name for stage in with_core.stages]
    assert with_core.status == without.status == "optimal"
    assert with_core.objective == pytest.approx(without.objective, rel=1e-9)


def test_the_tree_does_not_wait_for_the_subset_sum_methods_where_rows_guide_it():
    rng = np.random.default_rng(0)
    A, one_each = rng.standard_normal((30, 100)), sp.kron(sp.eye(20), np.ones((1, 5)))
    b = A @ np.eye(5)[rng.integers(0, 5, 20)].ravel() + rng.standard_normal(30)
    result = binlsq.solve(A, b, constraints=LinearConstraint(one_each, 1, 1), workers=1)
    assert result.status == "optimal" and "subset sum" not in [s.name for s in result.stages]


def test_a_tree_full_of_ties_gives_way():
    rng = np.random.default_rng(1)
    A = (rng.random((5, 200)) < 0.5) * 1.0
    b = A @ (rng.permutation(200) < 5) + 0.15 * rng.standard_normal(5)
    run = Run(Statement.of(A, b).problem, Budget(node_limit=10**6))
    steps = branch_and_bound(run, polish=True)
    assert next(steps) is None and run.budget.work > 20 * run.budget.nodes
