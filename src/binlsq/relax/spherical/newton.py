"""Newton's method for the multipliers that make a node's ellipsoid smallest.

Each member's (vᵀp − target)² − half² is at most 0 on allowed points, so adding multiples of them
to the objective gives a lower bound of the form ‖U(p − centre)‖² + bound. The merit is
bound + μ·log det UᵀU, with a weak barrier that keeps the unsigned multipliers positive.
"""

import math

from binlsq.linalg.dense import (
    cholesky,
    copy,
    dot,
    invert,
    solve_backward,
    solve_forward,
    subtract,
)
from binlsq.relax.spherical.quadratic import CENTRE, LINEAR, SCRATCH, SOLVED, Relaxation
from binlsq.runtime.arrays import EPS, TINY, Floats, Ints
from binlsq.runtime.jit import inner, subroutine
from binlsq.runtime.lanes import WIDTH, index, load, padded, store

# The barrier's weight against log det. Each unsigned member costs the bound this times μ.
BARRIER_WEIGHT = 0.15
# μ falls by at most this factor in a step; a bolder step leaves the central path.
FASTEST_FALL = 2.5
# The part of a step's linear forecast for the bound that comes true.
FORECAST = 0.7
# The first shift, as a part of each diagonal entry, and of the typical term of the objective.
FIRST_RIDGE, FIRST_FLOOR = 0.1, 0.05

MISS, SCALE, GRADIENT, BARRIER = range(SCRATCH, SCRATCH + 4)


@inner
def _slot(part: Relaxation, count: int) -> int:
    """Where the `count`th member is: the slabs follow the padded unknowns."""
    header = part.header[0]
    return index(count if count < header.free else count - header.free + header.size)


@inner
def start(part: Relaxation, most: float) -> float:
    """Choose the first multipliers, on average worth at most `most` each, and return their μ."""
    header, members, squares, pulls = part.header[0], part.members, TINY**0.25, 0.0
    for i in range(header.free):
        squares += part.base[i, i] * members[i].half ** 2 / header.free
        pulls += abs(part.vectors[LINEAR, i]) * members[i].half / header.free
    mu = FIRST_FLOOR * (squares + pulls)
    part_of_it = min(most / (FIRST_RIDGE * squares + mu), 1.0)
    for count in range(header.free + header.slabs):
        member = members[_slot(part, count)]
        shift = mu / (member.half**2 + 8 * member.widening)
        if count < header.free:
            shift = (shift + FIRST_RIDGE * part.base[count, count]) * (1 if member.signed else 0.1)
        member.multiplier = part_of_it * shift
    return part_of_it * mu


@subroutine
def factor(part: Relaxation, length: float, mu: float) -> float:
    """Factor at the multipliers plus `length` steps. Returns the merit: −inf if indefinite."""
    header, members, U, vectors = part.header[0], part.members, part.U, part.vectors
    size, constant, widened, barrier, scale = header.size, header.constant, 0.0, 0.0, header.scale
    for i in range(size):
        copy(U, i, part.base, i, i & -WIDTH, size)
    copy(vectors, SOLVED, vectors, LINEAR, 0, size)
    for count in range(header.free + header.slabs):
        member = members[_slot(part, count)]
        y = member.multiplier + (length * member.step if length else 0.0)
        if not member.signed:
            y = max(y, member.multiplier / 10, TINY)
            barrier += math.log(y)
        member.trial = y
        constant += y * (member.target - member.half) * (member.target + member.half)
        widened += y * member.widening
        if count < header.free:
            scale += member.half * math.sqrt(part.base[count, count] + abs(y))
            U[count, count] += y
            continue
        slab, reach = count - header.free, abs(member.target) + member.half
        subtract(vectors, SOLVED, part.normals, slab, -y * member.target, 0, size)
        for i in range(header.free):
            if part.normals[slab, i]:
                subtract(U, i, part.normals, slab, -y * part.normals[slab, i], i & -WIDTH, size)
                reach += abs(part.normals[slab, i]) * members[i].half
        scale += math.sqrt(y) * reach
    if not cholesky(U, size):
        return -math.inf
    solve_forward(U, vectors, SOLVED, size)
    square, logdet = dot(vectors, SOLVED, vectors, SOLVED, 0, size), BARRIER_WEIGHT * barrier
    for i in range(0, size, 2):
        logdet += 2 * math.log(U[i, i] * U[i + 1, i + 1])
    terms = header.equations + len(members) + 16
    header.slack = terms * EPS * ((scale + math.sqrt(square)) ** 2 + header.price)
    header.bound, header.logdet = constant - square, logdet
    merit = header.bound - widened + mu * logdet
    return merit if abs(merit) < math.inf else -math.inf


@inner
def accept(part: Relaxation, multipliers: Floats) -> None:
    """Keep the multipliers that were factored last, and find the centre and C."""
    header, members, vectors = part.header[0], part.members, part.vectors
    size, wide = header.size, header.size + padded(header.slabs)
    copy(vectors, CENTRE, vectors, SOLVED, 0, size)
    solve_backward(part.U, vectors, CENTRE, size)
    for i in range(size):
        for j in range(size, wide):
            part.V[i, j] = part.normals[j - size, i] if j - size < header.slabs else 0.0
    invert(part.U, part.V, part.C, size, wide)
    for count in range(header.free + header.slabs):
        member = members[_slot(part, count)]
        multipliers[member.id] = member.multiplier = member.trial
        if count < header.free:
            member.miss = vectors[CENTRE, count]
        else:
            along = dot(vectors, CENTRE, part.normals, count - header.free, 0, size)
            member.miss = along - member.target


@inner
def narrow(part: Relaxation, levels: Floats, low: Ints, high: Ints, radius: float) -> int:
    """Drop the levels outside ‖U(p − centre)‖² ≤ radius, and count the unknowns still free.

    Along unknown i the ellipsoid reaches √(radius·Cᵢᵢ) from its centre. Returns −1 if it is empty.
    """
    header, vectors, condition = part.header[0], part.vectors, 0.0
    for i in range(header.free):
        diagonal = part.base[i, i] + abs(part.members[i].multiplier)
        for slab in range(header.slabs):
            diagonal += part.members[header.size + slab].multiplier * part.normals[slab, i] ** 2
        condition += part.C[i, i] * diagonal
    error = 4 * (header.free + 8) * EPS * math.sqrt(header.free * condition)
    if not error < 0.1:
        return header.free
    length = math.sqrt(dot(vectors, SOLVED, vectors, SOLVED, 0, header.size))
    root, free = math.sqrt(radius) * (1 + error) + error * length, 0
    for i in range(header.free):
        member = part.members[i]
        unknown, centre = index(member.id), member.middle + member.miss
        reach = root * math.sqrt(part.C[i, i]) + 4 * EPS * (abs(member.middle) + member.half)
        while low[unknown] <= high[unknown] and levels[unknown, low[unknown]] < centre - reach:
            low[unknown] += 1
        while low[unknown] <= high[unknown] and levels[unknown, high[unknown]] > centre + reach:
            high[unknown] -= 1
        if low[unknown] > high[unknown]:
            return -1
        free += low[unknown] < high[unknown]
    return free


@inner
def aim(part: Relaxation, gap: float, spread: float, mu: float) -> tuple[float, float]:
    """Choose the step and a new μ, for a gap of spread·μ. Return the present merit, and μ.

    The gradient is miss² − half² + μ·Cᵢᵢ and the negated Hessian (2·miss·missᵀ + μ·C)∘C. As in a
    primal-dual method, μ·C is first scaled to the diagonal that it will have at the solution,
    which about halves the number of steps.
    """
    header, members, vectors, H = part.header[0], part.members, part.vectors, part.V
    count, wide = header.free + header.slabs, header.size + padded(header.slabs)
    widened = 0.0
    for j in range(0, wide, WIDTH):
        for row in range(MISS, BARRIER + 1):
            store(vectors, row, j, 0.0)
    for each in range(count):
        i = _slot(part, each)
        member = members[i]
        room = member.half**2 + member.widening - member.miss**2
        push = part.C[i, i] + (0.0 if member.signed else BARRIER_WEIGHT / member.multiplier)
        vectors[MISS, i], vectors[SCALE, i] = (
            member.miss,
            math.sqrt(max(room / push, mu / 2)),
        )
        vectors[GRADIENT, i], vectors[BARRIER, i] = -room, push
        widened += member.multiplier * member.widening
    for i in range(wide):
        miss, scale = 2 * vectors[MISS, i], vectors[SCALE, i]
        for j in range(i & -WIDTH, wide, WIDTH):
            C = load(part.C, i, j)
            store(
                H, i, j, (load(vectors, MISS, j) * miss + load(vectors, SCALE, j) * scale * C) * C
            )
        H[i, i] *= 1 + 1e-12
        if scale == 0:
            H[i, i] = 1.0
        elif not members[i].signed:
            H[i, i] += BARRIER_WEIGHT * (scale / members[i].multiplier) ** 2
    if not cholesky(H, wide):
        return math.inf, mu
    # The step is H⁻¹(gradient + μ·barrier), so the bound's rise is linear in μ.
    solve_forward(H, vectors, GRADIENT, wide)
    solve_forward(H, vectors, BARRIER, wide)
    rise = FORECAST * dot(vectors, GRADIENT, vectors, GRADIENT, 0, wide)
    slope = spread + FORECAST * dot(vectors, GRADIENT, vectors, BARRIER, 0, wide)
    present = gap / spread
    mu = (gap - rise) / slope if slope > 0.05 * spread else 0.0
    mu = min(max(mu, present / FASTEST_FALL), 1.5 * present)
    subtract(vectors, GRADIENT, vectors, BARRIER, -mu, 0, wide)
    solve_backward(H, vectors, GRADIENT, wide)
    for i in range(wide):
        members[i].step = vectors[GRADIENT, i]
    return header.bound - widened + mu * header.logdet, mu
