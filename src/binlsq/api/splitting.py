"""`binlsq.split`: deal the rows of a table into groups that are level in every column."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from binlsq.api.solve import solve
from binlsq.errors import InputError, Interrupted
from binlsq.model.columns import Column, columns_of, understood
from binlsq.result import Result, Status
from binlsq.runtime.arguments import check_count
from binlsq.runtime.arrays import Floats, Ints

# Rows times groups times features: beyond this the problem's matrices take gigabytes.
MOST_ENTRIES = 2 * 10**7
# A miscount of one in a category weighs as much as this many deviations in a sum of numbers.
COUNT_WEIGHT = 2.0


@dataclass(frozen=True, eq=False)
class Split:
    """Rows in groups.

    Attributes:
        labels: Each row's group, from 0.
        means: For each column of numbers, each group's mean.
        counts: For each column of categories and each category, each group's count.
        left_alone: The other columns, and why.
        result: Its status says whether no other deal is more level.
    """

    labels: Ints
    sizes: Ints
    means: dict[str, Floats]
    counts: dict[str, dict[str, Ints]]
    left_alone: dict[str, str]
    result: Result

    @property
    def status(self) -> Status:
        return self.result.status


def split(table: Any, groups: Any, *, time_limit: float | None = 3.0, **options: Any) -> Split:
    """Minimise the squared deviations of each group's sums from its share of the totals.

    Numbers are standardised, and a missing one counts as the mean. Each category of a text column
    is counted. Names and identifiers are left alone.

    Args:
        table: A pandas or Polars frame, a dict of columns, a list of rows or records, or an array.
        groups: How many, or a list of their sizes.
        time_limit: Seconds. Proof is out of reach for most large tables, so None may never end.
        options: `workers`, `seed`, `node_limit`, `callback` and `verbose`, as for `solve`.
    """
    import scipy.sparse as sp
    from scipy.optimize import LinearConstraint

    if unknown := options.keys() - {"workers", "seed", "node_limit", "callback", "verbose"}:
        raise InputError(f"split takes no {unknown.pop()}")
    given = columns_of(table)
    columns = {name: understood(name, cells) for name, cells in given.items()}
    n = len(next(iter(given.values())))
    sizes = _sizes(groups, n)
    blocks = [_features(column) for column in columns.values() if column.values is not None]
    if not blocks:
        reasons = "; ".join(f"{name!r}: {column.left_alone}" for name, column in columns.items())
        raise InputError(f"table has no column to balance ({reasons:.300})")
    features, count = np.vstack(blocks), len(sizes)
    if features.size * count > MOST_ENTRIES:
        raise InputError(
            f"table is too large: rows times groups times features is above {MOST_ENTRIES:,}"
        )
    gains = np.sqrt(sizes.mean() / sizes)
    A = sp.kron(sp.diags_array(gains), features, "csr")
    b = np.outer(gains * sizes, features.mean(axis=1)).ravel()
    rows = sp.vstack(
        [
            sp.kron(sp.eye_array(count), np.ones((1, n))),
            sp.kron(np.ones((1, count)), sp.eye_array(n)),
        ],
        "csr",
    )
    rule = LinearConstraint(rows, *[np.append(sizes, np.ones(n))] * 2)
    start = (
        np.arange(count)[:, None]
        == np.arange(count).repeat(sizes)[np.random.default_rng(0).permutation(n)]
    )
    try:
        return _report(
            columns,
            sizes,
            solve(A, b, constraints=rule, x0=start.ravel(), time_limit=time_limit, **options),
        )
    except Interrupted as stop:
        raise Interrupted(_report(columns, sizes, stop.result)) from None


def _sizes(groups: Any, n: int) -> Ints:
    if not np.iterable(groups) or isinstance(groups, str):
        if (count := check_count(groups, "groups", 1)) > n:
            raise InputError(f"groups is {count}, but the table has only {n} rows")
        return n // count + (np.arange(count) < n % count)
    sizes = [check_count(size, "each size in groups", 1) for size in groups]
    if sum(sizes) != n:
        raise InputError(f"the sizes in groups add up to {sum(sizes)}, but the table has {n} rows")
    return np.array(sizes)


def _features(column: Column) -> Floats:
    assert column.values is not None
    if column.categories is not None:
        # With two categories, the count of one says all.
        kept = np.arange(len(column.categories) == 2, len(column.categories))
        return COUNT_WEIGHT * math.sqrt(1 + (len(kept) == 1)) * (column.values == kept[:, None])
    values = column.values - np.nanmin(column.values)
    values = values / np.nanmax(values)
    return np.where(np.isnan(values), np.nanmean(values), values)[None] / np.nanstd(values)


def _report(columns: dict[str, Column], sizes: Ints, result: Result) -> Split:
    assert result.x is not None
    members, means, counts = result.x.reshape(len(sizes), -1), {}, {}
    for name, (values, categories, _) in columns.items():
        if categories is not None:
            counts[name] = {text: members @ (values == k) for k, text in enumerate(categories)}
        elif values is not None:
            with np.errstate(invalid="ignore"):
                means[name] = members @ np.nan_to_num(values) / (members @ ~np.isnan(values))
    alone = {name: column.left_alone for name, column in columns.items() if column.left_alone}
    return Split(members.argmax(axis=0), sizes, means, counts, alone, result)
