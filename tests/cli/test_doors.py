"""`match`, `split` and `qubo`, and the options for other unknowns."""

import itertools
import shutil
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commandline import rows, run

import binlsq

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("ledger.csv", "pupils.csv"):
        shutil.copy(EXAMPLES / name, name)


def test_a_ledger_is_matched_and_written_back():
    outcome = run("match ledger.csv 3522.60 -o out.csv")
    assert outcome.code == 0 and "No other set fits" in outcome.out
    assert [word in outcome.out for word in ("87.15", "2,780.10", "North Mill", "Elm")] == [
        1,
        1,
        1,
        0,
    ]
    written = rows("out.csv")
    assert [row.pop("total") for row in written] == [
        "",
        "",
        "3522.60",
        "",
        "3522.60",
        "",
        "3522.60",
        "",
    ]
    assert written == rows("ledger.csv")


def test_several_totals_credit_notes_and_a_file_of_totals():
    Path("paid.csv").write_text("3,522.60\n290.41\n")
    for totals in ("3522.60 $290.41", "3.522,60 290,41", "paid.csv"):
        answer = run(f"match ledger.csv {totals} --json").json
        assert (answer["status"], answer["labels"]) == ("optimal", [-1, 1, 0, -1, 0, 1, 0, -1])
    for total in ("-19.99", "(19.99)"):
        assert run(f"match ledger.csv {total} --json").json["labels"].index(0) == 5


def test_a_total_that_nothing_meets_does_not_spoil_the_others():
    outcome = run("match ledger.csv 3522.60 4020.05 --json")
    assert (outcome.code, outcome.json["status"], outcome.json["matched"]) == (
        3,
        "infeasible",
        [True, False],
    )
    assert outcome.json["labels"] == [-1, -1, 0, -1, 0, -1, 0, -1]
    assert run("match ledger.csv 3522.60 4020.05 --within 0.05 --json").json["labels"][3] == 1


def test_the_column_is_asked_for_and_text_stays_text():
    Path("l.csv").write_text(
        "May\nRef;Who;Net;Gross\n#1;=cmd();1.000,50;2,00\n#2;B;-3,00;4,00\n#3;C;;1,00\nTotal;;997,50;7,00\n"
    )
    assert "--column" in run("match l.csv 997,50").err
    assert run("match l.csv 997,50 --column net -o o.csv --json").json["labels"] == [0, 0, -1]
    assert Path("o.csv").read_text().splitlines()[1:3] == [
        "#1;'=cmd();1.000,50;2,00;997,50",
        "#2;B;-3,00;4,00;997,50",
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Amount\n1,250\n3\n", "--decimal"),
        ("Who,Amount\nA,1.50\nB,2.50\nC,tbc\n", "line 4"),
        ("Who,Amount\nA,1,249.99\nB,2.00\n", "needs quotes"),
    ],
)
def test_a_doubtful_ledger_is_refused(text, words):
    Path("l.csv").write_text(text)
    outcome = run("match l.csv 4")
    assert outcome.code == 2 and words in outcome.err


@pytest.mark.parametrize("seed", range(25))
def test_match_agrees_with_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    cents = rng.choice([-1, 1, 1, 1], 6) * rng.integers(1, 40, 6)
    count = 1 + seed % 2
    within = seed % 3 // 2
    totals = rng.integers(5, 50, count)
    fits = [
        own
        for own in itertools.product(range(-1, count), repeat=6)
        if all(abs(cents[np.equal(own, k)].sum() - totals[k]) <= within for k in range(count))
    ]
    found = binlsq.match(cents / 100, totals / 100, within=within / 100)
    assert found.status == ("optimal" if fits else "infeasible")
    if fits:
        assert tuple(found.labels) in fits and found.unique == (len(fits) == 1)
        assert found.unique or tuple(found.other) in set(fits) - {tuple(found.labels)}


def test_match_takes_text_decimals_and_rounded_floats():
    found = binlsq.match(
        ["1,249.99", "1.249,99", "$310.40", "(87.15)", 0.1 + 0.2], Decimal("2413.13")
    )
    assert found.labels.tolist() == [0, 0, -1, 0, 0]


def test_pupils_are_split_level():
    outcome = run("split pupils.csv --groups 4 -t 0.3 -o out.csv")
    pupils = pd.read_csv("pupils.csv")
    assert outcome.code == 0 and "'id' is left alone" in outcome.out and "mean maths" in outcome.out
    written = pd.read_csv("out.csv")
    groups = written.groupby("group")
    assert written.drop(columns="group").equals(pupils) and groups.size().tolist() == [10] * 4
    assert np.ptp(groups[["maths", "reading"]].mean(), axis=0).max() < 0.5
    assert np.ptp(pd.crosstab(written.group, written.school), axis=0).max() <= 1


def test_a_small_split_is_the_best_of_all():
    table = np.random.default_rng(0).standard_normal((8, 2))
    z, sizes = (table - table.mean(axis=0)) / table.std(axis=0), np.array([2, 3, 3])

    def imbalance(labels):
        return sum((z[np.equal(labels, k)].sum(axis=0) ** 2).sum() / sizes[k] for k in range(3))

    found = binlsq.split(table, sizes)
    best = min(map(imbalance, set(itertools.permutations(np.arange(3).repeat(sizes)))))
    assert found.status == "optimal" and imbalance(found.labels) == pytest.approx(best)
    assert found.means["column 1"] == pytest.approx(
        [table[found.labels == k, 0].mean() for k in range(3)]
    )


def test_split_takes_frames_with_holes_and_names_what_is_wrong():
    import polars

    table = {"name": list("abcdefgh"), "age": [1, 2, None, 4, 5, 6, 7, 30], "arm": list("xxxxyyyy")}
    for form in (
        table,
        pd.DataFrame(table),
        polars.DataFrame(table),
        pd.DataFrame(table).to_dict("records"),
    ):
        found = binlsq.split(form, 2)
        assert list(found.left_alone) == ["name"] and found.counts["arm"]["x"].tolist() == [2, 2]
    for groups, words in ((9, "only 8 rows"), ([3, 3], "add up to 6"), (0, "at least 1")):
        with pytest.raises(binlsq.InputError, match=words):
            binlsq.split(table, groups)
    with pytest.raises(binlsq.InputError, match="row 8 of the data has 'absent'"):
        binlsq.split(table | {"age": [*range(10, 17), "absent"]}, 2)


def test_qubo_files():
    rng, X = np.random.default_rng(0), np.array(list(itertools.product((0, 1), repeat=7)))
    U = np.triu(rng.integers(-9, 10, (7, 7)))
    terms = [(i, j, U[i, j]) for i, j in zip(*np.nonzero(U), strict=True)]
    edges = [term for term in terms if term[0] != term[1]]

    def lines(own, base):
        return "".join(f"{i + base} {j + base} {w}\n" for i, j, w in own)

    cuts = sum(w * (X[:, i] != X[:, j]) for i, j, w in edges)
    for text, values in (
        (
            f"c a comment\np qubo 0 7 {len(terms) - len(edges)} {len(edges)}\n{lines(terms, 0)}",
            (X @ U * X).sum(1),
        ),
        (f"7 {len(terms)}\n{lines(terms, 1)}", (X @ (U + np.triu(U, 1).T) * X).sum(1)),
        (f"7 {len(edges)}\n{lines(edges, 1)}", -cuts),
        ("\n".join(",".join(map(str, row)) for row in U), (X @ U * X).sum(1)),
    ):
        Path("q").write_text(text)
        answer = run("qubo q --json").json
        assert (answer["status"], answer["objective"]) == ("optimal", values.min())
        assert values[int("".join(map(str, answer["x"])), 2)] == values.min()
    for text, words in (("3 2\n1 2 1\n", "declares 2"), ("3 1\n1 4 1\n", "line 2")):
        Path("q").write_text(text)
        assert words in run("qubo q").err


def test_other_unknowns_and_penalties_on_the_command_line():
    A = np.array([[2.0, 1, 0, 0], [1, 3, 1, 0], [0, 1, 2, 1], [0, 0, 1, 3]])
    b = np.array([15, 9.2, -4, 1])
    np.savez("p.npz", A=A, b=b)
    np.savetxt("C.txt", C := np.eye(4) + 0.4)
    for flags, options in (
        ("--values integer --covariance C.txt", {"values": binlsq.Integer(), "covariance": C}),
        (
            "--values 0..;real;real:-1..0.5;0,1",
            {"values": [binlsq.Integer(0), binlsq.Real(), binlsq.Real(-1, 0.5), (0, 1)]},
        ),
        ("--values 1,1j,-1,-1i", {"values": (1, 1j, -1, -1j)}),
        ("--smooth 2 --shape 2x2 --penalty C.txt", {"penalty": binlsq.smoothness((2, 2), 2) + C}),
    ):
        expected = pytest.approx(binlsq.solve(A, b, **options).objective)
        assert (
            run(f"solve p.npz {flags} --json -o x.mat --plot x.png").json["objective"] == expected
        )
        assert run(f"batch p.npz {flags} --json -o x.csv").json["objective"][0] == expected
        assert run(f"solutions p.npz {flags} -k 2 --json").json["objective"][0] == expected
        assert run(f"margins p.npz {flags} -o x.npz").code == 0
    answer = run("solve p.npz -m beam --width 3 --values 0..9 --json").json
    assert [stage["name"] for stage in answer["stages"]] == ["beam"]
    assert "on the edge" in run("solve p.npz --values -5..5").out
    assert "on the edge" not in run("solve p.npz --values -9..9").out


def test_many_totals_among_many_amounts_are_all_met():
    rng = np.random.default_rng(0)
    cents = rng.integers(100, 500_000, 300)
    totals = cents[:60].reshape(12, 5).sum(axis=1)
    found = binlsq.match(cents, totals, workers=1)
    assert found.status == "optimal"
    assert [cents[found.labels == k].sum() for k in range(12)] == totals.tolist()


def test_spellings_of_one_category_are_counted_together():
    teams = binlsq.split({"side": ["south", "SOUTH", "south", "south", *["north"] * 4]}, 2)
    assert {name: own.tolist() for name, own in teams.counts["side"].items()} == {
        "north": [2, 2],
        "south": [2, 2],
    }


def test_the_smallest_set_is_preferred():
    cents = np.random.default_rng(1).integers(100, 500_000, 80)
    assert np.flatnonzero(binlsq.match(cents, cents.max()).labels == 0) == [cents.argmax()]
    pairs = binlsq.match(cents, cents[:60].reshape(30, 2).sum(axis=1), workers=1)
    assert pairs.status == "optimal" and (pairs.labels >= 0).sum() <= 60
