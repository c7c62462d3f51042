"""The beam on one run."""

import numpy as np

from binlsq.heuristics.beam.recursion import Recursion, integer_grid, listed_grid
from binlsq.linalg.gram import dense_gram
from binlsq.model.program import Program
from binlsq.model.run import Run, Solve, Steps
from binlsq.runtime.arrays import EPS
from binlsq.runtime.memory import require_memory

WIDTH = 16


def beam_work(m: int, n: int, width: int = WIDTH) -> float:
    return (m + 1.5 * n) * n * n / 45 + n * width * (70 + n / 10) + 400_000


def start_from_beam(run: Run, solve: Solve) -> Steps:
    search_beam(run, WIDTH)
    yield from ()
    return None


def search_beam(run: Run, width: int) -> None:
    """Offer the beam's point, and bound the rest by what it dropped. Rows only filter."""
    problem, (m, n) = run.problem, run.problem.A.shape
    require_memory(0 if problem.sparse else m, n)
    if isinstance(problem, Program):
        grid = integer_grid(problem.low, problem.high)
        slope = problem.slope
        exact = not (problem.curvature.any() or problem.real.any())
        base, prices = np.zeros(n), 0.0
    else:
        base, cost, exact = problem.levels[:, 0], problem.cost, True
        rises = problem.levels - base[:, None]
        slope = (cost[:, -1] - cost[:, 0]) / np.where(rises[:, -1] > 0, rises[:, -1], 1.0)
        bends, prices = cost - cost[:, :1] - slope[:, None] * rises, 8 * EPS * abs(cost).max(axis=1)
        bends[abs(bends) <= prices[:, None]] = 0.0
        grid = listed_grid(rises, problem.counts, bends)
    recursion = Recursion(dense_gram(problem.A, run.tick), grid, run.tick)
    b = problem.b - problem.A @ base
    centre = recursion.centres((b @ problem.A - slope / 2)[None])
    found = recursion.search(
        -centre, np.ones((1, n)), width, run.tick, 1 if problem.rows is None else 4
    )
    choices = found.choices[0, np.isfinite(found.rises[0])].astype(problem.point_type)
    for choice in choices:
        run.offer(choice)
    run.budget.nodes += n * width
    run.budget.work += beam_work(m, n, width)
    if exact:  # The pull's own rounding is charged too: it grows with b, and not with the centre.
        reach = (
            recursion.lengths @ (recursion.half + abs(choices[0]) + 1)
            if isinstance(problem, Program)
            else recursion.lengths @ recursion.half
        )
        sizes = float(np.linalg.norm(problem.b) + recursion.lengths @ abs(base))
        rounding = 4 * (m + n) * EPS * reach * (sizes + reach) + 4 * np.sum(prices)
        run.raise_bound(problem.objective(choices[0]) + min(float(found.lead[0] - rounding), 0.0))
