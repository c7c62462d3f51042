"""Expectation propagation, for systems too large to search.

Each unknown's Gaussian stand-in (see `equalise`) is refitted so that, times the unknown's
evidence, it has the mean and variance that the true levels would give. The method is that of
Céspedes, Olmos, Sánchez-Fernández and Pérez-Cruz (2014).

It fails by growing sure of a wrong vector, so three things differ here. Variances have a floor,
which falls and is raised again in cycles. A stand-in whose weight would be negative still
matches the mean. And the answer comes from the round whose decisions fit best.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from binlsq.mimo.equalise import Gaussians, normal_equations, weigh_evidence
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import kernel
from binlsq.runtime.parallel.pool import stop_if_abandoned

# The floor in each round of a cycle, in units of (half the spacing of the levels)². Falling
# further sharpens the decisions, and makes the LLRs too sure.
FLOORS = [0.85**step for step in range(16)]
# For each cycle, the most that the floor may be as a share of the evidence's variance. Below 1
# the rounds converge. Above it they overshoot, which shakes a wrong vector loose.
CAPS = (0.65, math.inf, math.inf)
# How far a stand-in moves in a round. Longer steps converge sooner, or oscillate.
STEP = 0.4
# A stand-in's least weight, as a share of its evidence's. Less is truer, and less stable.
LEAST_WEIGHT = 0.01
# A problem is settled when it expects fewer wrong levels than DOUBT, and its residual is within
# DEVIATIONS of the noise's. Stricter limits catch more wrong vectors, and repeat more right ones.
DOUBT = 0.02
DEVIATIONS = 1.5


class Decisions(NamedTuple):
    """The likeliest levels (N, n), their price (N,), and how many are expected wrong (N,)."""

    x: Floats
    price: Floats
    doubt: Floats


def propagate(A: Floats, b: Floats, levels: Floats, prices: Floats) -> Gaussians:
    """The evidence on each unknown of each problem, whose noise has variance ½ in each row."""
    G, c = normal_equations(A, b)
    stand_ins = Gaussians(np.full(c.shape, 0.5 / levels.var()), np.zeros(c.shape))
    evidence, kept = (Gaussians(np.zeros(c.shape), np.zeros(c.shape)) for _ in range(2))
    decisions = Decisions(np.empty(c.shape), np.empty(len(c)), np.empty(len(c)))
    W, least, problems = np.empty(G.shape[1:]), np.full(len(c), np.inf), np.arange(len(c))
    unit = (levels[1] - levels[0]) ** 2 / 4
    for cap, floor in itertools.product(CAPS, FLOORS):
        stop_if_abandoned()
        weigh_evidence(G, c, stand_ins, problems, W, evidence)
        _refit(evidence, levels, prices, problems, floor * unit, cap, stand_ins, decisions)
        problems = problems[: _keep_best(A, b, decisions, evidence, problems, least, kept)]
        if not len(problems):
            break
    return kept


@kernel
def _refit(
    evidence: Gaussians,
    levels: Floats,
    prices: Floats,
    problems: Ints,
    floor: float,
    cap: float,
    stand_ins: Gaussians,
    decisions: Decisions,
) -> None:
    """Move towards stand-in × evidence = a Gaussian with the moments of levels × evidence."""
    for p in problems:
        decisions.price[p] = decisions.doubt[p] = 0.0
        for i in range(prices.shape[1]):
            w, h = evidence.weight[p, i], evidence.pull[p, i]
            price = prices[min(p, len(prices) - 1), i]
            least, likeliest = math.inf, 0
            for k, x in enumerate(levels):
                metric = (w * x - 2.0 * h) * x + price[k]
                if metric < least:
                    least, likeliest = metric, k
            # Measured from the likeliest level, whose odds are then exactly 1 at any scale.
            centre, total, mean, square = levels[likeliest], 0.0, 0.0, 0.0
            for k, x in enumerate(levels):
                rise = (w * (x + centre) - 2.0 * h) * (x - centre) + (price[k] - price[likeliest])
                odds = 1.0 if k == likeliest else math.exp(-max(rise, 0.0))
                total, mean, square = total + odds, mean + odds * x, square + odds * x * x
            mean /= total
            decisions.x[p, i] = centre
            decisions.price[p] += price[likeliest]
            decisions.doubt[p] += 1.0 - 1.0 / total
            variance = max(square / total - mean * mean, min(floor, 0.5 * cap / w))
            weight = max(0.5 / variance, (1.0 + LEAST_WEIGHT) * w)
            stand_ins.weight[p, i] += STEP * (weight - w - stand_ins.weight[p, i])
            stand_ins.pull[p, i] += STEP * (weight * mean - h - stand_ins.pull[p, i])


@kernel
def _keep_best(
    A: Floats,
    b: Floats,
    decisions: Decisions,
    evidence: Gaussians,
    problems: Ints,
    least: Floats,
    kept: Gaussians,
) -> int:
    """`kept` is the latest evidence whose decisions have the `least` objective so far.

    Moves the unsettled problems to the front of `problems`, and returns their number.
    """
    antennas, unsettled = b.shape[1] / 2, 0
    for p in problems:
        x, sse = decisions.x[p], 0.0
        for j in range(b.shape[1]):
            row, residual = A[min(p, len(A) - 1), j], b[p, j]
            for i in range(len(x)):
                residual -= row[i] * x[i]
            sse += residual * residual
        best = sse + decisions.price[p] <= least[p]
        if best:
            least[p] = sse + decisions.price[p]
            for i in range(len(x)):
                kept.weight[p, i], kept.pull[p, i] = evidence.weight[p, i], evidence.pull[p, i]
        plausible = sse < antennas + DEVIATIONS * math.sqrt(antennas)
        if not (best and plausible and decisions.doubt[p] < DOUBT):
            problems[unsettled] = p
            unsettled += 1
    return unsettled
