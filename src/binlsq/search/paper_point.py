"""The paper's two methods on one run, by the quickest factorisation that is accurate enough."""

import contextlib

import numpy as np

from binlsq.errors import InputError
from binlsq.model.numeric import densified
from binlsq.model.problem import Problem
from binlsq.model.program import Program
from binlsq.model.run import Run, Solve, Steps
from binlsq.paper.rounding import RankError, decide, factors_for
from binlsq.runtime.arrays import Floats
from binlsq.runtime.memory import require_memory
from binlsq.search.normal_equations import take_first_leaf

# From this many unknowns on, the normal equations are tried before a QR factorisation.
MANY = 100
# The paper's methods factor a dense copy of a sparse A, which may have this many entries.
MOST_DENSE_ENTRIES = 10**8


def round_as_published(run: Run, method: str) -> None:
    """Offer the point of "dpbb" or "pinv", with its bound."""
    problem, (m, n) = run.problem, run.problem.A.shape
    if problem.sparse and m * n > MOST_DENSE_ENTRIES:
        raise InputError(
            f"method {method!r} needs a dense copy of A, and {m}x{n} is too large for that. "
            "The default method, 'exact', keeps A sparse"
        )
    listed = not isinstance(problem, Program)
    if method == "dpbb" and n >= MANY and listed and take_first_leaf(run):
        return
    require_memory(m, min(m, n))
    A = densified(problem.A)
    factors = factors_for(method, A[None])
    if isinstance(problem, Program):
        run.offer(_in_intervals(problem, factors.L[0], problem.b @ factors.Q[0, :, :n]))
        return
    x, sse, bound = np.empty((1, n)), np.empty(1), np.empty(1)
    decide(factors, problem.b[None], problem.levels, x, sse, bound)
    run.offer(problem.nearest(x[0]))
    run.raise_bound(run.floor + float(bound[0]))


def _in_intervals(program: Program, L: Floats, target: Floats) -> Floats:
    """The same decisions for unknowns whose values cannot be listed."""
    x = np.zeros(program.n)
    for d in range(program.n):
        centre = (target[d] - L[d] @ x) / L[d, d]
        x[d] = np.clip(centre if program.real[d] else np.ceil(centre - 0.5), *program.levels[d])
    return x


def is_tall(problem: Problem) -> bool:
    return len(problem.b) >= problem.n


def start_from_paper(run: Run, solve: Solve | None = None) -> Steps:
    """Offer DPBB's point, if it has one."""
    with contextlib.suppress(RankError):
        if is_tall(run.problem):
            round_as_published(run, "dpbb")
    yield from ()
    return None
