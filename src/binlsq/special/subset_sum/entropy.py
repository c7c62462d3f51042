"""The most even point of the box that meets the equations, found by Newton's method.

With u = (x − lowest) / (highest − lowest), the u of greatest entropy under M u = t is the
logistic function of θ = Mᵀλ, where λ minimises Σ log(1 + exp θᵢ) − t·λ. If only one corner of
the box fits, as is likely with more than n/2 equations, u tends to that corner. Adding a large
prior to θ leads to the u of least 1-norm instead, which is a sparse x from far fewer equations.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.model.problem import Problem
from binlsq.model.run import Run
from binlsq.runtime.arrays import Floats, Ints
from binlsq.special.subset_sum.equations import Equations

# The most multiplications, m²n, in a Newton step that fits between two looks at the clock.
MOST_PRODUCTS = 1e9
# The part of the time left that the relaxation may take.
TIME_SHARE = 0.25
# On the way to a corner each step adds about 1 to the log-odds, so this many reach any corner.
MOST_STEPS = 40
# A ridge on λ, which keeps it finite when nothing in the box fits.
RIDGE = 1e-7
# Newton's method stops when it expects to gain less than this much entropy.
CONVERGED = 1e-4
# The shortest part of a Newton step that is tried.
SHORTEST = 1e-6
# Unit rows that are missed by less than this count as met.
FITS = 0.01
# Prior log-odds, each the same multiple of the last: nearness to the 1-norm's minimum against time.
PRIORS = (3.0, 9.0, 27.0)


class Relaxation(NamedTuple):
    odds: Floats  # θ: the log-odds that each unknown is high.
    choice: Ints  # u, rounded.
    miss: float  # The most by which u misses an equation, scaled to a unit row.


def relax(run: Run, equations: Equations) -> Relaxation:
    """The most even point. Newton's iterates are rounded and offered on the way, and then those
    for priors that favour the commoner level more and more."""
    problem = run.problem
    matrix, target = _unit_rows(problem, equations, problem.levels[:, -1] - problem.levels[:, 0])
    prices, reserve = np.zeros(len(target)), (1 - TIME_SHARE) * run.seconds_left
    even = _newton(run, matrix, target, prices, 0.0, reserve)
    for prior in PRIORS if even.miss <= FITS else ():
        if not run.settled:
            _newton(run, matrix, target, prices, math.copysign(prior, even.odds.sum()), reserve)
            prices *= PRIORS[1] / PRIORS[0]
    return even


def _newton(
    run: Run, matrix: Floats, target: Floats, prices: Floats, prior: float, reserve: float
) -> Relaxation:
    """Improve λ, which is `prices`, in place, while `reserve` seconds are left."""
    levels = run.problem.levels

    def dual(trial: Floats) -> float:
        return np.logaddexp(0, prior + trial @ matrix).sum() + (RIDGE / 2 * trial - target) @ trial

    for _ in range(MOST_STEPS):
        odds = prior + prices @ matrix
        u = 0.5 + 0.5 * np.tanh(odds / 2)
        choice = run.problem.nearest(levels[:, 0] + (levels[:, -1] - levels[:, 0]) * u)
        missed = matrix @ u - target
        run.offer(choice)
        if run.settled or run.seconds_left < reserve:
            break
        run.tick()
        gradient, weighted = missed + RIDGE * prices, matrix * np.sqrt(u * (1 - u))
        step = np.linalg.solve(weighted @ weighted.T + RIDGE * np.eye(len(target)), gradient)
        gain, before, length = gradient @ step, dual(prices), 1.0
        while length > SHORTEST and dual(prices - length * step) > before - length * gain / 4:
            length /= 2
        if not gain > CONVERGED or length <= SHORTEST:
            break
        prices -= length * step
    return Relaxation(odds, choice, float(np.abs(missed).max(initial=0.0)))


def _unit_rows(problem: Problem, equations: Equations, spans: Floats) -> tuple[Floats, Floats]:
    """M and t: the equations and the equality constraints, each scaled to a unit row."""
    matrix, target = equations.matrix, equations.target
    if problem.rows is not None:
        rows, lower, upper = problem.rows[:3]
        equal = np.flatnonzero(upper - lower <= 1e-9 * (abs(rows) @ spans))
        if (len(target) + len(equal)) ** 2 * problem.n <= MOST_PRODUCTS:
            matrix = np.vstack([matrix, rows[equal].toarray()])
            target = np.append(target, lower[equal] - rows[equal] @ problem.levels[:, 0])
    matrix = matrix * spans
    norms = np.linalg.norm(matrix, axis=1)
    used = norms > 1e-100
    # A target far outside the box would only overflow.
    return matrix[used] / norms[used, None], np.clip(target[used] / norms[used], -1e6, 1e6)
