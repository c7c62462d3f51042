"""What the channel says about each unknown when the others are taken as Gaussian.

The likelihood is exp(−xᵀGx + 2cᵀx), with G = AᵀA and c = Aᵀb. Give each unknown a Gaussian
stand-in exp(−λx² + 2γx) for its levels. Integrating out all unknowns but one, and leaving out
that one's own stand-in, leaves its evidence exp(−wx² + 2hx). With C = (G + diag λ)⁻¹,

    w = 1/Cᵢᵢ − λᵢ,    h = (C(c + γ))ᵢ/Cᵢᵢ − γᵢ.

λ = 0 is zero forcing. λ = 1/(2·variance of a level) is the unbiased linear MMSE equaliser.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import inner, kernel

# A pivot below this fraction of its diagonal entry is rounding error.
LEAST_PIVOT = 1e-13


class Gaussians(NamedTuple):
    """exp(−weight·x² + 2·pull·x) for each unknown of each problem, both (N, n)."""

    weight: Floats
    pull: Floats

    def metrics(self, levels: Floats) -> Floats:
        """The negated exponent at each level, (N, n, levels)."""
        return (self.weight[:, :, None] * levels - 2.0 * self.pull[:, :, None]) * levels


def normal_equations(A: Floats, b: Floats) -> tuple[Floats, Floats]:
    """G (N or 1, n, n) and c (N, n)."""
    c = b @ A[0] if len(A) == 1 else (b[:, None, :] @ A)[:, 0]
    return A.swapaxes(1, 2) @ A, c


def linear_evidence(A: Floats, b: Floats, weight: float) -> tuple[Gaussians, int]:
    """The evidence with λ = `weight` and γ = 0, and the first singular problem or −1."""
    G, c = normal_equations(A, b)
    stand_ins = Gaussians(np.full((len(G), c.shape[1]), weight), np.zeros(c.shape))
    evidence = Gaussians(np.empty(c.shape), np.empty(c.shape))
    W = np.empty(G.shape[1:])
    return evidence, weigh_evidence(G, c, stand_ins, np.arange(len(c)), W, evidence)


@kernel
def weigh_evidence(
    G: Floats, c: Floats, stand_ins: Gaussians, problems: Ints, W: Floats, evidence: Gaussians
) -> int:
    """Write w and h for `problems`. Returns the first with a singular G + diag λ, or −1.

    If G and λ have length 1, one factorisation serves all. W (n, n) is workspace.
    """
    n, singular = c.shape[1], -1
    for p in problems:
        weight = stand_ins.weight[min(p, len(stand_ins.weight) - 1)]
        if p == problems[0] or len(stand_ins.weight) > 1:
            regular = _invert_factor(G[min(p, len(G) - 1)], weight, W)
            if not regular and singular < 0:
                singular = p
        pull, own_c = stand_ins.pull[p], c[p]
        variance, mean = evidence.weight[p], evidence.pull[p]
        for i in range(n):
            row, along = W[i], 0.0
            variance[i] = mean[i] = 0.0
            for k in range(i + 1):
                along += row[k] * (own_c[k] + pull[k])
            for k in range(i + 1):
                mean[k] += along * row[k]
                variance[k] += row[k] * row[k]
        for i in range(n):
            evidence.pull[p, i] = mean[i] / variance[i] - pull[i]
            evidence.weight[p, i] = max(1.0 / variance[i] - weight[i], 0.0)
    return singular


@inner
def _invert_factor(G: Floats, weight: Floats, W: Floats) -> bool:
    """Make W lower triangular with WᵀW = (G + diag weight)⁻¹. False if a pivot had to be raised."""
    regular = True
    for i in range(len(G)):
        row, couplings = W[i], G[i]
        pivot = couplings[i]
        for j in range(i):
            earlier, along = W[j], 0.0
            row[j] = 0.0
            for k in range(j + 1):
                along += earlier[k] * couplings[k]
            for k in range(j + 1):
                row[k] -= along * earlier[k]
            pivot -= along * along
        least = LEAST_PIVOT * couplings[i]
        regular &= pivot + weight[i] > least
        row[i] = 1.0
        scale = 1.0 / math.sqrt(max(pivot, least) + weight[i])
        for k in range(i + 1):
            row[k] *= scale
    return regular
