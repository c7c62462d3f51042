"""Constraints typed on the command line."""

import pytest
from numpy import inf

from binlsq import InputError
from binlsq.cli.relations import parse_relations

NAMES = ["rent", "car loan", "e1", "größe.kg", "twin", "twin"]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("rent + 2[car loan] <= 2", [([1, 2, 0, 0, 0, 0], -inf, 2)]),
        ("-1.5e1*e1 + 1 ≥ größe.kg - 2", [([0, 0, -15, -1, 0, 0], -3, inf)]),
        ("x2..x4==1; x6 = x5;", [([0, 1, 1, 1, 0, 0], 1, 1), ([0, 0, 0, 0, -1, 1], 0, 0)]),
        ("1 <= x1 + x1 <= 3", [([-2, 0, 0, 0, 0, 0], -inf, -1), ([2, 0, 0, 0, 0, 0], -inf, 3)]),
    ],
)
def test_relations_become_rows(text, rows):
    parsed = parse_relations(text, NAMES, 6)
    assert list(zip(parsed.A.tolist(), parsed.lb, parsed.ub, strict=True)) == rows


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x1 < 1", "<=, >= or ="),
        ("x1 != x2", "<=, >= or ="),
        ("x1 <=", "empty"),
        ("x1 x2 <= 1", "cannot read 'x2'"),
        ("x1 * x2 <= 1", "cannot read"),
        ("x1 <= 1,5", "cannot read"),
        ("x0 = 1", "no unknown is called 'x0'"),
        ("twin = 1", "several"),
        ("x3..x1 = 1", "comes before"),
        ("1e999 x1 = 1", "too large"),
    ],
)
def test_what_is_not_linear_or_not_clear_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_relations(text, NAMES, 6)
