"""Presolve, components and dynamic programming, held to exhaustive search."""

import contextlib
import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from oracle import KINDS, allowance, awkward, every_point
from scipy.optimize import LinearConstraint

import binlsq
from binlsq.model import graph
from binlsq.model.checks import check_problem
from binlsq.model.run import Budget, LimitReached, Run
from binlsq.special.elimination import components, lagrangian, passes, rounds
from binlsq.special.elimination.rounds import exploit


@pytest.fixture(autouse=True)
def crowded_graphs_too(monkeypatch):
    """Problems small enough to enumerate would be left to the dense search."""
    monkeypatch.setattr(graph, "FEW_UNKNOWNS", 0)


def try_every_point(run):
    problem = run.problem
    choices = np.array(list(itertools.product(*map(range, problem.counts))))
    unknowns = np.arange(problem.n)
    X = problem.levels[unknowns, choices]
    residuals = (problem.A @ X.T).T - problem.b
    objectives = (residuals**2).sum(axis=1) + problem.cost[unknowns, choices].sum(axis=1)
    if problem.rows is not None:
        activity = (problem.rows.matrix @ X.T).T
        allowed = (problem.rows.lower <= activity) & (activity <= problem.rows.upper)
        objectives[~allowed.all(axis=1)] = np.inf
    run.offer(choices[objectives.argmin()])
    run.raise_bound(run.cutoff)


def refuse(run):
    pytest.fail(f"{run.problem.n} unknowns were left to the search")


def check_against_oracle(A, b, **options):
    """Every bound shown on the way is valid, and a run that is dealt with is proved and best."""
    run = Run(check_problem(A, b, **options))
    bounds, raise_bound = [], run.raise_bound
    run.raise_bound = lambda bound: (raise_bound(bound), bounds.append(run.lower_bound))
    dealt = exploit(run, try_every_point)
    X, _, objectives = every_point(A, b, **options)
    if not len(X):
        assert run.choice is None
        assert run.proved or not dealt
        return dealt
    scale, best = run.problem.unit**2, objectives[0]
    slack = allowance(A, b, best, **options)
    assert max(bounds, default=-np.inf) * scale <= best + slack
    if dealt:
        assert run.proved
        found = (run.problem.values(run.choice) == X).all(axis=1)
        assert objectives[found][0] <= best + slack
    return dealt


def with_levels_and_cost(rng, A):
    n = A.shape[1]
    values = [(0, 1), (-1, 1), [rng.choice(7, rng.integers(1, 4), False) - 2.5 for _ in range(n)]]
    options = {"values": values[rng.integers(3)]}
    if rng.random() < 0.4:
        options["cost"] = rng.standard_normal(n) * np.abs(A).max() ** 2 * rng.choice([1e-9, 1])
    return options


def blur(n, rng, noise=0.14, width=1.5):
    A = np.exp(-0.5 * ((np.arange(n + 10)[:, None] - 5 - np.arange(n)) / width) ** 2)
    x = rng.integers(0, 2, n)
    return A, A @ x + noise * rng.standard_normal(n + 10), x


def viterbi(taps, b, ones=None):
    """The least squared error of bits sent through `taps`, with the count of ones in the state."""
    best = {((0,) * (len(taps) - 1), 0): 0.0}
    for row, target in enumerate(b):
        following = {}
        for (past, count), sse in best.items():
            for bit in (0, 1) if row <= len(b) - len(taps) else (0,):
                window = (bit, *past)
                total = sse + (sum(map(float.__mul__, taps, window)) - target) ** 2
                state = (window[:-1], 0 if ones is None else count + bit)
                following[state] = min(total, following.get(state, np.inf))
        best = following
    return min(sse for (_, count), sse in best.items() if ones in (None, count))


def channel(taps, n, rng):
    offsets = range(0, -len(taps), -1)
    A = scipy.sparse.diags_array(taps, offsets=offsets, shape=(n + len(taps) - 1, n)).tocsc()
    x = rng.integers(0, 2, n)
    return A, A @ x + 0.3 * rng.standard_normal(A.shape[0]), x


@pytest.fixture(params=["as tuned", "coarse", "no tables"])
def tuning(request, monkeypatch):
    """Settings under which problems small enough for the oracle take the paths of large ones."""
    monkeypatch.setattr(lagrangian, "FIRST_CORE", 1)
    if request.param == "coarse":
        monkeypatch.setattr(rounds, "QUICK_EFFORT", 0.0)
        monkeypatch.setattr(rounds, "ROUNDS", (0.6, 0.3, 0.1))
        monkeypatch.setattr(lagrangian, "WEAK", (0.2,))
    elif request.param == "no tables":
        monkeypatch.setattr(passes, "MEMORY_CAP", 0)
        monkeypatch.setattr(components, "LARGE_SHARE", 0.5)
    return request.param


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_blocks_match_exhaustive_search(kind, tuning):
    rng = np.random.default_rng(KINDS.index(kind))
    for trial in range(12):
        blocks = [awkward(kind, rng, n) for n in ([9], [5, 4], [2, 4, 3])[trial % 3]]
        A = scipy.linalg.block_diag(*(A for A, _ in blocks))[:, rng.permutation(9)]
        b = np.concatenate([b for _, b in blocks])
        options = with_levels_and_cost(rng, A) if trial >= 6 else {}
        dealt = check_against_oracle(scipy.sparse.csc_array(A) if trial % 2 else A, b, **options)
        assert dealt or trial % 3 == 0 or not trial % 2


@pytest.mark.parametrize("kind", KINDS)
def test_constraints_match_exhaustive_search(kind, tuning):
    rng = np.random.default_rng(100 + KINDS.index(kind))
    for trial in range(6):
        A, b = awkward(kind, rng, 9)
        options = {"ones": int(rng.integers(0, 10))}
        if trial % 2:
            lower = rng.integers(-4, 3, 2)
            rows = LinearConstraint(rng.integers(-2, 3, (2, 9)), lower, lower + rng.integers(0, 4))
            options = with_levels_and_cost(rng, A) | {"constraints": rows}
        check_against_oracle(scipy.sparse.csc_array(A), b, **options)


def test_random_sparse_graphs_match_exhaustive_search(tuning):
    rng = np.random.default_rng(1)
    for _ in range(40):
        A = rng.standard_normal((14, 11)) * (rng.random((14, 11)) < 0.2)
        b = A @ rng.integers(0, 2, 11) + rng.choice([0.0, 0.5]) * rng.standard_normal(14)
        dealt = check_against_oracle(scipy.sparse.csc_array(A), b, **with_levels_and_cost(rng, A))
        assert dealt or tuning != "as tuned"


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_extreme_levels_are_proved(unit):
    rng = np.random.default_rng(9)
    for _ in range(5):
        A, b = awkward("banded", rng, 8)
        run = Run(check_problem(scipy.sparse.csc_array(A / unit), b, values=(0, unit)))
        assert exploit(run, refuse)
        assert run.objective == pytest.approx(every_point(A, b)[2][0])


def test_tables_larger_than_a_block_match_exhaustive_search(monkeypatch):
    monkeypatch.setattr(rounds, "QUICK_EFFORT", 1e9)
    monkeypatch.setattr(lagrangian, "EFFORT", 1e9)
    monkeypatch.setattr(lagrangian, "FIRST_CORE", 1)
    rng = np.random.default_rng(2)
    for n, options in ((14, {}), (14, {"ones": 3}), (9, {"values": (-1, 0, 2)})):
        A, b = awkward("tall", rng, n)
        assert check_against_oracle(scipy.sparse.csc_array(A), b, **options)


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_long_channel_matches_viterbi(shuffled):
    rng, taps = np.random.default_rng(3), [0.3, 0.6, 0.8, 0.6, 0.3]
    A, b, _ = channel(taps, 1500, rng)
    run = Run(check_problem(A[:, rng.permutation(1500)] if shuffled else A, b))
    assert exploit(run, refuse)
    assert run.proved
    assert run.objective == pytest.approx(viterbi(taps, b), rel=1e-10)


@pytest.mark.parametrize("more", [-4, -1, 0, 1, 3])
def test_a_count_of_ones_on_a_channel_matches_viterbi(more, monkeypatch):
    monkeypatch.setattr(lagrangian, "FIRST_CORE", 4)
    rng, taps = np.random.default_rng(4), [0.5, 0.8, 0.5]
    A, b, x = channel(taps, 80, rng)
    ones = int(x.sum()) + more
    run = Run(check_problem(A, b, ones=ones))
    assert exploit(run, try_every_point)
    assert run.proved
    assert run.objective == pytest.approx(viterbi(taps, b, ones), rel=1e-10)


def test_a_dense_blur_is_proved_without_a_search():
    for seed in range(20):
        A, b, x = blur(300, np.random.default_rng(seed))
        run = Run(check_problem(A, b))
        assert exploit(run, refuse)
        assert run.proved
        assert run.objective <= run.problem.objective(x)


def test_mid_sized_problems_match_the_dense_search():
    rng = np.random.default_rng(10)
    for values in [(0, 1), (0, 1), (0, 1), (-1, 0, 1)]:
        n = 70 if len(values) == 2 else 40
        A = rng.standard_normal((90, n)) ** 3 * (rng.random((90, n)) < 2.5 / n)
        A += 0.05 * np.triu(np.tril(rng.standard_normal((90, n))), -9)
        b = A @ rng.choice(values, n) + 0.3 * rng.standard_normal(90)
        rotation = np.linalg.qr(rng.standard_normal((90, 90)))[0]  # Hides the zeros.
        hidden = binlsq.solve(rotation @ A, rotation @ b, values=values, workers=1)
        seen = binlsq.solve(scipy.sparse.csc_array(A), b, values=values, workers=1)
        assert seen.status == hidden.status == "optimal"
        assert seen.sse == pytest.approx(hidden.sse, rel=1e-8)


def test_a_dense_problem_is_left_untouched():
    run = Run(check_problem(*awkward("tall", np.random.default_rng(5), 40)))
    assert not exploit(run, refuse)
    assert run.choice is None


def test_a_full_row_does_not_fill_the_memory():
    n = 50_000
    A = scipy.sparse.vstack([scipy.sparse.eye_array(n), np.ones((1, n))])
    assert not exploit(Run(check_problem(A, np.ones(n + 1))), refuse)


def test_components_past_the_memory_cap_are_taken_in_batches(monkeypatch):
    rng, taps = np.random.default_rng(6), [0.3, 0.6, 0.8, 0.6, 0.3]
    As, bs, _ = zip(*(channel(taps, 50, rng) for _ in range(8)), strict=True)
    monkeypatch.setattr(passes, "MEMORY_CAP", 3000)
    run = Run(check_problem(scipy.sparse.block_diag(As), np.concatenate(bs)))
    assert exploit(run, refuse)
    assert run.objective == pytest.approx(sum(viterbi(taps, b) for b in bs), rel=1e-10)


def hard_blocks(rng, sizes):
    blocks = [rng.standard_normal((2 * n, n)) for n in sizes]
    A = scipy.sparse.block_diag(blocks)
    return A, A @ rng.integers(0, 2, A.shape[1]) + rng.standard_normal(A.shape[0])


def test_an_endless_component_does_not_starve_the_others():
    run = Run(check_problem(*hard_blocks(np.random.default_rng(7), [40, 41, 42])))
    run.budget.node_limit, nodes = 3000, {}

    def never_ending(part):
        while True:
            nodes[part.problem.n] = nodes.get(part.problem.n, 0) + 1
            part.tick(1)

    with pytest.raises(LimitReached):
        exploit(run, never_ending)
    assert len(nodes) == 3
    assert min(nodes.values()) > 800
    assert run.budget.node_limit == 3000
    assert 0 < run.lower_bound < run.objective < 0.3 * run.problem.b @ run.problem.b


def test_a_stop_at_any_tick_leaves_a_valid_bound(tuning):
    A, b = hard_blocks(np.random.default_rng(8), [4, 4, 5])
    best = every_point(A, b)[2][0]
    for stop in itertools.count():
        ticks = itertools.count()

        def watch(ticks=ticks, stop=stop):
            if next(ticks) == stop:
                raise LimitReached

        run = Run(check_problem(A, b), Budget(watch=watch))
        with contextlib.suppress(LimitReached):
            exploit(run, try_every_point)
        assert run.lower_bound <= best * (1 + 1e-12)
        if run.proved:
            break
    assert run.objective == pytest.approx(best)
