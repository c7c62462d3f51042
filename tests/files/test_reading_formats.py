"""Every format gives the same problem, and a damaged or huge file gives a clear error."""

import gzip
import io
import json
import pickle
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from binlsq import InputError, read_problem
from binlsq.files import limits, read_array, read_constraints

A = np.array([[1.5, 0], [0.5, -12.75], [0, 3]])
B = np.array([3, 2.5, -7])
SPARSE = scipy.sparse.csc_array(A)
FRAME = pd.DataFrame({"p": A[:, 0], "b": B, "q": A[:, 1]})
SPACED = [[None, "1,5", 0, None, 3], [None, 0.5, -12.75, None, 2.5], [None, 0, 3, None, "-7"]]
OCTAVE_B = "# name: b\n# type: matrix\n# rows: 1\n# columns: 3\n 3 2.5 -7\n\n\n"
OCTAVE = "# Created by Octave 8.4.0\n" + OCTAVE_B + "# name: A\n# type: "


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def text(content):
    return lambda stream: stream.write(content.encode())


def mat73(stream, **variables):
    with h5py.File(stream, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if scipy.sparse.issparse(value):
                node = file.create_group(name)
                node.update(data=value.data, ir=value.indices, jc=value.indptr)
                node.attrs["MATLAB_sparse"] = value.shape[0]
            else:
                node = file.create_dataset(name, data=np.atleast_2d(value).T)
            node.attrs["MATLAB_class"] = np.bytes_("double")
    stream.seek(0)
    stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def workbook(stream, engine="openpyxl", **sheets):
    with pd.ExcelWriter(stream, engine=engine) as writer:
        for name, values in sheets.items():
            pd.DataFrame(values).to_excel(writer, sheet_name=name)


def cells(stream, rows, **more):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in more.items():
        book.active[place] = value
    book.save(stream)


def edited(form, old, new):
    """A workbook with some of its XML replaced."""

    def write(stream):
        WRITERS[form](whole := io.BytesIO())
        with zipfile.ZipFile(whole) as source, zipfile.ZipFile(stream, "w") as copy:
            assert any(old.encode() in source.read(name) for name in source.namelist())
            for name in source.namelist():
                copy.writestr(name, source.read(name).replace(old.encode(), new.encode()))

    return write


WRITERS = {
    "npy": lambda f: np.save(f, np.column_stack([A, B]).astype(">f4")),
    "npy records": lambda f: np.save(f, FRAME.to_records()),
    "npz": lambda f: np.savez(f, A=A, b=B, other=B + 1, settings=np.array({}, object)),
    "npz H and y": lambda f: np.savez_compressed(f, H=A, y=B[:, None], noise=B + 1),
    "npz by shape": lambda f: np.savez(f, B, A, [1, 0], 0.1),
    "mat 4": lambda f: scipy.io.savemat(f, {"A": A, "b": B}, format="4"),
    "mat 4 sparse": lambda f: scipy.io.savemat(f, {"A": SPARSE, "b": B}, format="4"),
    "mat 6": lambda f: scipy.io.savemat(f, {"note": "text", "A": A, "b": B}),
    "mat 6 sparse": lambda f: scipy.io.savemat(f, {"A": SPARSE, "b": B}),
    "mat 7": lambda f: scipy.io.savemat(f, {"A": A, "b": B}, do_compression=True),
    "mat struct": lambda f: scipy.io.savemat(f, {"Problem": {"A": A, "b": B, "title": "T"}}),
    "mat 7.3": lambda f: mat73(f, A=A, b=B),
    "mat 7.3 sparse": lambda f: mat73(f, A=SPARSE, b=B),
    "octave": text(OCTAVE + "matrix\n# rows: 3\n# columns: 2\n 1.5 0\n 0.5 -12.75\n 0 3\n"),
    "octave ndims": text(OCTAVE + "float matrix\n# ndims: 2\n 3 2\n1.5\n0.5\n0\n0\n-12.75\n3\n"),
    "octave sparse": text(
        OCTAVE + "sparse matrix\n# nnz: 4\n# rows: 3\n# columns: 2\n"
        "1 1 1.5\n2 1 0.5\n2 2 -12.75\n3 2 3\n"
    ),
    "json": text(json.dumps({"A": A.tolist(), "b": B.tolist(), "about": "text", "seed": None})),
    "json nested": text(json.dumps({"problem": {"H": A.tolist(), "y": B.tolist()}})),
    "json rows": text(json.dumps(np.column_stack([A, B]).tolist())),
    "json lines": text(FRAME.to_json(orient="records", lines=True)),
    "json lists": text(json.dumps(FRAME.to_dict("list"))),
    **{
        f"json {orient}": text(FRAME.to_json(orient=orient))
        for orient in ("records", "columns", "split", "index", "table")
    },
    "xlsx": lambda f: workbook(f, about=[], data=FRAME),
    "xlsx two sheets": lambda f: workbook(f, A=A, b=B),
    "xlsx by hand": lambda f: cells(f, [["Title"], [], [None, "p", "q", None, "b"], *SPACED]),
    "ods": lambda f: workbook(f, "odf", data=FRAME),
}  # fmt: skip


@pytest.fixture
def saved(tmp_path):
    """Every file is called .csv, since the contents alone must tell the format."""

    def save(write, name="file.csv"):
        with open(tmp_path / name, "w+b") as stream:
            write(stream)
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_same_problem(saved, form):
    found_A, found_b = read_problem(saved(WRITERS[form]))
    assert scipy.sparse.issparse(found_A) == ("sparse" in form)
    assert found_A.dtype == found_b.dtype == np.float64
    assert (dense(found_A).tolist(), found_b.tolist()) == (A.tolist(), B.tolist())


@pytest.mark.parametrize("form", WRITERS)
def test_damage_gives_an_input_error_and_no_crash(saved, form):
    path, random = saved(WRITERS[form]), np.random.default_rng(0)
    whole, refused = path.read_bytes(), 0
    for trial in range(30):
        data, at = bytearray(whole), random.integers(1, len(whole))
        data[at] = random.integers(256)
        path.write_bytes(whole[:at] if trial % 3 == 0 else data)
        try:
            read_problem(path)
        except InputError as error:
            refused += 1
            assert "file.csv" in str(error)
    assert refused


def test_variables_are_listed_when_the_choice_is_not_clear(saved):
    path = saved(lambda f: np.savez(f, M=A, u=B, v=B + 1))
    with pytest.raises(InputError, match=r"'M' \(3x2\), 'u' \(3\), 'v' \(3\).*--b-name"):
        read_problem(path)
    assert read_problem(path, b_name="v").b.tolist() == (B + 1).tolist()
    assert read_problem(path, a_name="M", target=1).b.tolist() == A[:, 0].tolist()
    assert read_problem(path, path, a_name="M", b_name="u").b.tolist() == B.tolist()


def test_sheets_are_listed_when_the_choice_is_not_clear(saved):
    path = saved(lambda f: workbook(f, May=FRAME, June=FRAME + 1))
    with pytest.raises(InputError, match=r"'May'.*'June'.*--sheet"):
        read_problem(path, many=None)
    for sheet in ("june", 2):
        found = read_problem(path, sheet=sheet)
        assert (found.b.tolist(), found.names) == ((B + 1).tolist(), ["p", "q"])


def test_names_come_from_a_variable_of_that_name(saved):
    names = ["p", "qq"]
    for write in (
        lambda f: np.savez(f, A=A, b=B, names=names),
        lambda f: scipy.io.savemat(f, {"A": A, "b": B, "names": np.array(names, object)}),
        text(json.dumps({"A": A.tolist(), "b": B.tolist(), "names": names})),
    ):
        assert read_problem(saved(write)).names == names


def test_a_stack_of_problems(saved):
    path = saved(lambda f: np.savez(f, H=np.stack([A] * 5), y=np.stack([B] * 5)))
    assert [part.shape for part in read_problem(path, many=None)] == [(5, 3, 2), (5, 3)]
    with pytest.raises(InputError, match="must be a matrix"):
        read_problem(path)


def test_a_sparse_matrix_alone_needs_a_b(saved):
    vector = saved(lambda f: np.save(f, B), "b")
    for write in (scipy.sparse.save_npz, scipy.io.mmwrite):
        path = saved(lambda f, write=write: write(f, SPARSE))
        assert (read_problem(path, vector).A != SPARSE).nnz == 0
        assert read_problem(path, target=2).b.tolist() == A[:, 1].tolist()
        with pytest.raises(InputError, match="no b"):
            read_problem(path)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("store", [np.array, scipy.sparse.coo_array])
def test_matrix_market_symmetries(saved, symmetry, store):
    M = np.arange(9).reshape(3, 3) + 1j * np.arange(9).reshape(3, 3) ** 2
    M += {"general": 0, "symmetric": M.T, "skew-symmetric": -M.T, "hermitian": M.T.conj()}[symmetry]
    path = saved(lambda f: scipy.io.mmwrite(f, store(M), symmetry=symmetry))
    assert np.array_equal(dense(read_array(path)), M)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("%%MatrixMarket vector coordinate real general\r3 1\r2 1D-3", [0, 0.001, 0]),
        ("%%MatrixMarket vector coordinate real general\n2 0\n", [0, 0]),
        (OCTAVE + "complex matrix\n# rows: 1\n# columns: 2\n (1,2) (3,-4)\n", [1 + 2j, 3 - 4j]),
        (OCTAVE + "bool matrix\n# ndims: 2\n 2 1\n 1\n 0\n", [1, 0]),
        (OCTAVE + "diagonal matrix\n# rows: 2\n# columns: 2\n5\n6\n", [[5, 0], [0, 6]]),
        (OCTAVE + "double_range\n# base, limit, increment\n1 7 3\n", [1, 4, 7]),
        (OCTAVE + "global scalar\n2.5\n", [2.5]),
        (
            OCTAVE + "scalar struct\n# ndims: 2\n 1 1\n# length: 1\n# name: A\n# type: scalar\n4\n",
            [4],
        ),
        ('{"A": ["1+2i", {"re": 3, "im": 4}]}', [1 + 2j, 3 + 4j]),
        ('{"A": {"real": [1, 3], "imag": [2, 4]}}', [1 + 2j, 3 + 4j]),
    ],
)
def test_other_kinds_of_array(saved, content, expected):
    assert read_array(saved(text(content)), "A").tolist() == expected


def test_constraints_under_matlab_names(saved):
    variables = {"Aineq": SPARSE, "bineq": B, "Aeq": [1, 1], "beq": 1}
    found = read_constraints(saved(lambda f: scipy.io.savemat(f, variables)), 2)
    assert dense(found.A).tolist() == [*A.tolist(), [1, 1]]
    assert (found.lb.tolist(), found.ub.tolist()) == ([-np.inf] * 3 + [1], [*B, 1])


MARKET = "%%MatrixMarket matrix coordinate real "


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (text(MARKET + "general\n2 2 2\n1 1 5\n3 1 5\n"), "line 4, column 1: the index 3"),
        (text(MARKET + "general\n2 2 2\n1 1 5\n"), "cut short"),
        (text(MARKET + "general\n2 2 1\n1 1 5x\n"), "line 3, column 3"),
        (text(MARKET + "symmetric\n2 2 2\n1 2 5\n2 1 5\n"), "both triangles"),
        (text(OCTAVE + "matrix\n# rows: 3\n# columns: 1\n 1\n NA\n 3\n"), "line 14, column 1"),
        (text('{"A": [[1, 2], [3]], "b": [1, 2]}'), "'A', row 2: its length is 1"),
        (text('{"A": [[1, 2], [3, null]], "b": [1, 2]}'), "row 2, column 2: 'null'"),
        (text('{"A": [[1, 2]],\n "b": [1 2]}'), "line 2, column 10"),
        (text('{"A": [[1]], "b": [1], "b": [2]}'), "'b' twice"),
        (text('[{"p": 1, "b": 2}, {"p": 3}]'), "record 2, column 2"),
        (text("[" * 100000), "JSON"),
        (lambda f: np.savez(f, A=A * [1, np.nan], b=B), "'A', row 1, column 2: nan"),
        (lambda f: np.savez(f, A=A.astype(str), b=B), "not an array of numbers"),
        (lambda f: cells(f, [["p", "b"], [1, 2], [None, 4]]), "row 3, column A.*empty"),
        (lambda f: cells(f, [[1, 2], ["#N/A", "#REF!"], [3, 4]]), "row 2, column A: '#N/A'"),
        (lambda f: cells(f, [[1, 2, "=A1+B1"], [3, 4, "=A2+B2"]]), "row 1, column C.*formula"),
        (edited("ods", 'value="2.5"', 'value="0" calcext:value-type="error"'), "row 3, column C"),
    ],
)
def test_a_fault_is_named_with_its_place(saved, write, message):
    with pytest.raises(InputError, match=rf"file\.csv.*{message}"):
        read_problem(saved(write))


def test_nothing_is_unpickled(saved, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    trap = np.array([Trap()])
    for write in (
        lambda f: np.save(f, trap),
        lambda f: np.savez(f, A=trap, b=B),
        lambda f: np.savez(f, format="csr", shape=(1, 1), data=trap),
        lambda f: pickle.dump(trap, f),
    ):
        with pytest.raises(InputError, match="pickle"):
            read_problem(saved(write))
    assert not (tmp_path / "sprung").exists()


def npy_header(stream, side=10**6):
    header = {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
    np.lib.format.write_array_header_1_0(stream, header)


def huge_npz(stream):
    np.savez(stream, b=B)
    with zipfile.ZipFile(stream, "a") as archive, archive.open("A.npy", "w") as member:
        npy_header(member)


def huge_mat(stream, version):
    scipy.io.savemat(whole := io.BytesIO(), {"b": B, "A": A}, format=version)
    stream.write(whole.getvalue().replace(struct.pack("2i", 3, 2), struct.pack("2i", 10**6, 10**6)))


def huge_hdf5(stream):
    with h5py.File(stream, "w") as file:
        file["b"] = B
        file.create_dataset("A", (10**6, 10**6), float, chunks=(10, 10))


def test_a_sheet_that_only_claims_to_be_huge_is_read(saved):
    path = saved(edited("xlsx", 'ref="A1:D4"', 'ref="A1:XFD1048576"'))
    assert read_problem(path).b.tolist() == B.tolist()


@pytest.mark.parametrize(
    "write",
    [
        npy_header,
        lambda f: npy_header(f, 10**4),
        huge_npz,
        lambda f: np.savez(f, format="coo", shape=(10**10, 10**10), data=[1.0], row=[0], col=[0]),
        lambda f: huge_mat(f, "4"),
        lambda f: huge_mat(f, "5"),
        lambda f: scipy.io.savemat(f, {"A": scipy.sparse.csc_array((10**9, 2)), "b": B}),
        huge_hdf5,
        text(MARKET + "general\n1000000000 1000000000 1\n1 1 1\n"),
        text(MARKET + "general\n5 5 100000000000\n1 1 1\n"),
        text("%%MatrixMarket matrix array real general\n10000 10000\n1\n"),
        text(OCTAVE + "diagonal matrix\n# rows: 1000000\n# columns: 1000000\n1\n"),
        text(OCTAVE + "range\n# base, limit, increment\n1 1e12 1\n"),
        lambda f: cells(f, [[1, 2]], XFD1048576=1),
        edited(
            "ods", "<table:table-row", '<table:table-row table:number-rows-repeated="900000000"'
        ),
    ],
)
def test_a_huge_declared_shape_is_refused_before_the_memory_is_taken(saved, write):
    path = saved(write)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"too large|cut short"):
            read_problem(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_compression_bomb_is_refused(saved, monkeypatch):
    monkeypatch.setattr(limits, "FREE_BYTES", 10**5)
    with pytest.raises(InputError, match="unpacks"):
        read_problem(saved(lambda f: f.write(gzip.compress(b"0,0\n" * 10**6, mtime=0))))


def test_public_matrix_market_files_agree_with_scipy(data):
    paths = [*data.glob("formats/matrix_market/**/*.mtx*"), *data.glob("sparse/*.gz")]
    for path in paths:
        found = dense(read_array(path))
        if "vector" in path.name:
            assert found.real.tolist() == [101, 202, 0, 404]
        else:
            reference = path.with_name("eye3.mtx").parent.parent / "eye3.mtx"
            expected = scipy.io.mmread(reference if path.parent.name == "misc" else path)
            assert np.array_equal(found.ravel(), dense(expected).ravel()), path
    assert paths


def test_public_matlab_files_agree_across_versions(data):
    compared = 0
    for path in data.glob("formats/mat/**/*.mat"):
        reference = scipy.io.loadmat(str(path).replace("v7.3", "v7"))
        for name, value in reference.items():
            if not name.startswith("__") and value.dtype.kind in "biufc" and 0 not in value.shape:
                found = dense(read_array(path, name))
                assert np.array_equal(found.squeeze(), dense(value).squeeze()), (path, name)
                compared += 1
    assert compared


def test_public_numpy_files(data):
    paths = list(data.glob("formats/npy/data*.npy"))
    assert paths
    for path in paths:
        assert np.array_equal(read_array(path).squeeze(), np.load(path).squeeze())
    with pytest.raises(InputError, match="not a finite number"):
        read_array(data / "formats/npy/nans_inf.npy")


def test_measured_sinogram(data):
    found = read_problem(data / "tomography/htc2022_8x8.mat")
    assert (found.A.format, found.A.shape, found.b.shape) == ("csc", (2072, 64), (2072,))
