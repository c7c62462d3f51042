"""`solutions` and `margins` on problems too large to enumerate."""

import numpy as np
import pytest
import suite

import binlsq
from binlsq.solver import near_optimal, settings

AMOUNTS = np.random.default_rng(0).integers(100, 10**6, (1, 30)) / 100


@pytest.mark.parametrize("A", [np.zeros((1, 60)), np.eye(3, 63)], ids=["no data", "60 unused"])
def test_endless_ties_meet_the_cap(A):
    b = np.ones(len(A))
    every = binlsq.solutions(A, b, max_sse=len(A))
    assert len(np.unique(every.x, axis=0)) == 100_000 and not every.complete
    best = binlsq.solutions(A, b, k=7)
    assert len(best) == 7 and best.complete and np.ptp(best.sse) == 0
    margins = binlsq.margins(A, b)
    assert margins.complete and not margins.unique
    assert margins.margin.tolist() == [1] * (A.shape[1] - 60) + [0] * 60


def test_every_exact_fit_is_listed():
    total = AMOUNTS[0, ::2].sum()
    cents = round(100 * total) + 1
    halves = [(np.arange(2**15)[:, None] >> np.arange(15) & 1) @ h for h in AMOUNTS.reshape(2, 15)]
    counts = [
        np.bincount(np.rint(100 * half).astype(int), minlength=cents)[:cents] for half in halves
    ]
    found = binlsq.solutions(AMOUNTS, [total], max_sse=0)
    assert found.complete and len(found) == counts[0] @ counts[1][::-1] > 1


@pytest.mark.parametrize("ones", [None, 20])
def test_solving_anew_agrees_with_the_tree(ones, monkeypatch):
    A, b, _ = suite.dense(suite.Case("blur", 60, 50, 15), 0)
    answers = []
    for work in (0, np.inf):
        monkeypatch.setattr(settings, "WORK_PER_SOLVE", work)
        monkeypatch.setattr(near_optimal, "fits", lambda problem, work=work: work > 0)
        answers.append((binlsq.solutions(A, b, 30, ones=ones), binlsq.margins(A, b, ones=ones)))
    assert answers[0][0].x.tolist() == answers[1][0].x.tolist()
    assert answers[0][1].margin == pytest.approx(answers[1][1].margin)


def test_a_limit_leaves_upper_bounds_and_says_so():
    A, b, _ = suite.dense(suite.STANDARD[4], 0)
    nodes = 2 * binlsq.solve(A, b, workers=1).nodes
    cut, whole = (binlsq.margins(A, b, node_limit=limit, workers=1) for limit in (nodes, None))
    assert cut.status == "optimal" and not cut.complete and not cut.unique and whole.unique
    assert (cut.margin >= whole.margin - 1e-9).all()
    assert not binlsq.solutions(A, b, 1000, node_limit=nodes, workers=1).complete


@pytest.mark.parametrize(
    ("options", "cause"),
    [({}, "needs k, max_sse or both"), ({"k": 0}, "k must be"), ({"max_sse": -1}, "max_sse must")],
)
def test_a_senseless_request_is_named(options, cause):
    with pytest.raises(binlsq.InputError, match=cause):
        binlsq.solutions(np.eye(2), [1, 1], **options)


@pytest.mark.parametrize("k", [None, 5])
@pytest.mark.parametrize("price", [1e5, 1e9])
def test_a_large_cost_loses_no_point_at_max_sse(k, price):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        A, b = rng.standard_normal((4, 3)), rng.standard_normal(4)
        best = binlsq.solve(A, b)
        found = binlsq.solutions(A, b, k, max_sse=best.sse, cost=[-price, 0, 0])
        assert found.complete and found.x.tolist() == [best.x.tolist()]


def test_ties_among_unused_unknowns_do_not_hold_up_the_margins():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((66, 56)), 4 * rng.standard_normal(66)
    A[:, ::2] = 0
    found = binlsq.margins(A, b, time_limit=60)
    assert found.complete and not found.margin[::2].any()
    assert found.margin[1::2] == pytest.approx(binlsq.margins(A[:, 1::2], b).margin)
