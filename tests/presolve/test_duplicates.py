"""Unknowns with identical columns."""

import itertools

import numpy as np
import pytest
import scipy.sparse
from oracle import every_point
from scipy.optimize import LinearConstraint

import binlsq
from binlsq.model.checks import check_problem
from binlsq.model.run import Run
from binlsq.presolve import duplicates
from binlsq.presolve.compression import compressed
from binlsq.solver import scheduler


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_merging_keeps_the_optimum(form, monkeypatch):
    monkeypatch.setattr(duplicates, "LARGEST_FAMILY", 3)
    for seed in range(60):
        rng = np.random.default_rng(seed)
        kind = rng.integers(0, 3, 9)
        A, b = rng.standard_normal((4, 3))[:, kind], 3 * rng.standard_normal(4)
        menu = [(0, 1), (0, 1), (0, 1), (-1, 2), (0, 1, 2), (0.1, 0.3)]
        row = np.where(rng.random(9) < 0.2, 2, kind - 1)
        options = {
            "values": [menu[i] for i in rng.integers(0, 1 + seed % 6, 9)],
            "cost": rng.standard_normal(9) * (seed % 2),
            "constraints": LinearConstraint(row, -1, 2),
        }
        run = Run(check_problem(form(A), b, weights=None, ones=None, **options))
        if families := duplicates.find_duplicates(run):
            part = duplicates.merged(compressed(run), families)
            scheduler.minimise(part)
            assert part.problem.n < 9 and run.proved
            assert run.objective == pytest.approx(every_point(A, b, **options)[2][0])
        else:
            assert seed % 6 > 2


def test_identical_items_are_counted_and_not_permuted():
    rng = np.random.default_rng(0)
    kinds, b = rng.standard_normal((30, 4)), 10 * rng.standard_normal(30)
    b += kinds @ np.full(4, 7.3)
    counts = np.array(list(itertools.product(range(16), repeat=4)))
    result = binlsq.solve(np.repeat(kinds, 15, axis=1), b, node_limit=10**6)
    assert result.status == "optimal"
    assert result.sse == pytest.approx(((counts @ kinds.T - b) ** 2).sum(axis=1).min())


def test_twins_in_a_tall_matrix_are_found_before_it_is_shortened():
    rng = np.random.default_rng(0)
    kinds = rng.standard_normal((5000, 3))
    b = kinds @ [7.4, 11.5, 3.6] + rng.standard_normal(5000)
    result = binlsq.solve(np.repeat(kinds, 20, axis=1), b, node_limit=10**6)
    assert result.status == "optimal"
    assert result.sse == pytest.approx(binlsq.solve(kinds, b, values=range(21)).sse)
