"""The tree of a centred relaxation, with the surest unknowns at the top."""

import math

import numpy as np

from binlsq.model.slices import as_int
from binlsq.relax.spherical.quadratic import SCRATCH, SOLVED, Quadratic, Relaxation
from binlsq.runtime.arrays import EPS, TINY, Ints
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.lanes import WIDTH, index, load, splat, store
from binlsq.search.tree import Tree

# The mean counts for this much in an unknown's distance from its second-best level. Below 1 the
# order minds the variance more, which also decides how dear the wrong paths are.
LEAN = 0.6
# This part of the unknowns is conditioned on. Few paths get deeper, where the order hardly matters.
CONDITIONED = 0.75
PLACE = 2**16 - 1
# The second-nearest level is about |mean| + EDGE away; exactly so if there are two.
MEAN, VARIANCE, EDGE, SCORE = range(SCRATCH, SCRATCH + 4)


@kernel
def order_by_certainty(part: Relaxation, low: Ints, high: Ints, order: Ints) -> int:
    """Fill `order` so that the tree, which takes it from the back, starts with the surest.

    Next comes the unknown whose second-best level is dearest, distance²/Cᵢᵢ, given the best
    levels of those before it. Conditioning on them is a pivoted Cholesky factorisation of C.
    Returns the unknown to split along, should the tree be too large.
    """
    pivot = _most_influential(part, low, high)
    header, members, vectors, K = part.header[0], part.members, part.vectors, part.V
    free, size = header.free, header.size
    place = len(order) - free
    for unknown in range(len(order)):
        order[unknown] = 0
    for i in range(free):
        vectors[MEAN, i], vectors[VARIANCE, i] = members[i].miss, part.C[i, i]
        spacing = 2 * members[i].half / max(high[members[i].id] - low[members[i].id], 1)
        vectors[EDGE, i], members[i].step = spacing - members[i].half, spacing
        order[members[i].id] = 1
    held = 0
    for unknown in range(len(order)):
        if not order[unknown]:
            order[held] = unknown
            held += 1
    for done in range(free):
        if done < CONDITIONED * free + 1:
            for i in range(free):
                distance = max(LEAN * abs(vectors[MEAN, i]) + vectors[EDGE, i], 0.0)
                score = distance * distance / max(vectors[VARIANCE, i], TINY)
                vectors[SCORE, i] = min(score, 1e300) if score >= 0 else 0.0
        # The bits of a float that is not negative sort as integers, and have room for its place.
        most = -1
        for i in range(free):
            key = as_int(np.float64(vectors[SCORE, i]).view(np.int64)) & ~PLACE | i
            most = max(most, key if vectors[EDGE, i] > -math.inf else -1)
        surest = most & PLACE
        surest = index(surest)
        member, mean = members[surest], vectors[MEAN, surest]
        order[place + free - 1 - done] = member.id
        vectors[EDGE, surest] = -math.inf
        if done >= CONDITIONED * free:
            continue
        inside = min(max(mean + member.half, 0.0), 2 * member.half)
        nearest = math.floor(inside / member.step + 0.5) * member.step - member.half
        scale = 1 / math.sqrt(max(vectors[VARIANCE, surest], EPS * part.C[surest, surest]))
        for j in range(surest & -WIDTH, size, WIDTH):
            store(K, done, j, load(part.C, surest, j))
        for j in range(surest):
            K[done, j] = part.C[j, surest]
        for j in range(0, size, WIDTH):
            even, odd = load(K, done, j), splat(0.0)
            for earlier in range(done):
                even, odd = odd, even - load(K, earlier, j) * K[earlier, surest]
            column = (even + odd) * scale
            store(K, done, j, column)
            store(vectors, MEAN, j, load(vectors, MEAN, j) + column * ((nearest - mean) * scale))
            store(vectors, VARIANCE, j, load(vectors, VARIANCE, j) - column * column)
    return pivot


@inner
def _most_influential(part: Relaxation, low: Ints, high: Ints) -> int:
    """The free unknown with the largest sum of squared correlations in C.

    Fixing it moves the centre most, so centring again gains most in both halves.
    """
    free, vectors, C = part.header[0].free, part.vectors, part.C
    for i in range(free):
        vectors[VARIANCE, i], vectors[SCORE, i] = 1 / C[i, i], 0.0
    pivot, most = 0, -1.0
    for i in range(free):
        score, own = vectors[SCORE, i], vectors[VARIANCE, i]
        for j in range(i + 1, free):
            square = C[i, j] * own * C[i, j] * vectors[VARIANCE, j]
            score, vectors[SCORE, j] = score + square, vectors[SCORE, j] + square
        unknown = part.members[i].id
        if low[unknown] < high[unknown] and not score <= most:
            pivot, most = unknown, score
    return pivot


@kernel
def plant(
    whole: Quadratic, part: Relaxation, low: Ints, high: Ints, drift: float, tree: Tree
) -> None:
    """Make the tree of a factored relaxation, whose last member comes first."""
    header, free, held = tree.header[0], part.header[0].free, part.header[0].free
    for d in range(free):
        i = index(free - 1 - d)
        member = part.members[i]
        unknown = index(member.id)
        tree.steps[d].unknown, tree.steps[d].diagonal = unknown, part.U[i, i]
        tree.sums[0, d] = part.vectors[SOLVED, i]
        for below in range(d + 1, free):
            tree.factor[d, below] = part.U[index(free - 1 - below), i]
        bottom, first = whole.levels[unknown, low[unknown]], whole.cost[unknown, low[unknown]]
        for level in range(low[unknown], high[unknown] + 1):
            option = tree.options[d, level]
            option.x = whole.levels[unknown, level]
            option.point = option.x - bottom - member.half
            option.penalty = -member.dip
            if low[unknown] < level < high[unknown]:
                chord = first + member.slope * (option.x - bottom)
                shift = member.trial * (member.half - option.point) * (member.half + option.point)
                option.penalty += whole.cost[unknown, level] - chord + shift
    for unknown in range(len(low)):
        if low[unknown] == high[unknown]:
            tree.steps[held].unknown = unknown
            held += 1
    for d in range(len(low)):
        step = tree.steps[d]
        step.low, step.high, step.level = low[step.unknown], high[step.unknown], low[step.unknown]
    header.depth, header.offset = free, part.header[0].bound
    header.slack, header.drift = part.header[0].slack + drift * drift, drift
    header.tight, header.blocked = part.header[0].slabs == 0, False
