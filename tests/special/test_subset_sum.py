"""The methods for few equations, against exhaustive search and against each other."""

import itertools
import math

import numpy as np
import pytest
from oracle import KINDS, allowance, awkward, every_point
from scipy.optimize import LinearConstraint

from binlsq.model.checks import check_problem
from binlsq.model.run import Budget, LimitReached, Run, complete
from binlsq.runtime.clock import clock
from binlsq.special.subset_sum import meet
from binlsq.special.subset_sum.closest_vector import closest_vector_of
from binlsq.special.subset_sum.equations import views_of
from binlsq.special.subset_sum.gaps import bound_by_gaps
from binlsq.special.subset_sum.listing import collect
from binlsq.special.subset_sum.rounds import solve_subset_sum
from binlsq.special.subset_sum.table import tabulate

LEVELS = [(0, 1), (0, 1), (0, 1), (-1, 1), (0, 1, 2), (0.1, 0.2, 0.3), (0, 1, 5), (1e3, 1e3 + 1)]


def small_problem(seed):
    """A few equations of some awkward kind, with random levels, weights, costs and constraints."""
    rng = np.random.default_rng(seed)
    values = LEVELS[rng.integers(len(LEVELS))]
    n = int(rng.integers(4, 12 if len(values) == 2 else 8))
    if seed % 2:
        A, b = awkward(KINDS[seed // 2 % len(KINDS)], rng, n)
        m = rng.integers(1, 4)
        A, b = A[:m], b[:m]
    else:
        step = rng.choice([1, 0.01, 1 / 3])
        A = rng.integers(rng.choice([-9, 0, 5]), rng.choice([10, 100]), (rng.integers(1, 4), n))
        b = A @ rng.choice(values, n) + rng.choice([0, 0.5, 0.3, 1]) * rng.integers(-3, 4, len(A))
        A, b = A * step, b * step
    options = {"values": values}
    if rng.random() < 0.15:
        options["values"] = [values[: rng.integers(1, len(values) + 1)] for _ in range(n)]
    elif values == (0, 1) and rng.random() < 0.5:
        options["ones"] = int(rng.integers(n)) if rng.random() < 0.6 else (1, n // 2)
    if rng.random() < 0.2:
        options["weights"] = rng.integers(1, 5, len(b))
    if rng.random() < 0.25:
        options["cost"] = rng.integers(-3, 4, n) * np.abs(A).max() ** 2 * rng.choice([1e-4, 0.1])
    if rng.random() < 0.25:
        row = rng.integers(-2, 4, n) / rng.choice([1, 4])
        middle = row @ rng.choice(values, n)
        options["constraints"] = LinearConstraint(row, middle - rng.choice([0, 2]), middle)
    return A, b, options


def tabulated(run):
    views = views_of(run.problem)
    return tabulate(run.problem, views)


def attempt(run):
    complete(solve_subset_sum(run, None))


def by_lattice(run):
    table = tabulated(run)
    if closest := table and closest_vector_of(run, table, np.zeros(run.problem.n)):
        complete(closest.search(1e7))


def by_meeting(run):
    if table := tabulated(run):
        complete(meet.minimise(run, table, 1e8))


def by_gaps(run):
    if table := tabulated(run):
        bound_by_gaps(run, table)


def check_against_every_point(method, seed):
    """Whether `method` settled the problem; its bound and its claims must hold in any case."""
    A, b, options = small_problem(seed)
    run = Run(check_problem(A, b, **options))
    method(run)
    X, _, objectives = every_point(A, b, **options)
    if not len(X):
        assert run.choice is None, seed
        return run.proved
    scale = run.problem.unit**2
    slack = allowance(A, b, objectives[0], **options)
    assert run.lower_bound * scale <= objectives[0] + slack, seed
    if run.proved:
        (place,) = np.flatnonzero((run.problem.values(run.choice) == X).all(axis=1))
        assert objectives[place] <= objectives[0] + slack, seed
    return run.proved


@pytest.mark.parametrize(
    ("method", "share"), [(attempt, 0.7), (by_lattice, 0.6), (by_meeting, 0.9), (by_gaps, 0.05)]
)
def test_bounds_and_proofs_agree_with_exhaustive_search(method, share):
    assert np.mean([check_against_every_point(method, seed) for seed in range(250)]) >= share


def check_collection(seed):
    A, b, options = small_problem(seed)
    run = Run(check_problem(A, b, **options))
    X, _, objectives = every_point(A, b, **options)
    wanted, kept, found = 1 + seed % 9, [], []

    def radius():
        return sorted(found)[wanted - 1] if len(found) >= wanted else math.inf

    def keep(choice):
        kept.append(tuple(run.problem.values(choice)))
        found.append(run.problem.objective(choice))

    if not collect(run, lambda: math.nextafter(radius(), math.inf), keep):
        return False
    assert len(set(kept)) == len(kept), seed
    assert set(kept) <= set(map(tuple, X)), seed
    last = radius() * run.problem.unit**2
    inside = objectives <= (last - allowance(A, b, last, **options) if last < math.inf else last)
    assert set(map(tuple, X[inside])) <= set(kept), seed
    return True


def test_collect_passes_every_point_within_a_shrinking_radius_once():
    assert np.mean([check_collection(seed) for seed in range(200)]) >= 0.6


@pytest.mark.parametrize("options", [{}, {"ones": 7}, {"ones": (5, 7)}])
@pytest.mark.parametrize("step", [1, 0.01])
def test_collect_finds_every_tie(options, step):
    A = np.random.default_rng(0).integers(1, 9, (1, 14))
    run, kept = Run(check_problem(A * step, [30 * step], **options)), []
    assert collect(run, lambda: 1e-20, lambda choice: kept.append(tuple(choice)))
    X, sse, _ = every_point(A, [30], **options)
    assert len(kept) > 50
    assert sorted(kept) == sorted(map(tuple, X[sse == 0]))


def settle(A, b, **options):
    run = Run(check_problem(A, b, **options), Budget(node_limit=5e7))
    attempt(run)
    assert run.proved
    return run


def least_miss(cents, total):
    """By sorting the sums of each half, in whole numbers."""
    halves = []
    for half in np.array_split(cents, 2):
        sums = np.zeros(1, np.int64)
        for amount in half:
            sums = np.append(sums, sums + amount)
        halves.append(np.sort(sums))
    left, right = halves
    places = np.searchsorted(right, total - left)
    return min(np.abs(left + right.take(places - d, mode="clip") - total).min() for d in (0, 1))


@pytest.mark.parametrize(("low", "high"), [(1, 10**4), (1, 10**12), (10**9, 10**9 + 10**5)])
@pytest.mark.parametrize("share", [0.02, 0.2, 0.5, 0.97, 1.1])
def test_forty_amounts_come_as_close_as_they_can(low, high, share):
    cents = np.random.default_rng(1).integers(low, high, 40)
    total = int(share * cents.sum())
    run = settle(cents[None] / 100, [total / 100])
    assert abs(cents @ run.choice - total) == least_miss(cents, total)


@pytest.mark.parametrize(("n", "high"), [(50, 10**11), (200, 10**6), (1000, 10**10)])
@pytest.mark.parametrize("ones", [None, 12])
def test_many_amounts_reach_their_total(n, high, ones):
    cents = np.random.default_rng(2).integers(1, high, n)
    total = cents[: ones or n // 3].sum()
    assert cents @ settle(cents[None] / 100, [total / 100], ones=ones).choice == total


def test_totals_that_many_amounts_cannot_reach_are_proved_by_the_gaps():
    cents = np.random.default_rng(3).integers(1, 10**4, 500) * 100 + 99
    A = cents[None] / 100
    assert settle(A, [123456.784]).objective == pytest.approx(0.004**2)
    assert settle(A, [50000.0], ones=10).objective == pytest.approx(0.1**2)
    assert cents @ settle(A, [1e6], ones=10).choice == np.sort(cents)[-10:].sum()


def test_equal_amounts_are_merged():
    run = settle([[7.0] * 150 + [11.0] * 150], [59.0])
    assert run.objective == 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("halve", [np.floor_divide, np.divide])
def test_lattice_and_meeting_agree_on_market_split(seed, halve):
    A = np.random.default_rng(seed).integers(0, 100, (4, 30))
    first, second = (Run(check_problem(A, halve(A.sum(axis=1), 2))) for _ in range(2))
    by_lattice(first)
    by_meeting(second)
    assert first.proved and second.proved
    assert first.objective == second.objective


def test_market_split_takes_few_nodes():
    A = np.random.default_rng(0).integers(0, 100, (5, 40))
    run = settle(A, A.sum(axis=1) // 2)
    assert run.objective == 1
    assert run.budget.nodes < 300_000


def planted(family, m, n, ones):
    rng = np.random.default_rng(4)
    A = rng.standard_normal((m, n)) if family == "gaussian" else rng.integers(*family, (m, n))
    return A, A[:, :ones].sum(axis=1)


@pytest.mark.parametrize(
    ("family", "shape"),
    list(itertools.product(["gaussian", (-9, 10), (0, 2)], [(10, 40), (20, 60), (30, 100)])),
)
def test_noise_free_systems_stop_on_an_exact_fit(family, shape):
    A, b = planted(family, *shape, shape[1] // 4)
    assert settle(A, b).objective < 1e-20
    assert settle(A, b, ones=shape[1] // 4).objective < 1e-20


@pytest.mark.parametrize(("m", "ones"), [(120, 25), (120, 375), (240, 200)])
def test_the_relaxation_recovers_what_is_too_large_for_the_lattice(m, ones):
    run = settle(*planted("gaussian", m, 400, ones))
    assert run.choice.tolist() == [1] * ones + [0] * (400 - ones)
    assert run.budget.nodes == 0


def test_a_tall_problem_is_declined():
    run = Run(check_problem(*planted("gaussian", 30, 20, 5)))
    attempt(run)
    assert run.choice is None
    assert not collect(run, lambda: 1.0, pytest.fail)


def test_a_limit_stops_the_search_with_a_valid_bound():
    A = np.random.default_rng(0).integers(0, 100, (9, 80))
    run = Run(check_problem(A, A[:, ::2].sum(axis=1)), Budget(node_limit=1e5))
    with pytest.raises(LimitReached):
        attempt(run)
    assert run.lower_bound == 0
    assert run.budget.nodes < 1e6


def test_a_tall_problem_of_low_rank_is_reduced_to_its_rank():
    rng = np.random.default_rng(1)
    A = rng.standard_normal((200, 3)) @ rng.standard_normal((3, 40))
    b = A[:, :17].sum(axis=1) + rng.standard_normal(200)
    assert settle(A, b).objective == pytest.approx(np.linalg.lstsq(A, b)[0] @ -A.T @ b + b @ b)


def test_a_reduction_ends_on_a_fraction_of_a_budget():
    run = Run(check_problem(*planted("gaussian", 3, 30, 9)), Budget(deadline=clock() + 60))
    lattice = closest_vector_of(run, tabulated(run), np.zeros(30)).lattice
    lattice.reduce(1e-3, 30, 0.5)
    assert round(abs(np.linalg.det(lattice.basis))) == 1


@pytest.mark.parametrize("ones", [1, 2, 3, 4, (0, 3)])
@pytest.mark.parametrize("m", [1, 2])
def test_a_few_of_many_agree_with_every_combination(ones, m):
    rng = np.random.default_rng(5)
    A, b = rng.integers(-(10**6), 10**6, (m, 48)), rng.integers(10**6, size=m)
    counts = range(4) if ones == (0, 3) else [ones]
    chosen = [np.array(list(itertools.combinations(range(48), k)), int) for k in counts]
    sse = np.sort(np.concatenate([((A.T[c].sum(axis=1) - b) ** 2).sum(axis=1) for c in chosen]))
    run, kept = Run(check_problem(A, b, ones=ones)), set()
    meet.list_within(run, tabulated(run), lambda: sse[9], lambda x, _: kept.add(tuple(x)))
    allowed = [x for x in map(np.array, kept) if run.problem.allows(x)]
    assert sorted(map(run.problem.sse, allowed))[:10] == sse[:10].tolist()
    by_meeting(run)
    assert run.proved
    assert run.objective == sse[0]


def test_four_of_a_thousand_amounts_are_found():
    cents = np.random.default_rng(6).integers(1, 10**11, 1000)
    total = cents[[3, 500, 501, 999]].sum()
    assert cents @ settle(cents[None] / 100, [total / 100], ones=4).choice == total


@pytest.mark.parametrize("options", [{}, {"ones": (10, 30)}])
@pytest.mark.parametrize("closed", [0.0, -math.inf])
def test_collect_stops_among_countless_ties_when_the_radius_closes(options, closed):
    A = np.random.default_rng(7).integers(1, 9, (1, 36))
    run, kept = Run(check_problem(A, [80], **options), Budget(node_limit=1e7)), []
    assert collect(run, lambda: 0.5 if len(kept) < 20 else closed, kept.append)
    assert [run.problem.sse(choice) for choice in kept] == [0] * 20


def test_collect_finds_several_exact_fits_among_many_amounts():
    cents = np.random.default_rng(8).integers(1, 10**6, 600)
    total, kept = cents[:200].sum(), []
    run = Run(check_problem(cents[None] / 100, [total / 100]))
    assert collect(run, lambda: math.inf if len(kept) < 30 else -1.0, kept.append)
    assert len(set(map(tuple, kept))) == 30
    assert (np.array(kept) @ cents == total).all()
