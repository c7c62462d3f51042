"""Drives Newton's method on one node after another."""

import math
from collections.abc import Callable

import numpy as np

from binlsq.model.run import Run
from binlsq.relax.spherical import newton
from binlsq.relax.spherical.quadratic import (
    Node,
    as_quadratic,
    new_relaxation,
    restrict,
)
from binlsq.runtime.arrays import EPS, TINY, Floats
from binlsq.runtime.workspaces import WorkspacePool

# The gap aimed at, in μ for each member. At 1 the ellipsoid has the least volume; above 1 a node
# that can be pruned outright gets there sooner.
SPREAD = 1.05
# Centring ends when a step takes less than this off the logarithm of the squared volume, and
# leaves more than SETTLED of the gap. Going on costs more than it saves in the tree.
ENOUGH, SETTLED = 12.0, 0.7
MOST_STEPS = 40
# With little noise, the first shift is held to this many times the noise of one equation.
NOISE = 2.0
# The matrices are rebuilt without the fixed unknowns once the rest are down to this part.
REBUILD = 0.75
# A step that fails is shortened by this factor, down to SHORTEST.
BACK_OFF, SHORTEST = 0.6, 0.02
# Sharpening ends when the barrier holds the bound down by less than this part of the gap.
SHARP = 0.01


def step_work(members: int) -> float:
    """The work of a Newton step. Past a thousand members, the cache no longer helps."""
    return 18_000 + members * members * (members + 100) / 29 * max(members / 1000, 1) ** 1.5


class Centring:
    """The workspace in which one thread relaxes nodes of a problem.

    Attributes:
        free, members: How many unknowns, and unknowns and slabs, the loaded node has.
        bound, slack, logdet: As in the relaxation's header, from the last factorisation.
    """

    def __init__(
        self, run: Run, gram: Floats, tick: Callable[[int, float], None], workspaces: WorkspacePool
    ) -> None:
        self.whole = as_quadratic(run.problem, gram)
        self.floor, self.tick, n = run.floor, tick, run.problem.n
        self.part, self.order = (
            workspaces.take(new_relaxation, n, len(self.whole.slabs)),
            np.arange(n),
        )
        self.free = self.members = 0
        self.bound = self.slack = self.logdet = 0.0
        # Moving b to a node's middle changes a residual's norm by at most half of this.
        scale = math.sqrt(n) * run.size + math.sqrt(np.vdot(run.problem.b, run.problem.b))
        self.drift = 2 * (n + 8) * EPS * scale + TINY

    def guide(self, root: Node) -> Floats | None:
        """The real x at the centre of the root's relaxation."""
        node = root.copy()
        if not self.load(node):
            return None
        newton.accept(self.part, node.multipliers)
        x, members = self.whole.levels[:, 0].copy(), self.part.members[: self.free]
        x[members["id"]] = members["middle"] + members["miss"]
        return x

    def centre(self, node: Node, cutoff: float) -> int:
        """Shrink the node's ellipsoid, and its ranges with it. Return how many unknowns are free.

        −1 says that no point is under `cutoff`.
        """
        if not self.load(node, NOISE * (cutoff - self.floor) / len(self.whole.b)):
            return -1
        steps, last_volume, last_gap = 0, math.inf, math.inf
        while (gap := self._gap(node, cutoff)) > 0:
            newton.accept(self.part, node.multipliers)
            free = newton.narrow(self.part, self.whole.levels, node.low, node.high, gap)
            if free <= 0:
                return free
            if free <= REBUILD * self.free:
                if not self.load(node):
                    return -1
                last_volume = math.inf
                continue
            spread = SPREAD * self.members
            volume = spread * math.log(gap) - self.logdet
            converged = last_volume - volume < ENOUGH and gap > SETTLED * last_gap
            if converged or steps == MOST_STEPS or not self._step(node, gap, spread):
                return free
            steps, last_volume, last_gap = steps + 1, volume, gap
        return -1

    def sharpen(self, node: Node, cutoff: float) -> None:
        """Raise the node's bound to nearly that of its semidefinite relaxation."""
        trial = node.copy()
        self.load(trial)
        for _ in range(MOST_STEPS):
            gap, held = min(self._gap(node, cutoff), cutoff - self.floor), self.members * trial.mu
            newton.accept(self.part, trial.multipliers)
            if not 0 < SHARP * gap < held or not self._step(trial, BACK_OFF * held, self.members):
                return

    def _gap(self, node: Node, cutoff: float) -> float:
        """The squared radius that holds every point under `cutoff`. Raises the node's bound."""
        bound = self.bound - self.slack - self.drift**2
        height = max(bound - self.floor, 0.0)
        node.bound = max(node.bound, bound - self.drift * math.sqrt(height))
        return cutoff + self.drift * math.sqrt(max(cutoff - self.floor, 0.0)) - bound

    def load(self, node: Node, most: float = math.inf) -> bool:
        """Restrict and factor, or return False if the constraints rule the node out.

        A node that was never centred gets its first multipliers, each worth at most `most`.
        """
        whole, part, extra, fresh = self.whole, self.part, 1e-13, not len(node.multipliers)
        if fresh:
            node.multipliers = np.zeros(len(node.low) + len(whole.slabs))
        self.free, slabs = restrict(whole, node.low, node.high, node.multipliers, self.order, part)
        self.members = self.free + slabs
        if slabs < 0:
            return False
        if fresh:
            node.mu = newton.start(part, max(most, TINY**0.25))
        # Rounding, or a slab that no longer counts, can leave the matrix indefinite.
        while self._factor(0.0, node.mu) == -math.inf:
            members = part.members[: self.free]
            sizes = part.base.diagonal()[: self.free] + np.abs(members["multiplier"])
            members["multiplier"] += extra * (sizes + node.mu / members["half"] ** 2)
            extra *= 30
            if extra > 1e100:
                raise FloatingPointError("no shift makes the relaxation positive definite")
        return True

    def _factor(self, length: float, mu: float) -> float:
        merit, self.bound, self.slack, self.logdet = newton.factor(self.part, length, mu)
        return merit

    def _step(self, node: Node, gap: float, spread: float) -> bool:
        """Factor at better multipliers, or return False and change nothing that `accept` left."""
        (merit, mu), length = newton.aim(self.part, gap, float(spread), node.mu), 1.0
        self.tick(1, step_work(self.members))
        while length > SHORTEST and merit < math.inf:
            if self._factor(length, mu) > merit:
                node.mu = mu
                return True
            length *= BACK_OFF
        return False
