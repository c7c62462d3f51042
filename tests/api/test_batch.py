"""`solve_batch` gives what `solve` gives for each problem, however the batch is laid out."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import suite

import binlsq
from binlsq.api import batch

METHODS = ["exact", "dpbb", "pinv", "heuristic"]


def draw(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def assert_same(result, alone):
    assert result.x.tolist() == alone.x.tolist() and result.x.dtype == alone.x.dtype
    assert result.status == alone.status
    for field in ("sse", "objective", "lower_bound"):
        assert getattr(result, field) == pytest.approx(getattr(alone, field), rel=1e-9, abs=0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("of_A", "of_B"),
    [((), (45,)), ((3,), (3,)), ((2, 1), (3,)), ((3,), ()), ((1,), (2, 2)), ((), ())],
)
def test_shapes_broadcast(method, of_A, of_B, monkeypatch):
    monkeypatch.setattr(batch, "CHUNK_ENTRIES", 700)
    A, B = draw(*of_A, 11, 5), draw(*of_B, 11, seed=1)
    options = {"method": method, "values": (-1, 0, 2), "weights": np.arange(1, 12)}
    result, shape = binlsq.solve_batch(A, B, **options), np.broadcast_shapes(of_A, of_B)
    assert result.x.shape == (*shape, 5) and result.status.shape == result.sse.shape == shape
    A, B = np.broadcast_to(A, (*shape, 11, 5)), np.broadcast_to(B, (*shape, 11))
    for index in np.ndindex(shape):
        assert_same(result[index], binlsq.solve(A[index], B[index], **options))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "A",
    [draw(8, 4) + 1j * draw(8, 4, seed=2), scipy.sparse.csr_array(draw(8, 4)), draw(8, 4) * 1e100],
)
def test_complex_sparse_and_extreme_data(method, A):
    B = draw(4, 8, seed=1) * [[1], [1e-120], [1e100], [1j]]
    result = binlsq.solve_batch(A, B, method=method)
    for i, b in enumerate(B):
        assert result.sse[i] == pytest.approx(binlsq.solve(A, b, method=method).sse, 1e-9, 0)


def test_each_problem_can_have_its_own_cost():
    A, B, cost = draw(6, 5), draw(7, 6, seed=1), 3 * draw(7, 5, seed=2)
    result = binlsq.solve_batch(A, B, cost=cost)
    for i in range(7):
        assert_same(result[i], binlsq.solve(A, B[i], cost=cost[i]))


def test_noise_free_dpbb_is_proved_and_its_sse_has_no_cancellation():
    A, X = draw(20, 10), draw(100, 10) > 0
    result = binlsq.solve_batch(A, X @ A.T + 1e-9 * draw(100, 20), method="dpbb")
    assert (result.x == X).all() and (result.status == "optimal").all()
    assert result.sse == pytest.approx((1e-18 * draw(100, 20) ** 2).sum(axis=1), rel=1e-4, abs=0)


def hard_stack():
    problems = [suite.dense(suite.STANDARD[4], seed) for seed in range(5)]
    return np.array([A for A, _, _ in problems]), np.array([b for _, b, _ in problems])


def test_hard_problems_escalate_wherever_they_run():
    A, B = hard_stack()
    with ThreadPoolExecutor(2) as threads:
        for where in ({"workers": 1}, {"workers": 2}, {"workers": 8}, {"executor": threads}):
            result = binlsq.solve_batch(A, B, **where)
            for i in range(len(B)):
                assert_same(result[i], binlsq.solve(A[i], B[i]))


def test_limits_and_statuses_are_each_problems_own():
    A, B = hard_stack()
    B[2] = A[2] @ np.ones(64)
    result = binlsq.solve_batch(A, B, node_limit=500)
    assert result.status.tolist() == ["feasible", "feasible", "optimal", "feasible", "feasible"]
    assert (result.lower_bound <= binlsq.solve_batch(A, B).sse).all()
    none = binlsq.solve_batch(A, B, ones=65)
    assert (none.status == "infeasible").all() and none[0].x is None and np.isinf(none.sse).all()


def test_progress_counts_to_the_end_and_ctrl_c_keeps_what_is_done():
    A, B, seen = draw(6, 4), draw(5000, 6), []
    whole = binlsq.solve_batch(A, B, progress=lambda *counts: seen.append(counts))
    assert len(seen) > 1 and seen[-1] == (5000, 5000)

    def press(done, total):
        raise KeyboardInterrupt

    with pytest.raises(binlsq.Interrupted) as caught:
        binlsq.solve_batch(A, B, progress=press, workers=1)
    part = caught.value.result
    done = part.status == "optimal"
    assert 0 < done.sum() < 5000 and (part.x[done] == whole.x[done]).all()
    assert (part.status[~done] == "unknown").all() and np.isinf(part.sse[~done]).all()


def test_memory_mapped_and_empty_batches(tmp_path):
    A, B = draw(6, 4), draw(300, 6).astype(np.float32)
    np.save(tmp_path / "B.npy", B)
    mapped = binlsq.solve_batch(A, np.load(tmp_path / "B.npy", mmap_mode="r"))
    assert (mapped.x == binlsq.solve_batch(A, B.astype(float)).x).all()
    assert binlsq.solve_batch(A, B[:0]).x.shape == (0, 4)


@pytest.mark.parametrize("method", METHODS)
def test_a_bad_problem_is_named_by_its_index(method):
    A, B = draw(2, 40, 6, 4), draw(2, 40, 6)
    B[1, 33, 2] = np.nan
    for each in (A, A[0, 0]):
        with pytest.raises(binlsq.InputError, match=r"B\[1, 33\]\[2\] is NaN"):
            binlsq.solve_batch(each, B, method=method)
    A[0, 7, 1, 1] = np.inf
    with pytest.raises(binlsq.InputError, match=r"A\[0, 7\]\[1, 1\] is infinite"):
        binlsq.solve_batch(A, B[0], method=method)


def test_dpbb_names_the_rank_deficient_matrix():
    A = draw(9, 6, 4)
    A[5, :, 0] = A[5, :, 1] - A[5, :, 3]
    with pytest.raises(binlsq.InputError, match=r"A\[5\].*rank 3 of 4.*'exact'"):
        binlsq.solve_batch(A, draw(6), method="dpbb")


@pytest.mark.parametrize(
    ("A", "B", "options", "cause"),
    [
        (draw(6, 4), draw(6, 9), {}, r"pass B\.T"),
        (draw(3, 6, 4), draw(2, 6), {}, "do not broadcast"),
        (draw(6), draw(2, 6), {}, "A must be a matrix"),
        (draw(6, 4), draw(2, 6), {"cost": draw(3)}, "cost must end in an axis of 4"),
        (draw(6, 4), draw(2, 6), {"x0": [[0, 0, 0, 0], [0, 2, 0, 0]]}, r"x0\[1\]\[1\] is 2"),
    ],
)
def test_misshapen_batches_are_named(A, B, options, cause):
    with pytest.raises(binlsq.InputError, match=cause):
        binlsq.solve_batch(A, B, **options)
