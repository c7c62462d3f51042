"""The searches of a program whose ranges are too wide to list, or hold real numbers."""

import math

import numpy as np

from binlsq.errors import InputError
from binlsq.model.constraints import StatedRows, rows_for
from binlsq.model.domains import MOST_LEVELS
from binlsq.model.numeric import EXACT_FLOATS, densified
from binlsq.model.problem import Problem
from binlsq.model.program import Program
from binlsq.model.run import Run, Solve, Steps
from binlsq.presolve.enclosure import enclose
from binlsq.presolve.projection import project
from binlsq.relax.quadratic import LARGEST, QuadraticRelaxation, is_small
from binlsq.runtime.arrays import Array, Floats, Ints
from binlsq.search.relaxation_search import RelaxationSearch

# While no point is known, each pass allows this many times the squared residual of the last.
GROWTH = 256.0
# The passes give up, with the status `unknown`, when one has taken this many nodes in vain.
PATIENCE = 20_000
# Listing waits for short ranges this many times, each twice as long as the last.
WAITS, FIRST_WAIT = 16, 1e6


def search_intervals(run: Run, solve: Solve) -> Steps:
    """Branch on the quadratic relaxation, within ever farther horizons if a range has no end."""
    program = run.problem
    assert isinstance(program, Program)
    box = enclose(program, run.cutoff)
    if not is_small(program):
        if box is not None and not _is_listable(program, *box):
            raise InputError(
                f"with wide Integer ranges, or Real unknowns that have limits or constraints, at "
                f"most {LARGEST} unknowns and constraints are supported"
            )
        return None
    unlimited = box is not None and not np.isfinite(box).all()
    reach = _first_reach(program) if unlimited else math.inf
    while not run.settled:
        horizon = run.floor + reach if run.choice is None else math.inf
        box, nodes = enclose(program, min(horizon, run.cutoff)), run.budget.nodes
        if box is None:
            run.raise_bound(min(horizon, run.cutoff))
        elif np.abs(box)[:, ~program.real].max(initial=0) > EXACT_FLOATS and unlimited:
            if run.choice is None:
                return None
            raise InputError("the best integers may lie beyond ±2⁵³; give Integer a low and a high")
        else:
            search = RelaxationSearch(run, program, horizon)
            for _ in search.search(QuadraticRelaxation(run, program, *box), *box):
                if unlimited and run.choice is None and run.budget.nodes > nodes + PATIENCE:
                    return None
                yield None
        if horizon == math.inf or reach > 1e100:
            break
        reach *= GROWTH
    return None


def _first_reach(program: Program) -> float:
    """The SSE at the rounded least-squares point, or that of a typical step if it is more."""
    A = densified(program.A)
    x = np.linalg.lstsq(A, program.b, rcond=None)[0]
    x = np.clip(np.where(program.real, x, np.rint(x)), program.low, program.high)
    return 2 * (program.objective(x) - program.least_price()) + program.squared_norm / len(x) or 1.0


def _is_listable(program: Program, low: Floats, high: Floats) -> bool:
    return bool((high - low)[~program.real].max(initial=0) < MOST_LEVELS)


def search_listed(run: Run, solve: Solve) -> Steps:
    """Once the integers' ranges are short, list them, free the reals, and solve that instead.

    It bounds the program, and settles it unless a real unknown then breaks a limit or a row.
    """
    program = run.problem
    assert isinstance(program, Program)
    for wait in range(WAITS):
        if (box := enclose(program, run.cutoff)) is None or _is_listable(program, *box):
            break
        run.budget.work += FIRST_WAIT * 2**wait  # The other searches get as much, to find a point.
        yield None
    else:
        return None
    if box is None:
        run.raise_bound(run.cutoff)
        return None
    linear = not program.curvature[program.real].any()
    if linear and not program.real.all() and (part := _listed(run, program, *box)) is not None:
        yield from solve(part)
    return None


def _listed(run: Run, program: Program, low: Floats, high: Floats) -> Run | None:
    real, whole = program.real, ~program.real
    A, b, slope, constant = program.A, program.b, program.slope, program.constant
    projection, stated = project(A, b, slope, real) if real.any() else None, None
    if real.any():
        if projection is None:
            return None
        A, b, slope, constant = *projection[3:6], constant + projection.constant
    start, counts = low[whole], (high - low)[whole].astype(np.int64) + 1
    levels = np.minimum(np.arange(counts.max()), counts[:, None] - 1).astype(float)
    x = start[:, None] + levels
    cost = (slope[:, None] + program.curvature[whole, None] * x) * x
    cost[0] += constant
    if (rows := program.rows) is not None:
        kept = np.flatnonzero(abs(rows.matrix) @ real == 0)
        matrix = rows.matrix[kept][:, whole]
        shift, slack = matrix @ start, rows.doubt[kept] * (abs(matrix) @ abs(start)) / 2
        stated = StatedRows(
            matrix, rows.lower[kept] - shift - slack, rows.upper[kept] - shift + slack
        )

    def lift(choice: Ints) -> Array:
        x = start + choice
        return x if projection is None else projection.restore(x[None])[0].clip(low, high)

    problem = Problem(A, b - A @ start, levels, counts, cost, rows_for(stated, levels))
    part = run.part(problem, lift, 0.0)
    part.size = min(part.size, run.size)
    if run.choice is not None:
        part.offer((run.choice[whole] - start).clip(0, counts - 1).astype(np.int64))
    return part
