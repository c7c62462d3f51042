"""The jobs that people bring are proved in few nodes, by the row that suits them."""

import jobs
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from job_peers import objective, rows_of
from scipy.optimize import LinearConstraint

import binlsq
from binlsq.relax import quadratic

# The optimum of seed 0, as CPLEX, Gurobi or HiGHS proves it or as no better can be, and the row.
KNOWN = {
    "few_active": (26.726, "quadratic relaxation"),
    "filter_taps": (0.040947, "lattice"),
    "lattice_point": (22.374, "lattice"),
    "matching": (15.469, "linear relaxation"),
    "table_rounding": (78.284, "linear relaxation"),
    "denoising": (1134.9, "minimum cut"),
    "row_and_column_sums": (2, "linear relaxation"),
    "households": (0, "lattice rounding"),
    "sudoku": (0, "exact fit"),
    "rota": (17.871, "linear relaxation"),
    "fair_shifts": (5 / 6, "groups"),
    "several_payments": (0, "groups"),
}


def solved(job, **options):
    result = binlsq.solve(job.A, job.b, **job.options, **options, node_limit=3 * 10**6, workers=1)
    matrix, lower, upper = rows_of(job)
    assert (lower - 1e-9 <= matrix @ result.x).all() and (matrix @ result.x <= upper + 1e-9).all()
    assert objective(job, result.x) == pytest.approx(result.objective, abs=1e-9)
    return result


@pytest.mark.parametrize("name", KNOWN)
def test_a_job_is_proved_by_its_row(name):
    result, (best, row) = solved(jobs.JOBS[name](0)), KNOWN[name]
    assert (result.status, result.stages[-1].name) == ("optimal", row)
    assert result.objective == pytest.approx(best, rel=1e-4, abs=1e-9)


def test_classes_reach_the_floor_that_the_totals_set():
    job = jobs.JOBS["classes"](0)
    left = np.rint(job.b[:4] * 10) % 10
    result = solved(job)
    assert result.status == "optimal" and result.sse == pytest.approx(
        (left * (10 - left) / 10).sum()
    )


@pytest.mark.parametrize("name", ["row_and_column_sums", "sudoku", "few_active"])
def test_dense_and_sparse_storage_take_the_same_road(name):
    job = jobs.JOBS[name](1)
    A = sp.csr_array(job.A)
    sparse, dense = (solved(job._replace(A=stored)) for stored in (A, A.toarray()))
    assert dense.status == "optimal" and dense.objective == pytest.approx(sparse.objective)
    assert [stage.name for stage in dense.stages] == [stage.name for stage in sparse.stages]
    assert len(quadratic._minimise.overloads) <= 1  # Another layout would be compiled anew.


@pytest.mark.parametrize("name", ["groups", "matching", "rota", "denoising", "fair_shifts"])
def test_the_order_and_scale_of_rows_and_columns_do_not_matter(name):
    job, rng = jobs.JOBS[name](1), np.random.default_rng(0)
    (m, n), (matrix, lower, upper) = job.A.shape, rows_of(job)
    rows, columns, signs = rng.permutation(m), rng.permutation(n), rng.choice([-3.0, 3.0], m)
    options = {"cost": 9 * job.options.get("cost", np.zeros(n))[columns]}
    if len(lower):
        order, scale = rng.permutation(len(lower)), rng.choice([0.1, 7], len(lower))
        options["constraints"] = LinearConstraint(
            (sp.diags_array(scale) @ matrix)[order][:, columns],
            (scale * lower)[order],
            (scale * upper)[order],
        )
    A = (sp.diags_array(signs) @ job.A).tocsr()[rows][:, columns].toarray()
    plain, other = solved(job), solved(jobs.Job(A, (signs * job.b)[rows], options))
    assert plain.status == other.status == "optimal"
    assert other.objective == pytest.approx(9 * plain.objective)
    assert other.stages[-1].name == plain.stages[-1].name


def test_lists_margins_and_batches_of_a_matching():
    job = jobs.JOBS["matching"](0, side=8)
    squares = np.ravel(job.A.power(2).sum(axis=0)) - 2 * job.A.T @ job.b

    def best_without(place):
        cost = np.where(np.arange(64) == place, 1e6, squares).reshape(8, 8)
        return cost[scipy.optimize.linear_sum_assignment(cost)].sum() + job.b @ job.b

    sure = binlsq.margins(job.A, job.b, **job.options)
    best = binlsq.solutions(job.A, job.b, 2, **job.options)
    rivals = [best_without(place) for place in np.flatnonzero(sure.x)]
    assert sure.complete and sure.margin[sure.x == 1] + sure.sse == pytest.approx(rivals)
    assert best.complete and best.sse == pytest.approx([best_without(-1), min(rivals)])
    assert binlsq.solve_batch(job.A, [job.b] * 2, **job.options).sse == pytest.approx(
        [sure.sse] * 2
    )


@pytest.mark.parametrize("name", ["classes", "table_rounding", "rota"])
def test_rows_that_nothing_meets_are_refuted_quickly(name):
    job = jobs.JOBS[name](0)
    most = {"classes": 200, "table_rounding": rows_of(job)[2][:30].sum(), "rota": 60}[name]
    rules = [
        LinearConstraint(*rows_of(job)),
        LinearConstraint(np.ones(job.A.shape[1]), lb=most + 1),
    ]
    result = binlsq.solve(job.A, job.b, constraints=rules, node_limit=10**4, workers=1)
    assert result.status == "infeasible"


@pytest.mark.parametrize(
    ("m", "n", "noise", "method"),
    [(600, 300, 0.2, "dpbb"), (600, 300, 0.2, "exact"), (2000, 1000, 1, "exact")],
)
def test_a_tall_easy_problem_is_proved_by_one_factorisation(m, n, noise, method):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((m, n)), rng.integers(0, 2, n)
    for x0 in (None, x) if method == "exact" else (None,):
        result = binlsq.solve(A, A @ x + noise * rng.standard_normal(m), method=method, x0=x0)
        assert result.status == "optimal" and (result.x == x).all()
        assert result.nodes <= 2 * n and len(result.stages) == 1


def test_a_problem_past_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("binlsq.runtime.memory.physical_memory", lambda: 10**6)
    with pytest.raises(binlsq.InputError, match="GiB"):
        binlsq.solve(np.eye(600, 300) + 1, np.ones(600), method="dpbb")


def test_stages_name_what_ran_and_are_logged(caplog):
    job = jobs.JOBS["row_and_column_sums"](0)
    result = binlsq.solve(job.A, job.b, verbose=True)
    last = result.stages[-1]
    assert (last.objective, last.lower_bound) == (result.objective, result.lower_bound)
    assert sum(stage.nodes for stage in result.stages) == result.nodes
    assert 0 < sum(stage.seconds for stage in result.stages) <= result.seconds
    assert all(f"stage {stage.name}" in caplog.text for stage in result.stages)


def test_a_band_of_whole_taps_goes_to_elimination_before_any_relaxation():
    A = sp.diags_array([1.0, 1, 1], offsets=(0, -1, -2), shape=(3002, 3000)).tocsc()
    rng = np.random.default_rng(0)
    result = binlsq.solve(A, A @ rng.integers(0, 2, 3000) + 0.4 * rng.standard_normal(3002))
    assert result.status == "optimal" and result.stages[-1].name == "elimination"
    assert "linear relaxation" not in [stage.name for stage in result.stages]


def test_a_few_of_many_amounts_go_to_the_subset_sum_methods_first():
    amounts = np.random.default_rng(0).integers(100, 10**6, (1, 1000))
    result = binlsq.solve(amounts, amounts[:, :12].sum(axis=1), ones=12)
    assert result.sse == 0 and result.stages[-1].name == "subset sum"
    assert "quadratic relaxation" not in [stage.name for stage in result.stages]
