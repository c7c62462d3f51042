"""What `solve` accepts, what it refuses by name, and what it leaves untouched."""

import dataclasses
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import binlsq

A = np.array([[1.0, 0], [0, 0], [2, 1]])
b = np.array([2.0, 0, 0])


def frozen(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "lists": (A.tolist(), b.tolist()),
    "integers": (A.astype(np.uint8), b.astype(int)),
    "float32": (A.astype(np.float32), b.astype(np.float32)),
    "big-endian": (A.astype(">f8"), b.astype(">f8")),
    "Fortran order": (np.asfortranarray(A), b),
    "strided": (np.repeat(A, 2, axis=1)[:, ::2], np.repeat(b, 2)[::2]),
    "read-only": (frozen(A), frozen(b)),
    "pandas": (pd.DataFrame(A), pd.Series(b)),
    "column": (A, b[:, None]),
    "decimals": ([[Decimal(entry) for entry in row] for row in A], b),
    "sparse matrix": (scipy.sparse.coo_matrix(A), b),
    "complex": (A * 1j, b * 1j),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("method", "x", "sse"), [("exact", [0, 0], 4), ("dpbb", [1, 0], 5)])
def test_every_form_of_input_gives_the_same_answer(form, method, x, sse):
    result = binlsq.solve(*FORMS[form], method=method)
    assert (result.x.tolist(), result.sse) == (x, sse)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"A": [[1, np.nan], [0, 0], [2, 1]]}, r"A\[0, 1\] is NaN"),
        ({"A": scipy.sparse.csr_array([[1, 0], [0, 0], [np.inf, 1]])}, r"A\[2, 0\] is infinite"),
        ({"b": [2, 0, np.inf]}, r"b\[2\] is infinite"),
        ({"b": [2, 0]}, "b must have 3 entries"),
        ({"b": np.ones((5, 3))}, "solve_batch"),
        ({"A": np.zeros((3, 0))}, "A is empty"),
        ({"A": [1, 2, 3]}, "A must be a matrix"),
        ({"A": [[1, 2], [3]]}, "A is not a rectangular"),
        ({"A": [["1", "2"]] * 3}, "A must hold numbers, not text"),
        ({"b": [1, None, 2]}, r"b\[1\] is not a number"),
        ({"b": np.ma.masked_equal(b, 2)}, "b has masked entries"),
        ({"A": pd.DataFrame(A), "b": pd.Series(b)[::-1]}, "another order"),
        ({"method": "best"}, "method must be one of"),
        ({"values": ()}, "values must be a non-empty"),
        ({"values": (0, np.nan)}, r"values\[1\] is NaN"),
        ({"values": [(0, 1)] * 3}, "levels for 3 unknowns"),
        ({"values": (0, 1e60)}, "scale the columns"),
        ({"weights": [1, -1, 1]}, r"weights\[1\] is negative"),
        ({"weights": -np.eye(3)}, "positive semidefinite"),
        ({"cost": [1j, 0]}, "cost must be real"),
        ({"x0": [0, 0.5]}, r"x0\[1\] is 0.5"),
        ({"time_limit": -1}, "time_limit"),
        ({"node_limit": 1.5}, "node_limit"),
        ({"gap": np.nan}, "gap"),
        ({"workers": 0}, "workers"),
        ({"seed": "a"}, "seed"),
        ({"callback": 3}, "callback must be a function"),
        ({"method": "dpbb", "ones": 1}, "'dpbb' cannot use ones"),
        ({"method": "pinv", "cost": [1, 1]}, "'pinv' cannot use cost"),
        ({"method": "heuristic", "gap": 0.1}, "'heuristic' cannot use gap"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(binlsq.InputError, match=cause):
        binlsq.solve(**{"A": A, "b": b} | changes)


@pytest.mark.parametrize("method", ["exact", "heuristic", "dpbb", "pinv"])
def test_inputs_are_left_as_they_were(method):
    rng = np.random.default_rng(0)
    given = {
        "A": rng.standard_normal((70, 60)),
        "b": rng.standard_normal(70),
        "weights": rng.random(70),
    }
    copies = {name: array.copy() for name, array in given.items()}
    binlsq.solve(**given, method=method)
    assert all((given[name] == copies[name]).all() for name in given)


def test_a_result_is_frozen_and_its_x_is_safe_for_arithmetic():
    result = binlsq.solve(A, b)
    assert (result.x - 1).tolist() == [-1, -1]
    assert binlsq.solve(A, b, values=(0, 0.5)).x.tolist() == [0.5, 0]
    assert repr(pickle.loads(pickle.dumps(result))).startswith("Result(status=optimal, x=[0 0]")
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.sse = 0


def test_margins_keep_their_meaning_at_the_ends_of_the_floats():
    for scale in (1e-200, 1e200):
        margins = binlsq.margins(A * scale, b * scale)
        assert margins.unique and np.isfinite(margins.margin).all()
