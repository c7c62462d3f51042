"""Answers are written whole, as data, and never over an input; exports keep the objective."""

import itertools
import json
import os

import highspy
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.optimize import LinearConstraint

from binlsq import InputError, to_qubo
from binlsq.files import atomic_write, check_output, read_array, to_json, write_fields, write_lp

NAMES = ["=1+1", "größe, netto", "\x1b[2J"]
FIELDS = {"x": np.array([1, 0, 1]), "names": NAMES, "sse": 0.1, "gap": np.nan, "bound": None}


@pytest.mark.parametrize("suffix", [".csv", ".json", ".npz", ".mat", ".NPZ"])
def test_a_saved_answer_can_be_read_back(tmp_path, suffix):
    path = tmp_path / f"answer{suffix}"
    write_fields(path, FIELDS, {"name": NAMES, "x": FIELDS["x"]})
    assert read_array(path, "x").tolist() == [1, 0, 1]
    assert os.listdir(tmp_path) == [path.name]


def test_names_stay_text(tmp_path):
    for suffix in ("csv", "npz", "mat"):
        write_fields(tmp_path / f"a.{suffix}", FIELDS, {"name": NAMES, "x": [-1, 0, 1]})
    lines = (tmp_path / "a.csv").read_text("utf-8").splitlines()
    assert lines == ["name,x", "'=1+1,-1", '"größe, netto",0', "\\x1b[2J,1"]
    assert np.load(tmp_path / "a.npz")["names"].tolist() == NAMES
    assert scipy.io.loadmat(tmp_path / "a.mat", squeeze_me=True)["names"].tolist() == NAMES


def test_json_is_strict():
    fields = {"a": np.array([1.0, np.inf]), "b": np.float32("nan"), "c": 1 + 2j, "d": np.int8(3)}
    assert json.loads(to_json(fields)) == {"a": [1, None], "b": None, "c": [1, 2], "d": 3}


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "answer.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path, "w") as stream:
        stream.write("new")
        raise KeyboardInterrupt
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["answer.csv"])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *[("in.csv", "input"), ("soft.csv", "input"), ("hard.csv", "input"), ("", "folder")],
        *[("absent/a.csv", "no folder"), ("a.docx", "must end in"), ("kept.csv", "read-only")],
    ],
)
def test_a_bad_output_path_is_refused(tmp_path, name, cause):
    (source := tmp_path / "in.csv").write_text("1,2")
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    (tmp_path / "kept.csv").touch(0o444)
    with pytest.raises(InputError, match=cause):
        check_output(tmp_path / name, [source])


def objective(A, b, x, weights=None, cost=None, **_):
    residual = A @ x - b
    W = np.eye(len(b)) if weights is None else np.diag(weights) if weights.ndim == 1 else weights
    return (residual.conj() @ W @ residual).real + (0 if cost is None else cost @ x)


def each_unknown(values, n):
    return values if np.iterable(values[0]) else [values] * n


def solved_by_highs(path):
    """The optimum of an LP file. HiGHS has no mixed-integer quadratic search, so each setting of
    the file's integer variables is solved as a quadratic programme."""
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    model, best = highs.getLp(), np.inf
    whole = [j for j, kind in enumerate(model.integrality_) if kind == kind.kInteger]
    ranges = [range(int(model.col_lower_[j]), int(model.col_upper_[j]) + 1) for j in whole]
    highs.setOptionValue("solve_relaxation", True)
    for j in whole:
        highs.changeColIntegrality(j, highspy.HighsVarType.kContinuous)
    for setting in itertools.product(*ranges):
        for j, value in zip(whole, setting, strict=True):
            highs.changeColBounds(j, value, value)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            best = min(best, highs.getObjectiveValue())
    return best


MODELS = {
    "plain": {},
    "signs": {"values": (-1, 1), "ones": 3},
    "range": {"values": (-1, 0, 1)},
    "levels": {"values": [(0, 1), (-0.5, 0.25, 2), (3,), (1, 2, 3)]},
    "weights": {"weights": np.arange(5.0), "cost": np.array([1, -2, 0, 0.5])},
    "weight matrix": {"weights": np.eye(5) + 0.5},
    "ones": {"ones": (3, 4)},
    "rows": {"constraints": LinearConstraint([[1, 1, 0, 0], [0, 1, -1, 2]], [1, -np.inf], [1, 0])},
    "infeasible": {"ones": 1, "constraints": LinearConstraint([1, 1, 1, 1], 2, 3)},
}


@pytest.mark.parametrize("kind", ["dense", "sparse", "complex"])
@pytest.mark.parametrize("model", MODELS)
def test_another_solver_finds_the_same_optimum_in_the_lp_file(tmp_path, model, kind):
    random, options = np.random.default_rng(len(model)), MODELS[model]
    A, b = random.normal(size=(5, 4)) * (random.random((5, 4)) < 0.7), random.normal(size=5)
    A = A + 1j * A[::-1] if kind == "complex" else A
    best, rows = np.inf, options.get("constraints", LinearConstraint(np.zeros(4)))
    least, most = np.broadcast_to(options.get("ones", (0, 4)), 2)
    for x in itertools.product(*each_unknown(options.get("values", (0, 1)), 4)):
        if least <= x.count(1) <= most and np.min(rows.residual(x)) >= 0:
            best = min(best, objective(A, b, np.array(x), **options))
    matrix = scipy.sparse.csr_array(A) if kind == "sparse" else A
    write_lp(tmp_path / "p.lp", matrix, b, names=["end", "2 größe", "e1", "end"], **options)
    assert solved_by_highs(tmp_path / "p.lp") == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
@pytest.mark.parametrize("store", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("values", [(0, 1), (1, -1), [(0, 2), (5,), (-1, 0.5)]])
def test_the_qubo_equals_the_objective_at_every_point(scale, store, values):
    random = np.random.default_rng(0)
    A, b = scale * random.normal(size=(4, 3)) * (1 + 2j), scale * random.normal(size=4)
    options = {"weights": random.random(4), "cost": scale**2 * random.normal(size=3)}
    Q, offset = to_qubo(store(A), b, values=values, **options)
    assert scipy.sparse.issparse(Q) == (store is not np.array)
    for bits in map(np.array, itertools.product((0, 1), repeat=3)):
        pairs = zip(bits, each_unknown(values, 3), strict=True)
        x = np.array([max(levels) if bit else min(levels) for bit, levels in pairs])
        expected = objective(A, b, x, **options)
        assert bits @ Q @ bits + offset == pytest.approx(expected, rel=1e-10, abs=0)


def test_a_qubo_has_two_levels():
    with pytest.raises(InputError, match="3 levels"):
        to_qubo([[1]], [1], values=(0, 1, 2))
