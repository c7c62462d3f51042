"""The walk in batches against the depth-first one, and the first dive against the scheduler."""

import numpy as np
import pytest
import suite
from exact_oracle import Oracle
from generators import problem
from oracle import KINDS, allowance, awkward

import binlsq
from binlsq.api import prepared
from binlsq.api.statement import Statement
from binlsq.model.run import Run
from binlsq.search.goals import KBest
from binlsq.search.worker import Worker, root_of
from binlsq.solver import settings


def points_within(A, b, sse, batched, **options):
    run = Run(Statement.of(A, b, **options).problem)
    worker = Worker(goal := KBest(run, 10**6, sse, False), run.tick)
    assert worker.can_batch
    worker.can_batch = batched
    assert worker.dive(root_of(run), np.inf) == []
    return {choice.tobytes() for choice in goal.best_first()}


@pytest.mark.parametrize("n", [1, 3, 4, 5, 8, 9, 13, 16, 21, 28, 40, 67])
def test_both_walks_list_the_same_points(n):
    A, b, x = suite.dense(suite.Case("correlated" if n < 30 else "gaussian", n + 4, n, 8), n)
    for options in ({}, {"values": (-1, 2)}, {"ones": int(x.sum())}):
        last = binlsq.solutions(A, b, 3000 if n < 30 else 300, **options, workers=1)
        found = points_within(A, b, last.sse[-1] * (1 + 1e-9), True, **options)
        assert len(found) == len(last)
        assert found == points_within(A, b, last.sse[-1] * (1 + 1e-9), False, **options)


def test_a_tree_that_prunes_nothing_overflows_no_batch():
    A, b, _ = suite.dense(suite.Case("gaussian", 20, 17, 0), 0)
    assert len(points_within(A, b, 1e9, True)) == 2**17


def test_the_first_dive_proves_the_optimum(monkeypatch):
    monkeypatch.setattr(settings, "QUICK_UNKNOWNS", 0)
    monkeypatch.setattr(prepared, "_idle", {})
    ended_by = set()
    for seed in range(500):
        A, b, options = problem(seed)
        A = A.toarray() if hasattr(A, "toarray") else A
        options = {name: options[name] for name in options.keys() & {"values"}}
        result = binlsq.solve(A, b, **options, workers=1)
        assert result.status == "optimal" and Oracle(A, b, **options).fault(result) is None, seed
        ended_by |= {stage.name for stage in result.stages}
    assert ended_by >= {"sphere search", "elimination"}
    assert any("dive" in vars(own) for own in prepared._idle.values())


@pytest.mark.parametrize("kind", KINDS)
def test_the_shortcut_and_the_scheduler_agree(kind):
    for seed in range(3):
        A, b = awkward(kind, np.random.default_rng(seed), 21 + 2 * seed)
        short, long = binlsq.solve(A, b), binlsq.solve(A, b, node_limit=10**12)
        assert short.status == long.status == "optimal"
        assert short.sse == pytest.approx(long.sse, abs=allowance(A, b, long.sse), rel=0)


@pytest.mark.parametrize("case", suite.STANDARD, ids=str)
def test_the_scheduler_goes_on_from_an_unfinished_dive(case, monkeypatch):
    monkeypatch.setattr(settings, "FIRST_DIVE", 0)
    for seed in range(3):
        A, b, _ = suite.dense(case, seed)
        short, long = binlsq.solve(A, b), binlsq.solve(A, b, node_limit=10**12)
        assert short.status == "optimal" and short.sse == pytest.approx(long.sse)
        assert sum(stage.nodes for stage in short.stages) == short.nodes


@pytest.mark.parametrize("dependent", [False, True])
def test_free_reals_take_the_shortcut_too(dependent):
    (A, b, _), rng = suite.dense(suite.STANDARD[1], 0), np.random.default_rng(0)
    extra = rng.standard_normal((len(b), 3)) @ [[1, 1, 1], [0, 1, 1], [0, 0, 1 - dependent]]
    values = [binlsq.Real(), *[(0, 1)] * A.shape[1], binlsq.Real(), binlsq.Real()]
    result = binlsq.solve(np.c_[extra[:, :1], A, extra[:, 1:]], b, values=values)
    away = np.eye(len(b)) - extra @ np.linalg.pinv(extra)
    by_hand = binlsq.solve(away @ A, away @ b)
    assert result.sse == pytest.approx(by_hand.sse) and (result.x[1:-2] == by_hand.x).all()
