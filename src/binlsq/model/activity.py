"""The constraints as the local searches see them."""

from typing import NamedTuple

import numpy as np

from binlsq.linalg.sparse import Lines, empty_lines, lines_of
from binlsq.model.problem import Problem
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import inner


class Activity(NamedTuple):
    """lower ≤ activity ≤ upper, where activity = C x and `rows` holds C.

    `weight` is what a unit of excess in each row counts for.
    """

    rows: Lines
    lower: Floats
    upper: Floats
    activity: Floats
    weight: Floats


NO_ROWS = Activity(empty_lines(0), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0))


def activity_at(problem: Problem, choice: Ints) -> Activity:
    """The constraints at a point, weighted so that a typical move shifts each by about 1."""
    if problem.rows is None:
        return NO_ROWS
    matrix, lower, upper = problem.rows[:3]
    rows = lines_of(matrix)
    lengths = rows.starts[1:] - rows.starts[:-1]
    owner, count = np.arange(len(lower)).repeat(lengths), len(lower)
    shifts = np.bincount(owner, np.abs(rows.entries) * spacing(problem)[rows.places], count)
    weight = np.divide(lengths, shifts, out=np.ones(count), where=shifts > 0)
    return Activity(rows, lower, upper, matrix @ problem.values(choice), weight)


def memberships_of(problem: Problem) -> Lines:
    """C by columns: the rows that each unknown is in."""
    rows = problem.rows
    return empty_lines(problem.n) if rows is None else lines_of(rows.matrix.tocsc())


def spacing(problem: Problem) -> Floats:
    """The mean distance between each unknown's neighbouring levels; 0 if it has only one."""
    return (problem.levels[:, -1] - problem.levels[:, 0]) / np.maximum(problem.counts - 1, 1)


@inner
def excess(activity: float, lower: float, upper: float) -> float:
    """How far a row is outside its limits."""
    over = activity - upper if activity > upper else 0.0
    return lower - activity if activity < lower else over


@inner
def shift(limits: Activity, memberships: Lines, i: int, step: float) -> None:
    """Apply a step of unknown i to the activities."""
    for k in range(memberships.starts[i], memberships.starts[i + 1]):
        limits.activity[memberships.places[k]] += step * memberships.entries[k]


@inner
def harm_of(limits: Activity, memberships: Lines, pressure: Floats, i: int, step: float) -> float:
    """What a step of unknown i would add to the penalty, Σ pressure·weight·excess."""
    harm = 0.0
    for k in range(memberships.starts[i], memberships.starts[i + 1]):
        row = memberships.places[k]
        activity = limits.activity[row]
        lower = limits.lower[row]
        upper = limits.upper[row]
        after = excess(activity + step * memberships.entries[k], lower, upper)
        harm += pressure[row] * limits.weight[row] * (after - excess(activity, lower, upper))
    return harm
