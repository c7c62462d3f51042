"""A text table gives the same problem however it was saved, or says where it is wrong."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from binlsq import InputError, read_problem
from binlsq.files import read_array, read_constraints
from binlsq.model.cells import number

A = np.array([[1.5, -2.25], [0.5, 1200.75], [4, 0.001], [7, 0]])
B = np.array([3, 2.5, -7, 1234.5])
ROWS = "1.5,-2.25,3\n0.5,1200.75,2.5\n4,0.001,-7\n7,0,1234.5\n"
CLEAN = "p,q,b\n" + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FRAME = pd.DataFrame({"p": A[:, 0], "q": A[:, 1], "b": B})


def labelled(labels, header="", delimiter=","):
    rows = [f"{label},{row}\n" for label, row in zip(labels, ROWS.split(), strict=True)]
    return (header + "".join(rows)).replace(",", delimiter)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


NAMED = {
    "clean": CLEAN,
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": ("Größe\n" + GERMAN.replace("1200", "1\xa0200")).encode("cp1252"),
    "CRLF and Ctrl-Z": CLEAN.replace("\n", "\r\n") + "\x1a",
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", "  "),
    "decimal commas in quotes": FRAME.to_csv(index=False, decimal=","),
    "semicolons and points": CLEAN.replace(",", ";"),
    "declared": "sep=;\n" + GERMAN,
    "thousands": CLEAN.replace("1200.75", '"1,200.75"').replace("1234.5", '"$1,234.50"'),
    "thousands points": GERMAN.replace("1200", "1.200").replace("1234,5", "1.234,50 €"),
    "minus signs": CLEAN.replace("-2", "−2").replace("-7", "(7)"),
    "Fortran": CLEAN.replace("0.001", "1D-3").replace(",", " "),
    "comments": "# made by us\n% and MATLAB\n" + CLEAN.replace("-7\n", "-7 # odd\n// aside\n"),
    "title": "Run 7, May 2020\nSamples,4\n\n" + CLEAN,
    "title over spaces": "My test data\n" + CLEAN.replace(",", " "),
    "title with a quote": 'The 5" pipe\n' + CLEAN,
    "units": "p,q,b\nkg,m,s\n" + ROWS,
    "empty rows": "\n,,\n" + CLEAN.replace("3\n", "3\n\n  \n,,\n") + ",,\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "leading separators": "".join(f",{line}\n" for line in CLEAN.split()),
    "footer": CLEAN + "\nSource: our own survey\n",
    "Markdown": "| p | q | b |\n|---|---|---|\n| " + ROWS.replace(",", " | ").replace("\n", "|\n|"),
    "b first": FRAME[["b", "p", "q"]].rename(columns={"b": "Y"}).to_csv(index=False),
    "savetxt header": "# " + FRAME[["b", "p", "q"]].to_csv(index=False, sep=" "),
    "a row commented out": CLEAN.replace("b\n", "b\n#9,9,9\n"),
    "a row of numbers above": "# 1 2\n# 3 4\n" + CLEAN,
    "remarks": FRAME.assign(remarks=["", "two\nlines", "", "a, b"]).to_csv(index=False),
    "pandas": FRAME.to_csv(),
    "pandas, filtered": FRAME.set_axis([9, 3, 4, 20]).to_csv(sep="\t"),
    "pandas, twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "pandas, reset": FRAME.reset_index().to_csv(index=False),
    "pandas, two levels": FRAME.set_axis(pd.MultiIndex.from_product([[0, 1], [5, 6]])).to_csv(),
    "pandas, dates": FRAME.set_axis(pd.date_range("2020-01-01", periods=4, name="day")).to_csv(),
    "pandas, printed": FRAME.to_string(),
    "pandas, spaces": FRAME.to_csv(sep=" "),
    "R write.csv": labelled(['"1"', '"2"', '"3"', '"4"'], '"","p","q","b"\n'),
    "R write.table": labelled(['"2"', '"5"', '"6"', '"9"'], '"p","q","b"\n', " "),
    "R, twice": labelled("1234", '"X","p","q","b"\n'),
    "labels": labelled(["Item 1", "Na", "3rd", "b"], "what,p,q,b\n"),
    "index called #": labelled("1234", "#,p,q,b\n"),
    "totals": labelled("stuv", ",p,q,b\n") + "Total,13,1198.5,1233\n",
    "on its side": FRAME.T.to_csv(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}  # fmt: skip
UNNAMED = {
    "clean": ROWS,
    "no last line end": ROWS.strip(),
    "MATLAB's rows": ROWS.replace(",", " ").replace("\n", ";\n"),
    "only b is named": ",,b\n" + ROWS,
    "years": labelled("stuv", "name,2019,2020,2021\n"),
    "comma and tab": ROWS.replace(",", ",\t"),
    "title": "Experiment 3\n" + ROWS.replace(",", " "),
    "comment": "# b is last\n" + ROWS.replace(",", " "),
    "labels": labelled(["r1", "r2", "r3", "r4"]),
    "R with no header": labelled(['"1"', '"2"', '"3"', '"4"'], delimiter=" "),
    "numeric header": FRAME.set_axis(range(3), axis=1).to_csv(index=False),
    "numeric header and index": FRAME.set_axis(range(3), axis=1).to_csv(),
    "numeric header, printed": FRAME.set_axis(range(3), axis=1).to_string(),
    "numeric header and b": FRAME.set_axis([0, 1, "b"], axis=1).to_csv(index=False),
    "numeric header, b and index": FRAME.set_axis([0, 1, "b"], axis=1).to_csv(),
    "numeric header and labels": labelled("stuv", ",450,500,550\n"),
}


@pytest.mark.parametrize("form", NAMED)
def test_a_table_with_names_is_read_however_it_was_saved(saved, form):
    found = read_problem(saved(NAMED[form]))
    assert (found.A.tolist(), found.b.tolist()) == (A.tolist(), B.tolist())
    assert found.names == ["p", "q"]


@pytest.mark.parametrize("form", UNNAMED)
def test_a_table_without_names_is_read_however_it_was_saved(saved, form):
    found_A, found_b = read_problem(saved(UNNAMED[form]))
    assert (found_A.tolist(), found_b.tolist()) == (A.tolist(), B.tolist())


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("title", "skipped lines 1, 2"),
        ("footer", "below the data, at line 7"),
        ("a row commented out", "look like data, at line 2"),
        ("totals", "skipped the row 'Total'"),
        ("remarks", "column 4 ('remarks')"),
        ("code page", "--encoding"),
        ("b first", "b is column 'Y'"),
    ],
)
def test_what_was_assumed_or_left_out_is_noted(saved, form, note):
    assert note in " ".join(read_problem(saved(NAMED[form])).notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p,q,b\n1,,3\n4,5,6\n", r"line 2, column 2 \('q'\): the cell is empty"),
        ("1,2,3\n4,5\n7,8,9\n", "line 2, column 3: this line has 2 cells"),
        ("1,2\n4,5,6\n7,8,9\n", "line 1, column 3: this line has 2 cells"),
        ("1,2,3\n4,5,6\n7,8,9,1\n", "line 3, column 4: this line has 4 cells"),
        ("p,q,r,b\n1,2,3\n4,5,6\n", "line 2, column 4"),
        ("p,q\n1.5,2,3\n4,5,6\n", "line 1, column 3: the header has 2 names"),
        ("1,2,x\n4,5,6\n7,8,9\n", "line 1, column 3: 'x' is not a number.*--header"),
        ("1.O,2,3\n4,5,6\n7,8,9\n", "line 1, column 1: '1.O'"),
        ("abc,2,3\n4,5,6\n7,8,9\n", "line 1, column 1: 'abc'"),
        (",2,3\n4,5,6\n7,8,9\n", "line 1, column 1: the cell is empty"),
        ("p,q,b\nNA,NA,NA\n4,5,6\n", "line 2, column 1.*missing"),
        ("p,q,b\n1O,2O,3O\n4,5,6\n", "line 2, column 1"),
        ("p,q,b\nx,2,3\n", "line 2, column 1"),
        ("p,q,b\noops,2,3\n4,5,6\n", "line 2, column 1.*'oops'"),
        ("p,q,b\n1,2,3\n#N/A,5,6\n", "line 3, column 1.*'#N/A'"),
        ("p,q,b\n1,2,3\n4,1e999,6\n", "line 3, column 2.*finite"),
        ("p,q,b\n1,2 kg,3\n4,5 kg,6\n", "line 2, column 2.*'2 kg'"),
        ("p,q,b\n1,2,3\n4,10²,6\n", "line 3, column 2"),
        ("p,q,b\n1,2,3\nsecond part\n4,5,6\n", "line 3, column 1"),
        ("p,q,b\n1,2,3\np,q,b\n4,5,6\n", "line 3, column 1"),
        ("p,q,b\n1,2,3\n4,5,6\nTotal,7,9\n", "line 4, column 1.*'Total'"),
        (",p,b\nr1,,\nr2,5,6\nr3,7,8\n", "line 2, column 2.*empty"),
        (",p,b\nr1,1,2\nr2,5,6\nrow three,,\n", "line 4, column 2.*empty"),
        ('p,b,note\n1,2,"open\n3,4,x\n', "line 2: a quotation mark is not closed"),
        ("1,5;2\n2.5;3\n", "line 2, column 1.*--decimal"),
        ("1,2,\x1b[2J\n4,5,6\n", r"'\\x1b\[2J'"),
        ("p,q,b\n", "no rows of numbers"),
        ("", "is empty"),
        ("1\n2\n", "second file"),
        (b"\x01\x02\0\xff" * 9 + b"odd", "not text|damaged|valid"),
        (b"\x80\x04\x95 pickled", "pickle"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or cut short"),
    ],
)
def test_a_fault_is_named_with_its_place(saved, text, message):
    with pytest.raises(InputError, match=rf"table\.csv.*(?:{message})"):
        read_problem(saved(text))


@pytest.mark.parametrize(
    ("text", "flag", "readings"),
    [
        ("1,234;5\n2;7\n", "decimal", {",": [1.234], ".": [1234]}),
        ("1.234;5\n2;7\n", "decimal", {",": [1234], ".": [1.234]}),
        ('"1,234",5\n2,7\n', "decimal", {",": [1.234], ".": [1234]}),
        ("0,1,2\n1,0,3\n1,1,5\n", "header", {True: [1, 0], False: [0, 1]}),
        ("0,7.5,2\n1,5,3\n2,1,5\n", "row_labels", {True: [7.5], False: [0, 7.5]}),
        ("time,p,b\n0,7.5,2\n1,5,3\n2,1,5\n", "row_labels", {True: [7.5], False: [0, 7.5]}),
        ("a,b,y\n7,8,9\n", "target", {"b": [7, 9], "Y": [7, 8], 1: [8, 9]}),
    ],
)
def test_an_ambiguous_table_names_the_flag_that_settles_it(saved, text, flag, readings):
    with pytest.raises(InputError, match="--" + flag.replace("_", "-")):
        read_problem(saved(text))
    for value, first_row in readings.items():
        assert read_problem(saved(text), **{flag: value}).A[0].tolist() == first_row


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[("1+2i", 1 + 2j), ("(1-2j)", 1 - 2j), ("-2.5J", -2.5j), ("1 - i", 1 - 1j)],
        *[("1e-3+2e+2i", 0.001 + 200j), ("1e+5i", 1e5j), ("12i", 12j), ("1+-2j", 1 - 2j)],
        *[("1'234.5", 1234.5), ("12,34,567", 1234567), ("5-", -5), ("12.5%", 0.125)],
        *[("TRUE", 1), ("１２", 12), ("-$5", -5), ("i", None), ("1_0", None), ("12,34", None)],
        *[("--5", None), ("(-5)", None), ("1.2.3", None), ("0x10", None), ("1 2", None)],
    ],
)
def test_spellings_of_a_number(cell, value):
    assert number(cell, ".") == value


def test_complex_numbers_as_matlab_and_numpy_print_them(saved, tmp_path):
    table = np.array([[1 + 2j, 3 - 4j], [5, -6j]])
    np.savetxt(tmp_path / "numpy.txt", table)
    for path in (tmp_path / "numpy.txt", saved("1.0 + 2.0i   3.0 - 4.0i\n5  0 - 6i\n")):
        assert np.array_equal(np.column_stack(list(read_problem(path))), table)


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": " ", "quoting": 2}])
def test_a_long_table_is_exact_and_its_faults_keep_their_line(saved, style):
    table = np.random.default_rng(0).normal(size=(5000, 4))
    text = pd.DataFrame(table).rename(index="ré {}".format).to_csv(lineterminator="\r\n", **style)
    assert np.array_equal(np.column_stack(list(read_problem(saved(text)))), table)
    lines = text.split("\n")
    lines[4321] = lines[4321].rstrip() + "x"
    with pytest.raises(InputError, match="line 4322, column 5"):
        read_problem(saved("\n".join(lines).encode("cp1252")))


def test_the_decimal_mark_may_show_only_at_the_end(saved):
    found = read_problem(saved("1,234;7\n" + "5;2\n" * 30000 + "0,5;1\n"))
    assert found.A[[0, -1], 0].tolist() == [1.234, 0.5]


@pytest.mark.parametrize(
    "b_text",
    [
        "3\n2.5\n-7\n1234.5\n",
        "3,2.5,-7,1234.5",
        "b\n3\n2,5\n-7\n1234,5\n",
        pd.Series(B).to_csv(),
        pd.Series(B).to_csv(index=False),
        pd.Series(B).to_csv(header=False),
        FRAME.to_csv(),
    ],
)
def test_b_in_its_own_file(saved, b_text):
    found = read_problem(saved(FRAME[["p", "q"]].to_csv()), saved(b_text, "b.csv"))
    assert (found.A.tolist(), found.b.tolist()) == (A.tolist(), B.tolist())


def test_the_two_files_share_a_decimal_mark_but_need_not_share_a_header(saved):
    matrix, vector = saved("10;20\n1,5;2\n3;4\n"), saved("7,5\n2,5\n", "b.csv")
    assert read_problem(matrix, vector, header=True, many=None).b.tolist() == [7.5, 2.5]


def test_two_files_that_do_not_match_are_refused(saved):
    with pytest.raises(InputError, match=r"b\.csv.*needs 4 numbers"):
        read_problem(saved(ROWS), saved("1\n2\n", "b.csv"))
    with pytest.raises(InputError, match="another order"):
        read_problem(saved("s,1,2\nt,3,4\n"), saved("t,1\ns,2\n", "b.csv"))
    with pytest.raises(InputError, match="line 2, column 1: the cell is empty"):
        read_problem(saved("1,2\n3,4\n"), saved('1\n""\n2\n', "b.csv"))


@pytest.mark.parametrize("b_text", ["5,2,3,4\n9,6,7,8\n", "5,9\n2,6\n3,7\n4,8\n"])
def test_many_b_come_as_rows(saved, b_text):
    files = saved(ROWS), saved(b_text, "b.csv")
    for many in (True, None):
        assert read_problem(*files, many=many).b.tolist() == [[5, 2, 3, 4], [9, 6, 7, 8]]
    with pytest.raises(InputError, match="batch"):
        read_problem(*files)


def test_many_b_in_one_table(saved):
    assert read_problem(saved("p,b1,b2\n1,2,3\n4,5,6\n"), many=True).b.tolist() == [[2, 5], [3, 6]]
    assert read_problem(saved(CLEAN), many=True).b.shape == (1, 4)


def test_standard_input_and_a_zipped_file(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(GERMAN.encode("utf-16"))))
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.writestr("table.csv", CLEAN)
    for path in ("-", tmp_path / "table.zip"):
        assert read_problem(path).b.tolist() == B.tolist()


def test_names_in_a_stated_encoding(saved):
    path = saved("цена,b\n1,2\n".encode("cp1251"))
    assert read_problem(path, encoding="cp1251").names == ["цена"]


@pytest.mark.parametrize(
    "option", ["target", "sheet", "delimiter", "decimal", "encoding", "format", "a_name"]
)
def test_a_bad_option_is_named(saved, option):
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        read_problem(saved(CLEAN), **{option: "nonsense"})


def test_a_missing_file_and_a_folder(tmp_path):
    for path, cause in ((tmp_path / "absent.csv", "No such file"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=cause):
            read_problem(path)


def test_exact_keeps_every_digit(saved):
    digits = "0.1234567890123456789012345678901234567891"
    for text in (f"{digits},2\n3,4\n", f'{{"A": [[{digits}], [3]], "b": [2, 4]}}'):
        assert read_problem(saved(text), exact=True).A[0, 0] == Decimal(digits)


def test_an_array_is_a_named_column_or_the_whole_table(saved):
    assert read_array(saved("name,x,margin\np,1,0.5\nq,0,2\n"), "x").tolist() == [1, 0]
    assert read_array(saved("0,1,2\n1,2,4\n2,3,5\n"), "values").shape == (3, 3)
    for text in ("q,7\np,5\n", "q,p\n7,5\n"):
        assert read_array(saved(text), "cost", ["p", "q"]).tolist() == [5, 7]


@pytest.mark.parametrize(
    "text",
    [
        "1,0,-inf,1\n2,3,4,4\n0,1,0.5,inf\n",
        "1 0 <= 1\n2 3 = 4\n0 1 >= 0.5\n",
        "rule;q;p;sense;limit\nfirst;0;1;≤;1\nsecond;3;2;==;4\nthird;1;0;>=;0,5\n",
        '{"C": [[1, 0], [2, 3], [0, 1]], "lb": ["-inf", 4, 0.5], "ub": [1, 4, Infinity]}',
    ],
)
def test_constraints(saved, text):
    found = read_constraints(saved(text), 2, names=["p", "q"])
    assert found.A.tolist() == [[1, 0], [2, 3], [0, 1]]
    assert (found.lb.tolist(), found.ub.tolist()) == ([-np.inf, 4, 0.5], [1, 4, np.inf])
    with pytest.raises(InputError, match="needs 3"):
        read_constraints(saved(text), 3)


def test_a_clean_table_of_small_integers_is_never_misread(saved):
    random, refused = np.random.default_rng(0), 0
    for _ in range(400):
        table = random.integers(0, 4, (random.integers(1, 6), random.integers(2, 5)))
        table = table * random.choice([1, 1, 100, 0.5])
        delimiter = random.choice([",", ";", " ", "\t", ", "])
        text = "".join(delimiter.join(f"{entry:g}" for entry in row) + "\n" for row in table)
        try:
            found = read_problem(saved(text))
        except InputError:
            refused += 1
            found = read_problem(saved(text), header=False, row_labels=False)
        assert np.array_equal(np.column_stack([*found]), table), text
    assert refused < 8


def test_a_column_of_amounts_with_one_total_is_one_equation(tmp_path):
    (tmp_path / "amounts.csv").write_text("item,amount\nrent,1200.00\ngas,45.10\nbus,20\n")
    (tmp_path / "total.txt").write_text("1245.10\n")
    data = read_problem(tmp_path / "amounts.csv", tmp_path / "total.txt")
    assert data.A.tolist() == [[1200, 45.1, 20]] and data.b.tolist() == [1245.1]
    assert data.names == ["rent", "gas", "bus"] and "one equation" in " ".join(data.notes)
