"""Every method against exhaustive search: lower bound ≤ optimum ≤ answer."""

import numpy as np
import pytest
import scipy.sparse
from oracle import KINDS, allowance, awkward, every_point, options_for

import binlsq
from binlsq.api import prepared
from binlsq.search import node_queue, worker
from binlsq.solver import near_optimal, settings, strategies


@pytest.fixture(params=["as it is", "centred", "branched", "solved anew", "overtaken"])
def stage(request, monkeypatch):
    """Small problems end in the quick search, so switch off stages to reach the later ones."""
    if request.param != "as it is":
        monkeypatch.setattr(settings, "QUICK_UNKNOWNS", 0)
        monkeypatch.setattr(prepared, "_idle", {})
    if request.param == "solved anew":
        monkeypatch.setattr(near_optimal, "fits", lambda problem: False)
    elif request.param != "as it is":
        table = [row for row in strategies.STRATEGIES if row.name == "sphere search"]
        monkeypatch.setattr(strategies, "STRATEGIES", table)
        monkeypatch.setattr(near_optimal, "find_pattern", lambda run: None)
        monkeypatch.setattr(near_optimal, "collect", lambda run, radius, keep: False)
    if request.param in ("branched", "overtaken"):
        monkeypatch.setattr(worker, "FIRST_WALK", 2e-4)
        monkeypatch.setattr(worker, "AFFORDABLE", 2e-5)
    if request.param == "overtaken":  # Solving anew gets its turn at once, and may run out of it.
        monkeypatch.setattr(node_queue, "DIVE", 0.0)
        monkeypatch.setattr(settings, "FIRST_TURN", 0.0)
        monkeypatch.setattr(settings, "TURN", 20.0)


def problems(kind, count):
    rng = np.random.default_rng(KINDS.index(kind))
    for turn in range(count):
        n = int(rng.integers(1, 12 if turn % 2 else 7))
        A, b = awkward(kind, rng, n)
        yield A, b, options_for(A, rng, many_levels=turn % 2 == 0) if turn > 5 else {}


def check(result, A, b, options, proved):
    X, sse, objective = every_point(A, b, **options)
    if not len(X):
        assert result.x is None
        assert result.status == "infeasible" if proved else result.status != "feasible"
        return
    if result.x is None:
        assert not proved and result.status == "unknown"
        return
    (place,) = np.flatnonzero((result.x == X).all(axis=1))
    spare = allowance(A, b, objective[place], **options)
    assert result.sse == pytest.approx(sse[place], abs=spare, rel=0)
    assert result.objective == pytest.approx(objective[place], abs=spare, rel=0)
    assert result.lower_bound <= min(objective[0] + spare, result.objective)
    assert result.status == "optimal" or not proved
    if result.status == "optimal":
        assert objective[place] <= objective[0] + spare


@pytest.mark.parametrize("kind", KINDS)
def test_exact_proves_the_optimum(kind, stage):
    for A, b, options in problems(kind, 16):
        check(binlsq.solve(A, b, workers=1, **options), A, b, options, proved=True)


@pytest.mark.parametrize("kind", KINDS)
def test_a_search_cut_short_keeps_a_valid_bound(kind, stage):
    for turn, (A, b, options) in enumerate(problems(kind, 12)):
        result = binlsq.solve(A, b, node_limit=turn, workers=1, **options)
        check(result, A, b, options, proved=False)


@pytest.mark.parametrize("gap", [0.1, 3.0])
def test_a_gap_keeps_a_valid_bound_when_the_objective_changes_sign(gap, stage):
    rng = np.random.default_rng(0)
    for A, b, _ in problems("tall", 40):
        options = {"cost": 5 * rng.standard_normal(A.shape[1])}
        result = binlsq.solve(A, b, gap=gap, workers=1, **options)
        check(result, A, b, options, proved=False)
        assert result.gap <= gap * (1 + 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["dpbb", "pinv", "heuristic"])
def test_the_other_methods_claim_nothing_false(method, kind):
    for A, b, options in problems(kind, 8 if method == "heuristic" else 30):
        if method != "heuristic":
            options = {name: options[name] for name in ("values", "weights") if name in options}
        try:
            result = binlsq.solve(A, b, method=method, **options)
        except binlsq.InputError as error:
            assert method == "dpbb" and "exact" in str(error)
            assert kind not in ("tall", "huge", "tiny", "scaled columns") or "weights" in options
        else:
            check(result, A, b, options, proved=False)


@pytest.mark.parametrize("kind", KINDS)
def test_sparse_input_has_the_same_optimum(kind):
    for A, b, options in problems(kind, 12):
        check(binlsq.solve(scipy.sparse.csr_array(A), b, **options), A, b, options, proved=True)


@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_proves_each_optimum(kind):
    rng = np.random.default_rng(1)
    for A, b, options in problems(kind, 16):
        B = b * np.array([1, 0, -1, rng.random()])[:, None]
        stack = A * rng.choice([1, 0.5], (4, 1, A.shape[1]))
        shared, stacked = (binlsq.solve_batch(each, B, **options) for each in (A, stack))
        for i in range(4):
            check(shared[i], A, B[i], options, proved=True)
            check(stacked[i], stack[i], B[i], options, proved=True)


@pytest.mark.parametrize("kind", KINDS)
def test_solutions_are_the_best_in_order(kind, stage):
    for turn, (A, b, options) in enumerate(problems(kind, 10)):
        X, sse, objective = every_point(A, b, **options)
        k = 1 + turn * 3
        found = binlsq.solutions(A, b, k, workers=1, **options)
        assert found.complete
        assert len({tuple(x) for x in found.x}) == len(found) == min(k, len(X))
        for place, x in enumerate(found.x):
            (own,) = np.flatnonzero((x == X).all(axis=1))
            spare = allowance(A, b, objective[own], **options)
            assert objective[own] <= objective[place] + spare
            assert found.objective[place] == pytest.approx(objective[own], abs=spare, rel=0)
        if len(X):
            limit = np.sort(sse)[min(k, len(X)) - 1]
            within = binlsq.solutions(A, b, max_sse=limit, workers=1, **options)
            listed = {tuple(x) for x in within.x}
            assert within.complete
            assert listed >= {tuple(x) for x in X[sse <= limit]}
            assert listed <= {tuple(x) for x in X[sse <= limit + allowance(A, b, limit, **options)]}


@pytest.mark.parametrize("kind", KINDS)
def test_margins_are_the_least_rises(kind, stage):
    for A, b, options in problems(kind, 10):
        X, _, objective = every_point(A, b, **options)
        found = binlsq.margins(A, b, workers=1, **options)
        assert found.complete
        assert found.status == ("optimal" if len(X) else "infeasible")
        for i in range(A.shape[1] if len(X) else 0):
            rival = objective[X[:, i] != found.x[i]].min(initial=np.inf)
            spare = 2 * allowance(A, b, rival, **options) if rival < np.inf else 0
            assert found.margin[i] == pytest.approx(rival - objective[0], abs=spare, rel=0)
