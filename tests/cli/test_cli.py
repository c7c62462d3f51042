"""The commands as a user runs them, with answers checked by exhaustive search."""

import json
import sys
from dataclasses import fields
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from commandline import rows, run
from literal import literal_dpbb
from numpy.testing import assert_allclose
from oracle import every_point
from scipy.optimize import LinearConstraint

import binlsq

A = np.random.default_rng(4).standard_normal((8, 6))
b = A @ [1, 0, 1, 1, 0, 0] + np.random.default_rng(5).standard_normal(8)
X, SSE, _ = every_point(A, b)
COMMANDS = ["solve", "batch", "solutions", "margins", "trace", "export", "simulate"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("p.csv", np.column_stack([A, b]), delimiter=",")


def test_solve_reports_x_the_sse_and_the_proof():
    code, out, _ = run("solve p.csv")
    assert code == 0
    assert f"x = {' '.join(f'{level:g}' for level in X[0])}\nSSE = {SSE[0]:.6g}\nProved" in out
    assert "last" in out.splitlines()[0]


def test_a_method_without_proof_says_so():
    assert "Not proved best: method pinv" in run("solve p.csv --method pinv").out


def test_json_has_exactly_results_fields():
    answer = run("solve p.csv --json").json
    assert list(answer) == [field.name for field in fields(binlsq.Result)]
    assert (answer["x"], answer["status"]) == (X[0].tolist(), "optimal")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--values -1,1", {"values": (-1, 1)}),
        ("--values -1..2", {"values": range(-1, 3)}),
        (
            "--values 0,1;0..2;.5;1;-1,1;2",
            {"values": [(0, 1), (0, 1, 2), [0.5], [1], (-1, 1), [2]]},
        ),
        ("--values levels.txt", {"values": [(0, k) for k in range(1, 7)]}),
        ("--weights 1,2,3,4,5,6,7,0", {"weights": [1, 2, 3, 4, 5, 6, 7, 0]}),
        ("--weights W.npy", {"weights": np.eye(8) + 1}),
        ("--cost 4", {"cost": np.full(6, 4)}),
        ("--cost -3,0,1,2,9,-9", {"cost": [-3, 0, 1, 2, 9, -9]}),
        ("--ones 5", {"ones": 5}),
        ("--ones ..1", {"ones": (0, 1)}),
        ("--ones 5..", {"ones": (5, 6)}),
        ("--constraints c.npz", {"constraints": LinearConstraint([[1, 0, 1, 1, 0, 0]], 0, 1)}),
        ("--constraint x1..x3=1", {"constraints": LinearConstraint([[1, 1, 1, 0, 0, 0]], 1, 1)}),
        ("--x0 1,1,1,1,1,1 --workers 1 --seed 3 --gap 0 -t 60 --node-limit 9999999 -v", {}),
    ],
)
def test_options_reach_the_solver(flags, options):
    np.savetxt("levels.txt", [(0, k) for k in range(1, 7)])
    np.save("W.npy", np.eye(8) + 1)
    np.savez("c.npz", A=[[1, 0, 1, 1, 0, 0]], lb=[0], ub=[1])
    points, _, objectives = every_point(A, b, **options)
    answer = run(f"solve p.csv --json {flags}").json
    assert answer["x"] == points[0].tolist()
    assert answer["objective"] == pytest.approx(objectives[0])


@pytest.mark.parametrize("suffix", ["csv", "json", "npz", "mat"])
def test_a_saved_answer_holds_x_and_serves_as_a_start(suffix):
    load = {
        "csv": lambda path: [int(row["x"]) for row in rows(path)],
        "json": lambda path: json.loads(Path(path).read_text())["x"],
        "npz": lambda path: np.load(path)["x"],
        "mat": lambda path: scipy.io.loadmat(path)["x"],
    }[suffix]
    assert run(f"solve p.csv -o x.{suffix}").code == 0
    assert np.ravel(load(f"x.{suffix}")).tolist() == X[0].tolist()
    assert run(f"solve p.csv --x0 x.{suffix} --node-limit 0 --json").json["x"] == X[0].tolist()


@pytest.mark.parametrize("command", ["solve", "solve --margins", "solutions", "margins"])
def test_no_allowed_x_exits_with_3(command):
    plot = "" if command == "solutions" else "--plot none.png"
    assert "proved" in run(f"{command} p.csv --ones 7 -o none.csv {plot}").out
    outcome = run(f"{command} p.csv --ones 7 --json")
    assert outcome.code == 3
    assert not outcome.json["x"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve absent.csv", "absent.csv"),
        ("solve p.csv --method best", "best"),
        ("solve p.csv --time-limit nan", "--time-limit"),
        ("solve p.csv --values a,b", "--values"),
        ("solve p.csv --values 3..1", "empty"),
        ("solve p.csv --weights absent.csv", "no file has that name"),
        ("solve p.csv --weights 1,2", "8 entries"),
        ("solve p.csv --ones -1", "--ones"),
        ("solve p.csv --shape 2x2", "6 unknowns"),
        ("solve p.csv --margins --method dpbb", "--margins"),
        ("solve p.csv -o p.csv", "overwrite"),
        ("solve absent.csv --weights p.csv -o ./p.csv", "overwrite"),
        ("solve absent.csv -o nowhere/x.csv", "no folder"),
        ("solve absent.csv --plot x.doc", ".png"),
        ("export p.csv -o p.csv", "p.csv"),
        ("solutions p.csv -k 0", "-k"),
        ("trace p.csv --digits 0", "--digits"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_changed(line, cause, tmp_path):
    before = Path("p.csv").read_bytes()
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert cause in err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_a_missing_extra_is_named_before_the_solve(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, out, err = run("solve p.csv --plot p.png")
    assert (code, out) == (2, "")
    assert '".[plot]"' in err


@pytest.mark.parametrize("command", ["batch", "solve"])
def test_many_b_are_each_solved(command):
    B = b + np.random.default_rng(0).standard_normal((50, 8))
    np.savetxt("A.csv", A, delimiter=",")
    np.savetxt("B.csv", B, delimiter=",")
    code, out, _ = run(f"{command} A.csv B.csv -o x.csv")
    assert code == 0
    assert "50 problems: 50 proved optimal." in out and "the rest is in x.csv" in out
    saved = [[int(row[f"x{i + 1}"]) for i in range(6)] for row in rows("x.csv")]
    assert saved == [every_point(A, one)[0][0].tolist() for one in B]
    assert run(f"{command} A.csv B.csv --json").json["x"] == saved
    assert run(f"{command} A.csv B.csv --ones 7 -o x.csv").code == 3
    assert rows("x.csv")[0]["x1"] == ""


def test_solutions_are_the_best_in_order():
    assert run("solutions p.csv -k 4 --json").json["x"] == X[:4].tolist()
    out = run(f"solutions p.csv --max-sse {SSE[2:4].mean()} -o best.csv").out
    assert "3 solutions. The list is proved complete." in out
    assert_allclose([float(row["sse"]) for row in rows("best.csv")], SSE[:3])


@pytest.mark.parametrize("command", ["margins", "solve --margins"])
def test_margins_say_whether_x_is_unique(command):
    answer = run(f"{command} p.csv --json").json
    assert_allclose(answer["margin"], [SSE[X[:, i] != X[0, i]][0] - SSE[0] for i in range(6)])
    assert answer["unique"] is True
    assert "The answer is unique" in run(f"{command} p.csv --shape 2x3 --plot m.png").out
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")
    Path("tie.csv").write_text("rent,loan,food,b\n5,5,3,8\n")
    assert "not unique: the data do not determine rent, loan." in run(f"{command} tie.csv").out


def test_an_sse_past_the_largest_float_is_reported_and_drawn(recwarn):
    np.savez("huge.npz", A=A * 1e200, b=b * 1e200)
    assert "The answer is unique.\n" in run("solve huge.npz --margins --plot huge.png").out
    # The oldest Matplotlib that we allow calls names that pyparsing has since deprecated.
    assert not [each for each in recwarn if each.category.__name__ != "PyparsingDeprecationWarning"]


def test_names_stay_text():
    Path("named.csv").write_text("=1+1,[red]p,\x1b[2Jq,$\\oops$,b\n1,2,4,8,11\n")
    code, out, _ = run("solve named.csv --margins -o x.csv --plot x.svg")
    assert code == 0
    assert "[red]p" in out and "\\x1b[2Jq" in out and "\x1b" not in out
    assert not rows("x.csv")[0]["name"].startswith("=")
    assert "$\\oops$" in Path("x.svg").read_text(encoding="utf-8")


def test_trace_prints_the_tables_or_their_data():
    assert "Table 6B: x6 = 1" in run("trace p.csv").out
    x, sses = literal_dpbb(A, b)
    answer = run("trace p.csv --json").json
    assert answer["x"] == x
    assert_allclose([step["sse"] for step in answer["steps"]], np.array(sses, float))


@pytest.mark.parametrize(
    "text", ["0.1,0.05{0}1\n0.2,0.1\n", "p;b\n0,1;0,05{0}1\n2D-1;0,1\n"], ids=["clean", "as saved"]
)
def test_trace_digits_reads_decimals_exactly(text):
    zeros = "0" * 40
    Path("long.csv").write_text(text.format(zeros))
    assert run("trace long.csv --json").json["x"] == [0]
    answer = run("trace long.csv --digits 100 --json").json
    assert answer["x"] == [1]
    exact = literal_dpbb([["0.1"], ["0.2"]], [f"0.05{zeros}1", "0.1"])[1][0][1]
    assert abs(Fraction(answer["sse"]) - exact) < Fraction(1, 10**98)


def test_export_writes_the_same_lp_to_a_file_or_a_pipe():
    assert run("export p.csv --ones 2 -o p.lp").code == 0
    text = run("export p.csv --ones 2").out
    assert text == Path("p.lp").read_text()
    assert "x6 = 2.0" in text and text.endswith("End\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(command):
    code, out, _ = run(f"{command} --help")
    assert code == 0 and out.isascii()
    assert f"  binlsq {command} " in out.partition("Example")[2]


def test_the_measured_sinogram_is_proved(data):
    Path("scan.mat").symlink_to(data.resolve() / "tomography" / "htc2022_8x8.mat")
    assert "SSE = 136.896\nProved optimal" in run("solve scan.mat --shape 8x8").out
