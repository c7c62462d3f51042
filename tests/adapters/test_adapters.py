"""binlsq behind cvxpy and dimod."""

import itertools
import sys
import unittest

import cvxpy as cp
import dimod
import numpy as np
import pytest
import scipy.sparse as sp
import suite

import binlsq
from binlsq.adapters.cvxpy import Solver
from binlsq.adapters.dimod import Sampler

RNG = np.random.default_rng(0)
A, B, ROOT = RNG.standard_normal((6, 4)), 3 * RNG.standard_normal(6), RNG.standard_normal((6, 6))


def test_a_sum_of_squares_reaches_the_solver_as_it_was_written():
    A, b, _ = suite.dense(suite.STANDARD[1], 0)
    x = cp.Variable(A.shape[1], boolean=True)
    problem, direct = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b))), binlsq.solve(A, b)
    assert problem.solve(solver=Solver()) == pytest.approx(direct.sse)
    assert problem.status == "optimal" and (x.value == direct.x).all()
    assert problem.solver_stats.extra_stats.nodes < 2 * direct.nodes


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: cp.Minimize(2 * cp.sum_squares(A @ x - B) + cp.sum(x) + 7),
        lambda x: cp.Maximize(-cp.quad_form(A @ x - B, ROOT @ ROOT.T)),
        lambda x: cp.Minimize(cp.quad_form(x, A.T @ A) - B[:4] @ x),
        lambda x: cp.Minimize(cp.sum_squares(A @ x - B) + 0.5 * cp.norm1(x)),
        lambda x: cp.Minimize(B[:4] @ x),
    ],
)
def test_programs_agree_with_exhaustive_search(objective):
    x = cp.Variable(4, integer=True)
    problem = cp.Problem(objective(x), [x >= -1, x <= 1, cp.sum(x) == 1, x[0] - x[1] <= 1])
    value, found, values = problem.solve(solver=Solver()), x.value, []
    assert problem.status == "optimal" and all(rule.value() for rule in problem.constraints)
    assert problem.solution.opt_val == pytest.approx(value, abs=1e-6)
    for point in itertools.product((-1, 0, 1), repeat=4):
        x.value = np.array(point)
        values += [problem.objective.value] * (sum(point) == 1 and point[0] - point[1] <= 1)
    best = max if isinstance(problem.objective, cp.Maximize) else min
    assert value == pytest.approx(best(values)), found


def test_weighted_sums_of_squares_without_constraints():
    x = cp.Variable(4, boolean=True)
    fit = 3 * cp.sum_squares(A[:4] @ x - B[:4]) + cp.sum_squares(B[4:] - A[4:] @ x) + 7
    direct = binlsq.solve(A, B, weights=[3, 3, 3, 3, 1, 1])
    problem = cp.Problem(cp.Minimize(fit))
    assert problem.solve(solver=Solver()) == pytest.approx(direct.sse + 7)
    assert problem.solution.opt_val == pytest.approx(direct.sse + 7)


def test_reals_statuses_and_limits():
    x, offset = cp.Variable(4, boolean=True), cp.Variable()
    fit = cp.Minimize(cp.sum_squares(A @ x + offset - B))
    expected = binlsq.solve(A, B, weights=np.eye(6) - 1 / 6).sse
    assert cp.Problem(fit).solve(solver=Solver()) == pytest.approx(expected)
    for rule in (cp.sum(x) >= 5, x[0] >= 2):
        assert (problem := cp.Problem(fit, [rule])).solve(solver=Solver()) == np.inf
        assert problem.status == "infeasible"
    hard, y = RNG.standard_normal((150, 150)), cp.Variable(150, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(hard @ y - hard.sum(axis=1) / 2)))
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=Solver(), time_limit=0.05)
    assert problem.status == "user_limit" and set(y.value) <= {0, 1}
    with pytest.raises(cp.SolverError, match="no option 'TimeLimit'"):
        problem.solve(solver=Solver(), TimeLimit=1)


@dimod.testing.load_sampler_bqm_tests(Sampler)
class TestDimodsOwn(unittest.TestCase):
    def test_api(self):
        dimod.testing.assert_sampler_api(Sampler())


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_the_sampler_finds_the_lowest_states(vartype):
    bqm = dimod.generators.gnp_random_bqm(
        list("abcdefghi"), 0.6, vartype, random_state=1, bias_generator=RNG.standard_normal
    )
    energies = np.sort(dimod.ExactSolver().sample(bqm).record.energy)
    found = Sampler().sample(bqm, num_reads=3)
    assert found.record.energy == pytest.approx(energies[:3])
    assert found.info["proved"] and found.info["lower_bound"] == pytest.approx(energies[0])


def test_dimod_takes_a_sparse_qubo():
    Q, offset = binlsq.to_qubo(sp.csr_array(A), B)
    least = dimod.ExactSolver().sample(dimod.BQM.from_qubo(Q, offset)).first.energy
    assert least == pytest.approx(binlsq.solve(A, B).sse) == binlsq.solve_qubo(Q).objective + offset
    assert isinstance(Q, sp.csr_array)


@pytest.mark.parametrize("name", ["cvxpy", "dimod"])
def test_a_missing_extra_says_how_to_install_it(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"binlsq.adapters.{name}")
    with pytest.raises(binlsq.MissingExtra, match=rf"pip install .*\[{name}\]"):
        __import__(f"binlsq.adapters.{name}")
