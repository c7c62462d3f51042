"""Two-level problems whose couplings all attract, perhaps after complementing some unknowns, are
one minimum cut. Of any other, a cut in the doubled graph fixes the unknowns on which it
agrees with itself, which is roof duality (Hammer, Hansen and Simeone, 1984).

With z = 0 or 1, the objective is that at z = 0 plus Σ unaryᵢzᵢ + Σᵢ<ⱼ 2·couplingᵢⱼzᵢzⱼ. These are
rounded to whole numbers, so the flow is exact, and the bound gives up what rounding can change.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.model.graph import NEGLIGIBLE, Graph, Pattern, find_pattern
from binlsq.model.parts import holding
from binlsq.model.run import Run, Solve, Steps
from binlsq.runtime.arrays import EPS, Array, Floats, Ints
from binlsq.runtime.jit import kernel
from binlsq.runtime.lanes import index
from binlsq.special.max_flow import minimum_cut

# The largest term is this many units, which leaves an int64 room for a node's sum.
UNITS = 2.0**54
# The roof dual fixes little in a denser graph than this, and must fix this part to be worth a part.
MOST_NEIGHBOURS, WORTHWHILE = 12, 0.1


class _Terms(NamedTuple):
    unary: Ints
    coupling: Ints
    error: float  # The most that rounding has changed any point's objective.


def solve_by_cut(run: Run, solve: Solve) -> Steps:
    """Settle a submodular problem; with constraints, bound it."""
    yield from ()
    if (pattern := _two_level_pattern(run)) is None:
        return None
    graph, flipped = pattern.graph, np.full(run.problem.n, -1)
    if _balance(graph, flipped, np.empty(run.problem.n, np.int64)):
        flipped &= run.problem.counts - 1
        unary, coupling, error = _terms(run, pattern, flipped)
        excess = np.empty(len(unary), np.int64)
        _as_cut(graph, unary, coupling, excess)
        side = minimum_cut(run, graph.starts, graph.places[: len(coupling)], coupling, excess)
        choice = ((side > 0) ^ flipped) & (run.problem.counts - 1)
        run.offer(choice)
        least = run.objective if run.problem.rows is None else run.problem.objective(choice)
        run.raise_bound(least - 2 * error)
    return None


def solve_by_roof_duality(run: Run, solve: Solve) -> Steps:
    """Fix the persistent unknowns, and take over the run with those that are left."""
    problem, pattern, n = run.problem, _two_level_pattern(run), run.problem.n
    if pattern is None or problem.rows is not None or pattern.graph.starts[n] > MOST_NEIGHBOURS * n:
        return False
    graph = pattern.graph
    unary, coupling, error = _terms(run, pattern, np.zeros(n, np.int64))
    # Node i stands for zᵢ and node n + i for 1 − zᵢ. A repulsion joins a node to the other copy.
    heads, crossed, count = graph.places[: len(coupling)], coupling > 0, len(coupling)
    heads = np.concatenate([heads + n * crossed, heads + n * ~crossed])
    excess = -unary - np.add.reduceat(np.append(coupling, 0), graph.starts[:-1]) * (
        np.diff(graph.starts) > 0
    )
    starts, both = np.append(graph.starts, graph.starts[1:] + count), np.append(excess, -excess)
    side = minimum_cut(run, starts, heads, np.tile(abs(coupling), 2), both)
    free = np.flatnonzero(((side[:n] > 0) == (side[n:] > 0)) & (problem.counts > 1))
    base = ((side[:n] > 0) & (problem.counts > 1)).astype(np.int64)
    run.offer(base)
    if not len(free):
        run.raise_bound(problem.objective(base) - 2 * error)
    elif len(free) < (1 - WORTHWHILE) * n:
        part, lift, price = holding(run, free, base)
        yield from solve(run.part(part.problem, lift, price - 2 * error))
    return run.settled


def _two_level_pattern(run: Run) -> Pattern | None:
    return find_pattern(run) if run.problem.levels.shape[1] == 2 else None


def _terms(run: Run, pattern: Pattern, base: Ints) -> _Terms:
    """The terms in whole units, for z = 1 at the other level than `base`."""
    problem, graph = run.problem, pattern.graph
    x = problem.values(base)
    step = (problem.levels[:, 1] - problem.levels[:, 0]) * (1 - 2 * base)
    residual = problem.A @ x - problem.b
    dearer = (problem.cost[:, 1] - problem.cost[:, 0]) * (1 - 2 * base)
    curves = pattern.square * step * step
    unary = curves + 2 * step * (residual @ problem.A) + dearer
    weight = graph.weight[: graph.starts[-1]]
    unit = (
        max(
            float(abs(unary).max()),
            float(curves.max()) * math.sqrt(pattern.longest_row) * 64,
            1e-300,
        )
        / UNITS
    )
    coupling = np.empty(len(weight), np.int64)
    _scale(graph, step, 1 / unit, coupling)
    # The sums along columns, the residual itself, any entries that the pattern left out, the grid.
    moved = math.sqrt(pattern.longest_row * curves.sum())
    norm = math.sqrt(residual @ residual) + moved
    drift = (
        (pattern.longest_row + 2)
        * EPS
        * (math.sqrt(pattern.longest_row) * run.size + float(np.linalg.norm(problem.b)))
    )
    drift += 0.0 if problem.sparse else NEGLIGIBLE * run.size
    error = graph.rounding * (2 * moved * norm + float(abs(dearer).sum())) + 2 * drift * norm
    return _Terms(
        np.rint(unary / unit).astype(np.int64), coupling, error + unit * (len(x) + len(weight))
    )


@kernel
def _scale(graph: Graph, step: Floats, factor: float, coupling: Ints) -> None:
    """Both arcs of an edge must get the same number, so each multiplies in the same order."""
    for i in range(len(step)):
        for arc in range(index(graph.starts[i]), graph.starts[i + 1]):
            j = index(graph.places[arc])
            coupling[arc] = np.rint(graph.weight[arc] * step[min(i, j)] * step[max(i, j)] * factor)


@kernel
def _as_cut(graph: Graph, unary: Ints, coupling: Ints, excess: Ints) -> None:
    """−2w·zᵢzⱼ = w·[zᵢ ≠ zⱼ] − w·zᵢ − w·zⱼ. The source's side has z = 1."""
    for i in range(len(unary)):
        excess[i] = -unary[i]
        for arc in range(index(graph.starts[i]), graph.starts[i + 1]):
            coupling[arc] = -coupling[arc]
            excess[i] += coupling[arc]


@kernel
def _balance(graph: Graph, flipped: Array, queue: Ints) -> bool:
    """Choose the unknowns to complement so that no coupling repels, if that can be done."""
    count = done = 0
    for first in range(len(flipped)):
        if flipped[first] < 0:
            flipped[first], queue[count], count = 0, first, count + 1
        while done < count:
            i, done = index(queue[done]), done + 1
            for arc in range(index(graph.starts[i]), graph.starts[i + 1]):
                j, wanted = index(graph.places[arc]), flipped[i] ^ (graph.weight[arc] > 0)
                if flipped[j] < 0:
                    flipped[j], queue[count], count = wanted, j, count + 1
                elif flipped[j] != wanted:
                    return False
    return True
