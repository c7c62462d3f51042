"""Files and objects that are easy to misread. Each gives the clean input's result, or a message."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from commandline import run

import binlsq
from binlsq import InputError, read_problem
from binlsq.files.lp import safe_names

SAMPLES = Path(__file__).parent / "samples"
A = np.array([[1.5, 2, 3], [4, 5, 6.25], [7, 8.5, 10], [1, 0.5, 7]])
B = A @ [1, 0, 1]
ROWS, COLUMNS = ["north", "east", "south", "west"], ["p", "q", "r"]
FRAME = pd.DataFrame(A, ROWS, COLUMNS)
TABLE = FRAME.assign(b=B)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("file").write_text(text)
    return read_problem("file", **options)


def is_clean(data):
    return np.array_equal(data.A, A) and np.array_equal(data.b, B)


@pytest.mark.parametrize(
    "call",
    [
        lambda rows, columns: binlsq.solve_batch(FRAME, pd.DataFrame([B], columns=rows)),
        lambda rows, columns: binlsq.trace(FRAME, pd.Series(B, rows)),
        lambda rows, columns: binlsq.solve(FRAME, B, cost=pd.Series(1.0, columns)),
        lambda rows, columns: binlsq.solve(FRAME, B, weights=pd.Series(1.0, rows)),
        lambda rows, columns: binlsq.margins(FRAME, B, x0=pd.Series(0, columns)),
        lambda rows, columns: binlsq.solutions(
            FRAME, B, 1, values=pd.Series([(0, 1)] * 3, columns)
        ),
        lambda rows, columns: binlsq.solve(
            FRAME, B, penalty=pd.DataFrame(np.eye(3), COLUMNS, columns)
        ),
    ],
)
def test_labels_in_another_order_are_refused_everywhere(call):
    assert np.ravel(call(ROWS, COLUMNS).x).tolist() == [1, 0, 1]
    with pytest.raises(InputError, match="in another order"):
        call(ROWS[::-1], COLUMNS[::-1])


def test_a_labelled_file_of_weights_is_put_in_order():
    TABLE.assign(b=B + 1).to_csv("problem.csv")
    weights = pd.Series([1.0, 20, 300, 4000], ROWS, name="weights")
    expected = binlsq.solve(A, B + 1, weights=weights.to_numpy()).sse
    weights[::-1].to_csv("w.csv")
    weights[::-1].to_json("w.json", orient="split")
    pd.DataFrame(np.diag(weights), ROWS, ROWS).iloc[::-1, [1, 0, 3, 2]].to_csv("matrix.csv")
    for file in ("w.csv", "w.json", "matrix.csv"):
        assert run(f"solve problem.csv --weights {file} --json").json["sse"] == pytest.approx(
            expected
        )


def test_split_json_keeps_its_index():
    FRAME.to_json("A.json", orient="split")
    TABLE[["b"]].to_json("b.json", orient="split")
    assert is_clean(read_problem("A.json", "b.json"))
    TABLE[["b"]][::-1].to_json("b.json", orient="split")
    with pytest.raises(InputError, match="another order"):
        read_problem("A.json", "b.json")


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records"])
@pytest.mark.parametrize(
    "index", [ROWS, [0, 1, 2, 3], pd.Index([1990, 1995, 2001, 2003], name="year")]
)
def test_every_orientation_of_json(orient, index):
    assert is_clean(read(TABLE.set_axis(index).to_json(orient=orient)))


@pytest.mark.parametrize("index", [ROWS, list("abcd")])
def test_json_with_numbered_columns_and_a_text_index(index):
    text = pd.DataFrame(TABLE.to_numpy(), index).to_json()
    with pytest.raises(InputError, match="--format json-columns"):
        read(text)
    assert is_clean(read(text, format="json-columns"))


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("names", [None, ["kind", "year"]])
def test_two_levels_of_column_names(index, names):
    columns = pd.MultiIndex.from_arrays(
        [["sold", "sold", "made", "b"], [2020, 2021, 2020, 2021]], names=names
    )
    for rows in (ROWS, pd.Index(ROWS, name="site"), range(4)):
        data = read(pd.DataFrame(TABLE.to_numpy(), rows, columns).to_csv(index=index))
        assert is_clean(data) and data.names == ["sold 2020", "sold 2021", "made"]


@pytest.mark.parametrize(
    ("name", "b"),
    [
        ("handle_captures_old_b.txt", [10, 20, 30]),
        ("b_from_find.txt", [1, 3, 4]),
        ("names.txt", [1.5, 2, 4]),
        ("sparse_logical_v7.mat", [1.5, 2, 4]),
    ],
)
def test_files_from_octave(name, b):
    data = read_problem(SAMPLES / name)
    assert data.b.tolist() == b and data.names == (COLUMNS if name == "names.txt" else None)
    expected = [[0, 0, 1], [0, 0, 1], [1, 1, 0]] if sp.issparse(data.A) else A[:3]
    assert np.array_equal(sp.csr_array(data.A).toarray(), expected)


def test_a_ledger_is_not_solved_for_its_invoice_numbers():
    ledger = pd.read_csv(
        shutil.copy(SAMPLES.parents[2] / "examples" / "ledger.csv", "."), dtype=str
    )
    ledger.iloc[:, ::-1].to_csv("reversed.csv", index=False)
    ledger.rename(columns={"Invoice No": "Invoice"}).to_csv("renamed.csv", index=False)
    for file in ("ledger.csv", "reversed.csv", "renamed.csv"):
        outcome = run(f"solve {file}")
        assert outcome.code == 2 and "binlsq match" in outcome.err


def test_items_in_rows_with_a_target_below():
    answer = run(["solve", str(SAMPLES / "foods.csv"), "--values", "0..4", "--json"]).json
    assert (answer["x"], answer["sse"], answer["names"][0]) == ([1, 0, 1, 1, 2, 1], 30, "oats")
    assert is_clean(read(TABLE.rename(columns={"b": "Target"}).iloc[:, [3, 0, 1, 2]].to_csv()))


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("fmt", ["%.18e", "%8.3f", "%-9.3f"])
def test_complex_numbers_as_savetxt_pads_them(fmt, delimiter):
    table, text = TABLE.to_numpy() * [1 - 2j, -1j, 1, -3 + 1j], io.StringIO()
    np.savetxt(text, table, fmt, delimiter)
    assert np.array_equal(np.column_stack(list(read(text.getvalue()))), table)


def test_long_integers_in_files_stay_whole():
    row = [9 * 10**15 + k for k in (1, 2, 7, 9)]
    row[-1] = row[0] + row[2] + 1
    np.save("a.npy", np.array([row]))
    Path("a.csv").write_text("p,q,r,b\n" + ",".join(map(str, row)))
    Path("a.json").write_text(json.dumps({"A": [row[:3]], "b": row[3:]}))
    for file in ("a.npy", "a.csv", "a.json"):
        answer = run(f"solve {file} --json").json
        assert (answer["x"], answer["sse"]) == ([0, 1, 1], 0)


def test_parquet_feather_xls_and_polars():
    import polars
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for (i, j), cell in np.ndenumerate(np.array([[*TABLE], *TABLE.to_numpy().tolist()], object)):
        sheet.write(i, j, cell)
    book.save("t.xls")
    TABLE.to_parquet("t.parquet")
    TABLE.reset_index(names="site").to_feather("t.feather")
    TABLE.set_axis([7, 3, 9, 1]).to_parquet("indexed.parquet")
    for file in ("t.xls", "t.parquet", "t.feather", "indexed.parquet"):
        data = read_problem(file)
        assert is_clean(data) and data.names == COLUMNS
    TABLE.assign(q=[1, None, 2, 3]).to_parquet("hole.parquet")
    with pytest.raises(InputError, match="record 2, column 2"):
        read_problem("hole.parquet")
    assert binlsq.solve(polars.DataFrame(A), polars.Series(B)).x.tolist() == [1, 0, 1]


def test_ordinary_input_is_taken():
    assert binlsq.solve(A, B, cost=1000).x.tolist() == [0, 0, 0]
    assert binlsq.solve([3, 5, 9], 12).x.tolist() == [1, 0, 1]
    assert binlsq.solve(np.zeros((0, 3)), [], cost=[3, 1, 2], ones=2).x.tolist() == [0, 1, 1]
    W = np.linalg.inv((A @ A.T + np.eye(4)).astype(np.float32))
    assert binlsq.solve(A, B, weights=W).x.tolist() == [1, 0, 1]
    repeated = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])))
    assert binlsq.solve(repeated, [200]).sse == 0
    with pytest.raises(InputError, match="masked"):
        binlsq.solve([np.ma.array([1, 2], mask=[0, 1]), [3, 4]], [1, 2])


def test_tensors_with_gradients_or_in_bfloat16():
    torch = pytest.importorskip("torch")
    given = torch.tensor(A, requires_grad=True), torch.tensor(B).bfloat16()
    assert binlsq.solve(*given).x.tolist() == [1, 0, 1]


def test_names_that_gurobi_reserves_are_changed():
    reserved = ["scenario", "PWLObj", "gencons"]
    assert safe_names(reserved) == [f"x_{name}" for name in reserved]
