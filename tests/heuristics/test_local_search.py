"""Local search finds good allowed points, and the relaxation's bound is valid."""

import math

import numpy as np
import pytest
import scipy.io
import scipy.optimize
import scipy.sparse
from oracle import KINDS, allowance, awkward, every_point
from scipy.optimize import LinearConstraint

from binlsq import solve
from binlsq.heuristics import annealing, anytime
from binlsq.heuristics.couplings import couplings_of
from binlsq.heuristics.crossover import cross_over
from binlsq.heuristics.local_search import search
from binlsq.heuristics.tabu import improve
from binlsq.linalg.gram import dense_gram
from binlsq.model.checks import check_problem
from binlsq.model.run import Budget, LimitReached, Run, complete
from binlsq.relax.dual_bound import relax


def search_anytime(run):
    complete(anytime.search_anytime(run, None))


def finished(method, A, b, budget=None, **options):
    run = Run(check_problem(A, b, **options), budget)
    try:
        method(run)
    except LimitReached:
        assert budget is not None
    return run


def random_options(rng, n):
    """Levels, costs and constraints that some point meets."""
    values = [(0, 1), (-1, 1), (-3, -1, 1, 3), [(0, 1), (2,), (-1, 0.5, 4)] * n][rng.integers(4)]
    each = values[:n] if isinstance(values, list) else [values] * n
    x = np.array([rng.choice(own) for own in each])
    C = rng.integers(-2, 3, (rng.integers(1, 3), n)) * rng.choice([1, 0.1])
    slack = rng.choice([0, 1], len(C))
    options = {"values": each}
    if rng.random() < 0.5:
        options["cost"] = rng.standard_normal(n)
    if rng.random() < 0.6:
        options["constraints"] = LinearConstraint(C, C @ x - slack, C @ x + slack)
    return options


def blurred(side, seed):
    rng = np.random.default_rng(seed)

    def blur(taps):
        offsets = np.arange(len(taps)) - len(taps) // 2
        line = scipy.sparse.diags_array(list(taps / sum(taps)), offsets=offsets, shape=(side, side))
        return scipy.sparse.kron(line, line, format="csc")

    x = (blur(np.ones(7)) @ rng.standard_normal(side**2) > 0).astype(int)
    A = blur(np.array([1.0, 4, 6, 4, 1]))
    return A, A @ x + 0.03 * rng.standard_normal(side**2), x


@pytest.mark.parametrize("kind", KINDS)
def test_point_and_bound_enclose_the_optimum_of_awkward_problems(kind):
    rng = np.random.default_rng(KINDS.index(kind))
    for n in (1, 2, 5, 9):
        A, b = awkward(kind, rng, n)
        best = every_point(A, b)[2][0]
        run = finished(search_anytime, scipy.sparse.csc_array(A) if n == 5 else A, b)
        slack, unit = allowance(A, b, best), run.problem.unit**2
        assert run.lower_bound * unit <= best + slack
        assert run.objective * unit <= best * (1 + 1e-6) + slack or kind == "cents"


@pytest.mark.parametrize("seed", range(60))
def test_levels_costs_and_constraints_agree_with_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    A, b = awkward(rng.choice(["tall", "wide", "banded", "far off"]), rng, 6)
    options = random_options(rng, 6)
    best = every_point(A, b, **options)[2][0]
    A = scipy.sparse.csc_array(A) if seed % 2 else A
    assert finished(search, A, b, **options).objective == pytest.approx(best, abs=1e-9)
    assert finished(relax, A, b, **options).lower_bound <= best + 1e-12


@pytest.mark.parametrize("sparse", [False, True])
def test_the_bound_reaches_the_box_relaxation(sparse):
    rng = np.random.default_rng(0)
    A = rng.random((150, 100)) * (rng.random((150, 100)) < 0.3)
    b = A @ rng.integers(0, 2, 100) + rng.standard_normal(150)
    relaxed = 2 * scipy.optimize.lsq_linear(A, b, (0, 1), method="bvls").cost
    bound = finished(relax, scipy.sparse.csc_array(A) if sparse else A, b).lower_bound
    assert 0.99 * relaxed <= bound <= relaxed


def test_constraints_raise_the_bound_and_contradictions_are_proved():
    A, b = np.eye(80), np.ones(80)
    assert 19.5 <= finished(relax, A, b, ones=40).lower_bound <= 20
    too_many = LinearConstraint(np.arange(80) < 60, 50, np.inf)
    run = finished(search_anytime, A, b, ones=40, constraints=too_many)
    assert run.choice is None and run.lower_bound == math.inf


def test_search_gives_up_when_no_point_is_allowed():
    odd = LinearConstraint(np.full(60, 2), 31, 31)
    assert finished(search, np.eye(60), np.ones(60), constraints=odd).choice is None


@pytest.mark.parametrize("counted", [False, True])
def test_a_short_burst_recovers_a_planted_point(counted):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        A, x = rng.standard_normal((72, 64)), rng.integers(0, 2, 64)
        b = A @ x + rng.standard_normal(72)
        run = Run(check_problem(A, b, ones=int(x.sum()) if counted else None))
        improve(run, 10, np.linalg.lstsq(A, b, rcond=None)[0])
        assert (run.choice == x).all()


def test_bursts_repeat_with_the_seed_and_differ_from_call_to_call():
    rng = np.random.default_rng(0)
    problem = check_problem(rng.standard_normal((30, 100)), rng.standard_normal(30))

    def values(seed):
        budget = Budget(seed=seed)
        runs = [Run(problem, budget) for _ in range(4)]
        for run in runs:
            improve(run, 3)
        return [run.objective for run in runs]

    assert values(0) == values(0) != values(1)
    assert len(set(values(0))) > 1


@pytest.mark.parametrize("seed", range(12))
def test_annealing_and_splicing_keep_their_books(seed):
    rng = np.random.default_rng(seed)
    n = 450
    A = rng.standard_normal((300, n)) * (rng.random((300, n)) < 0.02)
    A[0] = rng.standard_normal(n) / 4  # Too long a row to seek partners through.
    options = random_options(rng, n)
    run = Run(check_problem(scipy.sparse.csc_array(A), rng.standard_normal(300), **options))
    improve(run, 5)
    problem, start, G = run.problem, run.choice, A.T @ A
    couplings = couplings_of(run, dense_gram(run.problem.A, run.tick) if seed % 2 else None)
    owner, place = np.nonzero(np.arange(couplings.partners.shape[1]) < couplings.owned[:, None])
    partner = couplings.partners[owner, place]
    assert couplings.bonds[owner, place] == pytest.approx(G[owner, partner])
    assert len({frozenset(pair) for pair in zip(owner, partner, strict=True)}) == len(owner) > n

    state = annealing.annealer_at(run, couplings, start)
    annealing.cool(run, state, 20.0, 20)
    cooled = state.moves.choice.copy()
    cross_over(run, state, start)
    annealing.settle(run, state)
    choice = state.moves.choice
    assert (cooled != start).any() and problem.objective(choice) < problem.objective(cooled)
    assert problem.allows(choice) == (state.penalty[0] == 0)
    if problem.rows is not None:
        assert state.limits.activity == pytest.approx(problem.rows.matrix @ problem.values(choice))
    assert state.moves.slope == pytest.approx(2 * A.T @ (A @ problem.values(choice) - problem.b))


@pytest.mark.parametrize("counted", [False, True])
def test_a_blurred_image_is_fitted_as_well_as_the_planted_one(counted):
    A, b, x = blurred(56, 1)
    ones = int(x.sum()) if counted else None
    run = finished(search_anytime, A, b, Budget(node_limit=4000), ones=ones)
    assert 0.6 * run.objective < run.lower_bound < run.objective < 1.01 * run.problem.sse(x)


def test_a_few_columns_are_chosen_from_many():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((60, 3000)), np.arange(3000) < 80
    b = A @ x
    run = finished(search, A, b, Budget(node_limit=500), ones=80)
    assert run.choice.sum() == 80 and run.objective < 0.03 * (b @ b)


@pytest.mark.parametrize("side", [6, 12, 55])
def test_an_assignment_is_found_and_improved(side):
    rng = np.random.default_rng(side)
    eye, line = scipy.sparse.eye_array(side), np.ones((1, side))
    sums = scipy.sparse.vstack([scipy.sparse.kron(eye, line), scipy.sparse.kron(line, eye)])
    b = rng.random(side**2)
    gains = b.reshape(side, side)
    best = gains[scipy.optimize.linear_sum_assignment(gains, maximize=True)].sum()
    A, limits = scipy.sparse.eye_array(side**2), LinearConstraint(sums, 1, 1)
    run = finished(search, A, b, Budget(node_limit=2000), constraints=limits)
    assert (sums @ run.choice == 1).all() and b @ run.choice > 0.99 * best


def test_the_first_tick_already_has_a_point():
    A, b, _ = blurred(56, 0)
    for method in (search, search_anytime):
        assert finished(method, A, b, Budget(deadline=-math.inf)).choice is not None


@pytest.mark.parametrize(("side", "target"), [(16, 29.66), (32, 6.45)])
def test_measured_sinograms_reach_the_best_known_fit(data, side, target):
    file = scipy.io.loadmat(data / "tomography" / f"htc2022_{side}x{side}.mat")
    assert finished(search, file["A"], file["b"], Budget(node_limit=30_000)).objective <= target


def test_the_default_method_calls_on_annealing_for_a_sinogram_beyond_proof(data):
    file = scipy.io.loadmat(data / "tomography" / "htc2022_16x16.mat")
    result = solve(
        file["A"], file["b"], workers=1, time_limit=120, callback=lambda r: r.sse < 29.66
    )
    assert 10 < result.lower_bound < result.sse < 29.66
