"""Recognises items and groups in a program's matrices, and bounds the objective from its totals."""

import math
from typing import NamedTuple

import numpy as np

from binlsq.linalg.steps import PRECISION, steps_of
from binlsq.model.program import Program
from binlsq.presolve.linearise import exclusive_rows
from binlsq.runtime.arrays import EPS, Bools, Floats, Ints, Matrix

# The tables by group, item and feature or rule may hold this many numbers.
MOST_ENTRIES = 3 * 10**7


class Groups(NamedTuple):
    """Minimise Σₖⱼ (gain[k, j]·(Σ features[i, j] − target[k, j]))², summed over k's members i.

    The last group is for the items that are left out, and has no gain.

    Attributes:
        unknown: By group and item: its place in x, or −1 if the item cannot go there.
        rules: By group, item and rule: the coefficients of the rows within a group.
        size: The number of members that the rules demand, or −1.
    """

    unknown: Ints
    features: Floats
    gain: Floats
    target: Floats
    rules: Floats
    lower: Floats
    upper: Floats
    size: Ints

    @property
    def optional(self) -> Bools:
        return self.unknown[-1] >= 0

    def point(self, labels: Ints, n: int) -> Ints:
        x = np.zeros(n + 1, np.int64)
        x[self.unknown[labels, np.arange(len(labels))]] = 1
        return x[:n]

    def labels(self, x: Ints) -> Ints:
        taken = (self.unknown[:-1] >= 0) & (x[self.unknown[:-1]] > 0)
        return np.where(taken.any(axis=0), taken.argmax(axis=0), len(taken))


def find_groups(program: Program) -> Groups | None:
    """The structure, if every unknown puts one item in one group and nothing else counts."""
    n, rows, A = program.n, program.rows, program.equations
    if rows is None or program.priced or program.real.any() or (program.levels != (0, 1)).any():
        return None
    C, (exclusive, needed) = rows.matrix, exclusive_rows(program)
    if len(exclusive) < 2 or not (np.diff(C.indptr).all() and np.diff(A.indptr).any()):
        return None
    group = _components(A, C, exclusive)
    count, owner = int(group.max()) + 1, np.arange(C.shape[0]).repeat(np.diff(C.indptr))
    home = group[C.indices[C.indptr[:-1]]]
    across = np.bincount(owner, group[C.indices] != home[owner]) > 0
    item_rows, entries = np.flatnonzero(across), across[owner]
    item = np.full(n, -1)
    item[C.indices[entries]] = (across.cumsum() - 1)[owner[entries]]
    lone = np.flatnonzero(item < 0)
    item[lone] = len(item_rows) + np.arange(len(lone))
    items = len(item_rows) + len(lone)
    if count < 2 or entries.sum() + len(lone) != n or count * items > 4 * n:
        return None
    unknown = np.full((count + 1, items), -1)
    unknown[group, item], unknown[-1] = np.arange(n), n
    unknown[-1, np.flatnonzero(needed[across[exclusive]])] = -1
    used = np.flatnonzero(np.diff(A.indptr))
    fits = _by_group(A, used, group, item, unknown.shape)
    rules = _by_group(C, np.flatnonzero(~across), group, item, unknown.shape)
    if fits is None or rules is None or np.count_nonzero(unknown[:-1] >= 0) != n:
        return None
    if (
        shared := _shared_features(fits[0], np.append(program.b, 0.0)[fits[1]], unknown >= 0)
    ) is None:
        return None
    lower, upper = (np.append(limit, 0.0)[rules[1]] for limit in (rows.lower, rows.upper))
    counting = (abs(rules[0]) == (unknown >= 0)[:, :, None]).all(axis=1) & (
        abs(rules[0].sum(axis=1)) == (unknown >= 0).sum(axis=1)[:, None]
    )
    size = (
        np.where(counting & (lower == upper), abs(lower), -1)
        .max(axis=1, initial=-1)
        .astype(np.int64)
    )
    size[-1] = -1
    return Groups._make(map(np.ascontiguousarray, (unknown, *shared, rules[0], lower, upper, size)))


def _components(A: Matrix, C: Matrix, exclusive: Ints) -> Ints:
    """Each unknown's group: an equation joins its unknowns, as does a row that is not exclusive."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    lengths, n = np.append(np.diff(A.indptr), np.diff(C.indptr)), A.shape[1]
    joins = np.ones(len(lengths), bool)
    joins[A.shape[0] + exclusive] = False
    places = np.append(A.indices, C.indices)[joins.repeat(lengths)]
    starts = np.append(np.zeros(n + 1, places.dtype), (lengths * joins).cumsum(dtype=places.dtype))
    graph = csr_array((np.ones(len(places)), places, starts), (n + len(lengths),) * 2)
    return connected_components(graph, directed=False)[1][:n].astype(np.int64)


def _by_group(
    matrix: Matrix, chosen: Ints, group: Ints, item: Ints, shape: tuple[int, ...]
) -> tuple[Floats, Ints] | None:
    """The chosen rows by group, item and place in the group; and which row each is, or −1."""
    home = group[matrix.indices[matrix.indptr[chosen]]]
    order = home.argsort(kind="stable")
    place = np.full(matrix.shape[0], -1)
    place[chosen[order]] = np.arange(len(chosen)) - home[order].searchsorted(home[order])
    if math.prod(shape) * (depth := int(place.max()) + 1) > MOST_ENTRIES:
        return None
    table, rows = np.zeros((*shape, depth)), np.full((shape[0], depth), -1)
    rows[home, place[chosen]], place = chosen, place.repeat(np.diff(matrix.indptr))
    columns = matrix.indices[place >= 0]
    table[group[columns], item[columns], place[place >= 0]] = matrix.data[place >= 0]
    return table, rows


def _shared_features(
    table: Floats, b: Floats, possible: Bools
) -> tuple[Floats, Floats, Floats] | None:
    """The features, gains and targets, if all groups sum the same ones in any order and scale."""
    table, b, everywhere = table[:-1], b[:-1], np.asarray(possible[:-1].all(axis=0))
    probes = np.cos(np.outer(np.array([1.0, 1.7]), np.arange(1, len(everywhere) + 1))) * everywhere
    gain, key = (probes @ table).swapaxes(0, 1)
    if not gain.all():
        return None
    order = (key / gain).argsort(axis=1)
    table = np.take_along_axis(table, order[:, None], axis=2)
    gain, b = (np.take_along_axis(each, order, axis=1) for each in (gain, b))
    largest = (abs(table[0]) * everywhere[:, None]).argmax(axis=0)
    columns = np.arange(table.shape[2])
    if not (gain := table[:, largest, columns] / table[0, largest, columns]).all():
        return None
    first = possible[:-1].argmax(axis=0)
    features = table[first, np.arange(len(first))] / gain[first]
    if (
        abs(features * gain[:, None] * possible[:-1, :, None] - table) > PRECISION * abs(table)
    ).any():
        return None
    gain, target = (np.vstack([each, 0 * each[0]]) for each in (abs(gain), b / gain))
    return features, gain, target


def rounding_of(groups: Groups, program: Program) -> float:
    """How far a residual norm in these terms may be from the problem's own."""
    sizes = groups.gain * (abs(groups.features).sum(axis=0) + abs(groups.target))
    return program.error + (4 * PRECISION + EPS * math.log2(len(groups.features))) * float(
        np.linalg.norm(sizes)
    )


def least_norm(groups: Groups) -> float:
    """A bound on the residual norm, from each feature's total and the steps in which sums move."""
    (items, depth), sizes, square = groups.features.shape, groups.size[:-1], 0.0
    columns = np.ascontiguousarray(groups.features.T)
    steps = steps_of(np.arange(depth + 1) * items, columns.ravel())
    for column, step, gain, target in zip(
        columns, steps, groups.gain[:-1].T, groups.target[:-1].T, strict=True
    ):
        weight, total = gain * gain, float(column.sum())
        if step and abs(column).sum() < 2.0**50 * step:
            whole = np.rint(column / step).astype(np.int64)
            base = (
                int(whole[0]) if (sizes >= 0).all() else 0
            )  # With known sizes only differences count.
            stride = int(np.gcd.reduce(whole - base)) or 1
            target = (target / step - base * sizes) / stride
            total = int((whole - base).sum()) // stride
            square += (step * stride) ** 2 * _least_in_steps(
                weight, target, None if groups.optional.any() else total
            )
        elif not groups.optional.any():
            square += (total - target.sum()) ** 2 / (1 / weight).sum()
    return math.sqrt(square) * (1 - 64 * EPS)


def _least_in_steps(weight: Floats, target: Floats, total: int | None) -> float:
    """The least of Σ weight·(s − target)² over whole s that add up to `total`, if there is one."""
    if total is None:
        return float(weight @ (np.rint(target) - target) ** 2)
    sums = np.rint(target + (total - target.sum()) / weight / (1 / weight).sum())
    while missing := np.sign(total - sums.sum()):
        sums[(weight * (1 + 2 * missing * (sums - target))).argmin()] += missing
    return float(weight @ (sums - target) ** 2)
