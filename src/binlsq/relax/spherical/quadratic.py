"""The objective as a quadratic, and its restriction to the levels that a node allows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from binlsq.model.problem import Problem
from binlsq.model.rows import Rows
from binlsq.runtime.arrays import EPS, Floats, Ints, Records, record
from binlsq.runtime.jit import inner
from binlsq.runtime.lanes import WIDTH, index, lane_matrix, padded, store

# An equality's multiplier would grow without end, so Newton's method sees each slab widened by
# this part of its typical coefficient. Less tightens the bound and worsens the conditioning.
WIDENING = 0.05

# The rows of `Relaxation.vectors`: the linear term c, U⁻ᵀc and (UᵀU)⁻¹c. Four more, from
# SCRATCH on, keep nothing between kernels.
LINEAR, SOLVED, CENTRE, SCRATCH = range(4)

_HEADER = record(
    free=int,  # Members 0 to free − 1 are unknowns,
    size=int,  # and, from this multiple of eight, `slabs` members are constraints.
    slabs=int,
    constant=float,
    scale=float,  # The residual's norm at the node's middle, and the size of the cost's terms.
    price=float,
    equations=int,
    bound=float,  # The least of the shifted quadratic, before `slack` is taken off.
    slack=float,
    logdet=float,
)
# A member says (vᵀp − target)² ≤ half², where v picks one unknown or is a constraint's normal.
_MEMBER = record(
    id=int,  # An unknown, or n plus a slab.
    half=float,
    target=float,
    widening=float,
    signed=bool,  # Whether equality holds, so that the multiplier may be negative.
    multiplier=float,
    trial=float,
    step=float,
    miss=float,  # vᵀp − target at the centre.
    middle=float,  # x − p, for an unknown.
    slope=float,  # The cost's linear part, and the least of what is left.
    dip=float,
)


class Quadratic(NamedTuple):
    """A dense problem with its Gram matrix AᵀA, and the constraints that join the bound."""

    A: Floats
    b: Floats
    gram: Floats
    levels: Floats
    cost: Floats
    slabs: Floats  # A constraint's normal, lower limit and upper limit in each row.


@dataclass
class Node:
    """The points whose levels lie between `low` and `high`. None is better than `bound`."""

    low: Ints
    high: Ints
    multipliers: Floats  # For each unknown and slab, from the last centring.
    mu: float
    bound: float

    def copy(self) -> "Node":
        return Node(self.low.copy(), self.high.copy(), self.multipliers.copy(), self.mu, self.bound)


class Relaxation(NamedTuple):
    """A node's quadratic pᵀ·base·p − 2·vectors[LINEAR] @ p + constant, and room to shift it.

    Attributes:
        U: The Cholesky factor of `base` plus each member's multiplier times vvᵀ.
        C: The inverse of that matrix, between the members' normals.
    """

    header: Records
    members: Records
    vectors: Floats
    base: Floats
    normals: Floats
    U: Floats
    V: Floats
    C: Floats


def as_quadratic(problem: Problem, gram: Floats) -> Quadratic:
    slabs = _tightest(problem.rows, problem.levels)
    return Quadratic(problem.A, problem.b, gram, problem.levels, problem.cost, slabs)


def _tightest(rows: Rows | None, levels: Floats) -> Floats:
    """The constraints that join the bound: at most n, or each Newton step would cost too much."""
    n = len(levels)
    if rows is None:
        return np.zeros((0, n + 2))
    matrix, lower, upper = rows[:3]
    if len(lower) > n:
        span = abs(matrix) @ (levels[:, -1] - levels[:, 0])
        with np.errstate(over="ignore"):  # A row that x cannot move comes last.
            kept = np.argsort((upper - lower) / np.maximum(span, 1e-300), kind="stable")[:n]
        matrix, lower, upper = matrix[kept], lower[kept], upper[kept]
    slabs = np.empty((len(lower), n + 2))
    slabs[:, :n], slabs[:, n], slabs[:, n + 1] = matrix.toarray(), lower, upper
    # Powers of two change no digit.
    return np.ldexp(slabs, -np.frexp(np.abs(slabs[:, :n]).max(axis=1, keepdims=True))[1])


def new_relaxation(n: int, slabs: int) -> Relaxation:
    size = -(-n // WIDTH) * WIDTH
    wide = size + -(-slabs // WIDTH) * WIDTH
    return Relaxation(
        np.zeros(1, _HEADER),
        np.zeros(wide, _MEMBER),
        lane_matrix(SCRATCH + 4, wide),
        lane_matrix(size, size),
        lane_matrix(slabs, size),
        lane_matrix(size, size),
        lane_matrix(wide, wide),
        lane_matrix(wide, wide),
    )


@inner
def restrict(
    whole: Quadratic, low: Ints, high: Ints, multipliers: Floats, order: Ints, part: Relaxation
) -> tuple[int, int]:
    """Fill `part` for the free unknowns, taken in `order`. Count them and the slabs that matter.

    The count of slabs is −1 if one is out of reach.
    """
    header, members, n = part.header[0], part.members, len(low)
    middle, pull = part.vectors[SCRATCH], part.vectors[SCRATCH + 1]
    constant, square, price, free = 0.0, 0.0, 0.0, 0
    for unknown in order:
        bottom, top = whole.levels[unknown, low[unknown]], whole.levels[unknown, high[unknown]]
        middle[unknown], pull[unknown] = (bottom + top) / 2, 0.0
        first, last = whole.cost[unknown, low[unknown]], whole.cost[unknown, high[unknown]]
        constant, price = constant + (first + last) / 2, price + abs(first) + abs(last)
        if bottom < top:
            member = members[free]
            member.id, member.half, member.middle = unknown, (top - bottom) / 2, middle[unknown]
            member.target, member.widening, member.dip = 0.0, 0.0, 0.0
            member.signed = high[unknown] == low[unknown] + 1
            member.slope, member.multiplier = (last - first) / (top - bottom), multipliers[unknown]
            for level in range(low[unknown] + 1, high[unknown]):
                chord = first + member.slope * (whole.levels[unknown, level] - bottom)
                member.dip = min(member.dip, whole.cost[unknown, level] - chord)
            constant, price = constant + member.dip, price - member.dip
            free += 1
    # From the data, not the Gram matrix: fixing large unknowns then takes their rounding away.
    for i in range(len(whole.b)):
        residual = whole.b[i]
        for j in range(n):
            residual -= whole.A[i, j] * middle[j]
        for j in range(n):
            pull[j] += whole.A[i, j] * residual
        square += residual * residual
    header.free, header.size = free, padded(free)
    for i in range(free):
        row = whole.gram[index(members[i].id)]
        part.vectors[LINEAR, i] = pull[index(members[i].id)] - members[i].slope / 2
        store(part.base, i, header.size - WIDTH, 0.0)
        for j in range(i & -WIDTH, free):
            part.base[i, index(j)] = row[index(members[index(j)].id)]
    for spare in range(free, header.size):
        store(part.base, spare, header.size - WIDTH, 0.0)
        part.base[spare, spare], part.vectors[LINEAR, spare] = 1.0, 0.0
    header.constant, header.scale, header.price = constant + square, math.sqrt(square), price
    header.equations = len(whole.b)
    return free, _restrict_slabs(whole, multipliers, middle, part)


@inner
def _restrict_slabs(whole: Quadratic, multipliers: Floats, x: Floats, part: Relaxation) -> int:
    """Make a member of each slab that cuts the node's box, whose middle is x."""
    header, n = part.header[0], len(whole.levels)
    header.slabs = 0
    for number, slab in enumerate(whole.slabs):
        middle, magnitude, reach, square, terms = 0.0, 0.0, 0.0, 0.0, 0
        for j in range(n):
            middle += slab[j] * x[j]
            magnitude += abs(slab[j] * x[j])
        store(part.normals, header.slabs, max(header.size - WIDTH, 0), 0.0)
        for j in range(header.free):
            part.normals[header.slabs, j] = coefficient = slab[part.members[j].id]
            term = abs(coefficient) * part.members[j].half
            reach, square, terms = reach + term, square + term * term, terms + (term > 0)
        error = 2 * (n + 8) * EPS * (magnitude + reach)
        lower, upper = max(slab[n] - middle, -reach), min(slab[n + 1] - middle, reach)
        if lower > upper + 2 * error:
            return -1
        if terms and upper - lower < 2 * (reach - error):
            member = part.members[header.size + header.slabs]
            member.id, member.signed, member.multiplier = n + number, False, multipliers[n + number]
            member.target, member.half = (lower + upper) / 2, abs(upper - lower) / 2 + error
            member.widening = WIDENING**2 * square / terms
            header.slabs += 1
    return header.slabs
