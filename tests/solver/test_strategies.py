"""Each row of the strategy table alone against the exact oracle, and checks that need no oracle."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from exact_oracle import Oracle
from generators import problem
from scipy.optimize import LinearConstraint
from soak import ROWS, alone, check

import binlsq
from binlsq.model import rows, weights
from binlsq.solver import strategies
from binlsq.solver.strategies import HEURISTICS, INTERVALS

# These look only for points.
NO_BOUND = {"tabu search"}
ON_THE_GRID = (
    ROWS["quick search"],
    replace(ROWS["subset sum"], work=strategies.at_once, share=strategies.alone),
    ROWS["sphere search"],
)


@pytest.mark.parametrize("name", ROWS)
def test_a_row_alone_claims_nothing_false_and_is_reached(name):
    faults, deeds = check(range(140), [ROWS[name]])
    assert faults == []
    assert deeds[name, "point"] >= 3
    assert deeds[name, "bound"] >= 3 or name in NO_BOUND


def test_the_other_tables_hold_no_untested_row():
    tested = {*ROWS, "listed ranges", "interval search"}  # Those two in test_unknowns.py.
    assert {row.name for row in (*HEURISTICS, *INTERVALS)} <= tested


def test_the_whole_table_proves_the_optimum():
    for seed in range(200, 450):
        A, b, options = problem(seed)
        result = binlsq.solve(A, b, **options, workers=1)
        assert Oracle(A, b, **options).fault(result) is None, seed
        assert result.status in ("optimal", "infeasible"), seed


def test_the_beam_claims_nothing_false_and_proves_when_it_drops_nothing():
    for seed in range(600, 720):
        A, b, options = problem(seed)
        options = {name: options[name] for name in options.keys() - {"ones", "constraints"}}
        oracle = Oracle(A, b, **options)
        for width in (1, 3):
            assert oracle.fault(binlsq.solve(A, b, **options, method="beam", width=width)) is None
            batch = binlsq.solve_batch(A, [b], **options, method="beam", width=width)
            assert oracle.fault(batch[0]) is None, seed


def caught(name, seeds=range(2000)):
    return any(check([seed], [ROWS[name]])[0] for seed in seeds)


def test_the_suite_catches_pruning_that_is_tighter_than_the_row_test(monkeypatch):
    def tighter(*fields):
        matrix, lower, upper, doubt, *rest = fields
        return rows.Rows(matrix, lower + 1e4 * doubt, upper - 1e4 * doubt, 0 * doubt, *rest)

    monkeypatch.setattr("binlsq.model.constraints.Rows", tighter)
    assert caught("quick search")


def test_the_suite_catches_a_grid_that_the_largest_cost_sets(monkeypatch):
    from binlsq.special.subset_sum import methods

    def trusted(*given):
        table = tabulate(*given[:2], np.inf)
        return table and table._replace(cost_error=0.0)

    tabulate = methods.tabulate
    monkeypatch.setattr(methods, "tabulate", trusted)
    assert any(faults_with_a_prohibitive_cost())


def faults_with_a_prohibitive_cost():
    """An unknown that is too dear to use must change nothing."""
    for seed in range(4):
        rng = np.random.default_rng(seed)
        A, cost = rng.integers(1, 200, (1, 30)), np.r_[1e12, 1e-3 * rng.random(29)]
        b = A.sum(axis=1) // 2
        with mock.patch.object(strategies, "STRATEGIES", ON_THE_GRID):
            result = binlsq.solve(A, b, cost=cost)
        without = binlsq.solve(A[:, 1:], b, cost=cost[1:])
        yield result.lower_bound > without.objective * (1 + 1e-8)


def test_a_prohibitive_cost_does_not_blur_the_others():
    assert not any(faults_with_a_prohibitive_cost())


def test_the_suite_catches_the_root_of_an_eigenvalue_that_is_only_rounding(monkeypatch):
    def careless(W, m):
        spectrum, axes = np.linalg.eigh(np.diag(W) if np.ndim(W) == 1 else W)
        return weights.Root(np.sqrt(abs(spectrum))[:, None] * axes.T)

    monkeypatch.setattr(weights, "_root_of_weights", careless)
    assert caught("quick search")


def larger(seed):
    """Problems past the oracle, each for another row."""
    rng, options = np.random.default_rng(seed), {}
    if seed % 5 == 0:
        A = rng.standard_normal((55, 52))
    elif seed % 5 == 1:
        A = sp.diags_array([0.4, 1, -0.6], offsets=(0, -1, -2), shape=(92, 90)).toarray()
    elif seed % 5 == 2:
        A = rng.integers(1, 10**4, (1, 26)) * 1.0
    elif seed % 5 == 3:
        A = np.vstack([np.eye(60), np.diff(np.eye(60), axis=0), np.eye(52, 60) - np.eye(52, 60, 8)])
    else:
        A, sums = np.eye(64), np.r_[np.kron(np.eye(8), np.ones(8)), np.kron(np.ones(8), np.eye(8))]
        options["constraints"] = LinearConstraint(sums, 3, 4)
    b = A @ rng.integers(0, 2, A.shape[1]) + rng.standard_normal(len(A))
    return A, b, 0.1 * rng.standard_normal(A.shape[1]), options


@pytest.mark.parametrize("seed", range(10))
def test_permuting_rescaling_and_complementing_change_nothing(seed):
    (A, b, cost, options), rng = larger(seed), np.random.default_rng(seed)
    best, n = binlsq.solve(A, b, cost=cost, **options), len(cost)
    order, flipped = rng.permutation(n), rng.integers(0, 2, n)
    unit = 2.0 ** rng.integers(-8, 9, n) * (1 - 2 * flipped)  # x = flipped + unit·z
    if rule := options.get("constraints"):
        shift = rule.A @ flipped
        options = {
            "constraints": LinearConstraint(
                (rule.A * unit)[:, order], rule.lb - shift, rule.ub - shift
            )
        }
    values = [(0, 1 / abs(each)) for each in unit[order]]
    other = binlsq.solve(
        (A * unit)[:, order], b - A @ flipped, cost=(cost * unit)[order], values=values, **options
    )
    assert best.status == other.status == "optimal"
    assert other.objective + cost @ flipped == pytest.approx(best.objective, rel=1e-8, abs=1e-6)


@pytest.mark.parametrize(
    ("seed", "names"),
    [
        (0, ("sphere search", "triangles", "quadratic relaxation")),
        (1, ("elimination", "sphere search", "roof duality")),
        (3, ("minimum cut", "elimination", "roof duality")),
        (4, ("linear relaxation", "quadratic relaxation")),
    ],
)
def test_methods_agree_past_the_oracle(seed, names):
    A, b, cost, options = larger(seed)
    best = binlsq.solve(A, b, cost=cost, **options)
    for name in names:
        result, _ = alone(ROWS[name], A, b, options | {"cost": cost})
        assert result.lower_bound <= best.objective + 1e-7 <= result.objective + 2e-7, name
