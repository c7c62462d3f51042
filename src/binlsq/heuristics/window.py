"""Tabu search in a window of a large problem: the unknowns most likely to move, the rest held."""

import math

import numpy as np

from binlsq.heuristics.tabu import improve, step_work
from binlsq.linalg.gram import squared_norms
from binlsq.model.activity import spacing
from binlsq.model.run import Run
from binlsq.runtime.arrays import Floats, Ints

# A wider window reaches more points, but each move and the Gram matrix cost more.
WIDTH = 800
# A window of a dense A holds at most this many entries.
MOST_ENTRIES = 8_000_000
# Ranks are multiplied by a random factor of about this spread, so that windows differ.
JITTER = 0.7
# Tabu moves for each unknown of the window.
EFFORT = 30


def search_window(run: Run, generator: np.random.Generator) -> float:
    """Improve the incumbent within one window. Returns the work done."""
    problem, held, m = run.problem, run.choice, len(run.problem.b)
    assert held is not None
    width = WIDTH if problem.sparse else max(2, min(WIDTH, MOST_ENTRIES // m))
    free = _window(run, held, generator, width)
    run.tick()
    if not len(free):
        return problem.n
    part = Run(problem.restricted(free, held)[0], run.budget)
    part.offer(held[free])
    try:
        improve(part, EFFORT)
    finally:
        if part.choice is not None:
            whole = held.copy()
            whole[free] = part.choice
            run.offer(whole)
    gram_work = min(m, WIDTH) * len(free) ** 2 / 50
    return 5 * problem.A.size + gram_work + EFFORT * len(free) * step_work(part.problem)


def _window(run: Run, held: Ints, generator: np.random.Generator, width: int) -> Ints:
    """The cheapest moves in the direction with many candidates, then those that could offset them.

    The two directions are ranked apart because a constraint such as `ones` favours one of them.
    """
    problem, norms = run.problem, squared_norms(run.problem.A, run.tick)
    x = problem.values(held)
    slope = 2 * (problem.A @ x - problem.b) @ problem.A
    units = np.sqrt(norms) * spacing(problem)
    units[units == 0] = units.max() or 1.0
    prices, sides = problem.cost[np.arange(problem.n), held], []
    for direction in (-1, 1):
        movable = np.flatnonzero((held + direction >= 0) & (held + direction < problem.counts))
        level = held[movable] + direction
        step = problem.levels[movable, level] - x[movable]
        change = step * (slope[movable] + step * norms[movable])
        change += problem.cost[movable, level] - prices[movable]
        sides.append(_shuffled_best(movable, change / units[movable], generator, 4 * width))
        run.tick()
    few, many = sorted(sides, key=len)
    first = many[: width - min(len(few), width // 2)]
    return np.union1d(first, np.concatenate([_mates(run, held, first), few])[: width // 2])


def _shuffled_best(items: Ints, keys: Floats, generator: np.random.Generator, most: int) -> Ints:
    """Up to `most` items of the lowest keys, roughly in order."""
    best = np.argpartition(keys, most)[:most] if len(keys) > most else np.arange(len(keys))
    ranks = np.arange(1, len(best) + 1) * generator.lognormal(0, JITTER, len(best))
    return items[best[np.argsort(keys[best])][np.argsort(ranks)]]


def _mates(run: Run, held: Ints, chosen: Ints) -> Ints:
    """The unknowns off their lowest level that share a short constraint with a chosen one."""
    if run.problem.rows is None:
        return np.zeros(0, np.int64)
    matrix = run.problem.rows.matrix
    short = np.diff(matrix.indptr) <= math.isqrt(WIDTH * run.problem.n) // 8
    marked = np.zeros(run.problem.n)
    marked[chosen] = 1.0
    members = matrix[short & (abs(matrix) @ marked > 0)].indices
    return np.unique(members[held[members] > 0])
