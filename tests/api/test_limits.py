"""Limits, callbacks, Ctrl-C, threads, and the work that a proof takes."""

import _thread
import logging
import multiprocessing
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import suite
from soak import ROWS

import binlsq
from binlsq.presolve import compression
from binlsq.search import node_queue
from binlsq.solver import settings, strategies

BRANCHING = suite.dense(suite.Case("correlated", 96, 88, 12), 0)[:2]
BEYOND_PROOF = suite.dense(suite.Case("correlated", 128, 128, 10), 0)[:2]


@pytest.fixture(scope="module")
def optimum():
    result = binlsq.solve(*BRANCHING, workers=1)
    assert result.status == "optimal"
    return result


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"time_limit": 0.005}, {"node_limit": 10**5}])
def test_a_limit_is_a_status_with_a_valid_bound(limit, workers, optimum):
    result = binlsq.solve(*BRANCHING, workers=workers, **limit)
    assert result.status == "feasible"
    assert result.lower_bound <= optimum.sse <= result.sse
    assert result.gap == pytest.approx(1 - result.lower_bound / result.sse)


def test_a_short_limit_is_not_spent_on_looking_for_structure(monkeypatch):
    A, b, _ = suite.blurred_image(32, 0)
    given = {"time_limit": 20, "node_limit": 50}
    assert "elimination" in [stage.name for stage in binlsq.solve(A, b, **given).stages]
    monkeypatch.setattr(settings, "LOOK_PER_ENTRY", 1e6)
    assert "elimination" not in [stage.name for stage in binlsq.solve(A, b, **given).stages]


def test_a_gap_stops_the_search_sooner(optimum):
    result = binlsq.solve(*BRANCHING, gap=0.2, workers=1)
    assert result.status == "feasible" and 0 < result.gap <= 0.2 + 1e-12
    assert result.lower_bound <= optimum.sse and result.nodes < optimum.nodes / 5


def test_x0_is_the_incumbent_from_the_start(optimum):
    assert binlsq.solve(*BRANCHING, x0=optimum.x, node_limit=0).sse == optimum.sse


def test_the_same_call_gives_the_same_search(optimum):
    again = binlsq.solve(*BRANCHING, workers=1)
    assert again.x.tolist() == optimum.x.tolist() and again.nodes == optimum.nodes


def test_the_callback_sees_progress_and_can_stop_it(optimum):
    seen = []
    binlsq.solve(*BRANCHING, callback=seen.append)
    assert [r.sse for r in seen] == sorted((r.sse for r in seen), reverse=True)
    assert seen[-1].sse == optimum.sse >= max(r.lower_bound for r in seen)
    assert binlsq.solve(*BEYOND_PROOF, callback=lambda r: r.nodes > 1000).status == "feasible"


def test_verbose_logs_and_prints_nothing(caplog, capsys):
    binlsq.solve(*BRANCHING, verbose=True)
    assert "optimal" in caplog.messages[-1] and not capsys.readouterr().out
    assert logging.getLogger("binlsq").level == logging.NOTSET


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("call", [binlsq.solve, binlsq.margins, binlsq.solutions])
def test_ctrl_c_carries_the_best_so_far(call, workers):
    def press(result):
        if result.nodes > 3e6:
            _thread.interrupt_main()

    extra = {"k": 5} if call is binlsq.solutions else {}
    with pytest.raises(KeyboardInterrupt) as caught:
        call(*BEYOND_PROOF, workers=workers, callback=press, time_limit=60, **extra)
    (A, b), result = BEYOND_PROOF, caught.value.result
    assert result.sse == pytest.approx(((result.x @ A.T - b) ** 2).sum(axis=-1))
    assert not getattr(result, "complete", False) and getattr(result, "status", "") != "optimal"


def test_threads_and_executors_prove_the_same_optimum(optimum, monkeypatch):
    monkeypatch.setattr(node_queue, "DIVE", 1e5)
    monkeypatch.setattr(node_queue, "REMOTE_DIVE", 1e6)
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, spawn) as processes:
        for where in ({"workers": 3}, {"executor": threads}, {"executor": processes}):
            result = binlsq.solve(*BRANCHING, **where)
            assert (result.status, result.sse) == ("optimal", optimum.sse)


def test_threads_give_the_same_ranking_and_margins(monkeypatch):
    monkeypatch.setattr(node_queue, "DIVE", 1e4)
    A, b, _ = suite.dense(suite.Case("correlated", 60, 52, 12), 1)
    lists = [binlsq.solutions(A, b, 50, workers=workers) for workers in (1, 3)]
    margins = [binlsq.margins(A, b, workers=workers).margin for workers in (1, 3)]
    assert lists[0].x.tolist() == lists[1].x.tolist()
    assert margins[0] == pytest.approx(margins[1])
    assert margins[0].min() == pytest.approx(lists[0].sse[1] - lists[0].sse[0])


def test_a_step_too_long_for_the_main_thread_runs_beside_it(optimum, monkeypatch):
    monkeypatch.setattr(node_queue, "RESPONSIVE_UNKNOWNS", 10)
    threads = set()
    result = binlsq.solve(
        *BRANCHING, workers=1, callback=lambda _: threads.add(threading.get_ident())
    )
    assert (result.status, result.sse, threads) == ("optimal", optimum.sse, {threading.get_ident()})


def solved(seed):
    return binlsq.solve(*suite.dense(suite.STANDARD[1 + seed % 2], seed)[:2], workers=2).sse


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_calls_from_threads_and_after_a_fork_agree():
    alone = [solved(seed) for seed in range(24)]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(solved, range(24))) == alone
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(2) as children:
            assert children.map_async(solved, range(24)).get(60) == alone


def test_memory_does_not_grow_with_the_search(monkeypatch):
    monkeypatch.setattr(node_queue, "MOST_OPEN", 20)
    monkeypatch.setattr(settings, "TRIANGLE_UNKNOWNS", ())  # That row would join only the longest.
    peaks = []
    for nodes in (10**7, 10**7, 5 * 10**7):
        tracemalloc.start()
        assert binlsq.solve(*BEYOND_PROOF, node_limit=nodes, workers=1).status == "feasible"
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_a_tall_matrix_has_the_optimum_of_its_normal_equations():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30_000, 10)) + 3
    b = A @ rng.random(10) + rng.standard_normal(len(A))
    X = (np.arange(1024)[:, None] >> np.arange(10)) & 1
    sse = np.einsum("ij,jk,ik->i", X, A.T @ A, X) - 2 * X @ (A.T @ b) + b @ b
    result = binlsq.solve(A, b)
    assert result.status == "optimal" and result.x.tolist() == X[sse.argmin()].tolist()
    assert binlsq.solutions(A, b, 5).sse == pytest.approx(np.sort(sse)[:5])


def test_a_tall_matrix_read_in_part_gives_a_valid_bound(monkeypatch):
    monkeypatch.setattr(compression, "RESERVE", 1.0)
    monkeypatch.setattr(strategies, "STRATEGIES", [ROWS["sphere search"]])
    rng = np.random.default_rng(0)
    A = rng.standard_normal((20_000, 60))
    b = A @ rng.integers(0, 2, 60) + rng.standard_normal(len(A))
    hurried, whole = binlsq.solve(A, b, time_limit=600), binlsq.solve(A, b)
    assert (hurried.status, whole.status) == ("feasible", "optimal")
    assert 0 < hurried.lower_bound < hurried.sse == whole.sse


@pytest.mark.parametrize("noise", [1e-6, 1e-2, 1, 100])
def test_columns_of_very_different_sizes_take_little_work(noise):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((70, 60)) * np.logspace(-6, 6, 60), rng.integers(0, 2, 60)
    b = A @ x + noise * rng.standard_normal(70)
    result = binlsq.solve(A, b, node_limit=10**6, workers=1)
    assert result.status == "optimal" and result.sse**0.5 <= np.linalg.norm(A @ x - b) + 1e-5


@pytest.mark.parametrize(
    ("case", "most"),
    [
        (suite.STANDARD[0], 20_000),
        (suite.STANDARD[2], 15_000),
        (suite.STANDARD[3], 45_000),
        (suite.STANDARD[4], 700_000),
        (suite.FRONTIER[0], 25_000_000),
    ],
    ids=str,
)
def test_three_proofs_take_no_more_nodes_than_they_should(case, most):
    results = [binlsq.solve(*suite.dense(case, seed)[:2], workers=1) for seed in range(3)]
    assert {result.status for result in results} == {"optimal"}
    assert sum(result.nodes for result in results) <= 1.5 * most
