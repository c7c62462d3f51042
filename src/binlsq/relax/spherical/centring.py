"""Drives Newton's method on one node after another."""

import math
from collections.abc import Callable

import numpy as np

from binlsq.linalg.dense import copy, solve_backward
from binlsq.model.run import Run
from binlsq.relax.spherical import newton
from binlsq.relax.spherical.quadratic import (
    CENTRE,
    SOLVED,
    Node,
    Quadratic,
    Relaxation,
    as_quadratic,
    new_relaxation,
    restrict,
)
from binlsq.runtime.arrays import EPS, TINY, Floats, Ints
from binlsq.runtime.jit import kernel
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
# The work of the steps between two looks at the clock.
SLICE = 5e6
# Why the steps stop early: the slice is over, or the matrices are to be rebuilt.
PAUSED, SHRUNK = -2, -3
# What one centring remembers from step to step.
STEPS, LAST_VOLUME, LAST_GAP = range(3)


def step_work(members: int) -> float:
    """The work of a Newton step. Past a thousand members, the cache no longer helps."""
    return 18_000 + members * members * (members + 100) / 29 * max(members / 1000, 1) ** 1.5


def drift_of(n: int, size: float, square: float) -> float:
    """Twice the most by which moving b, of this `square`, to a node's middle changes a norm."""
    return 2 * (n + 8) * EPS * (math.sqrt(n) * size + math.sqrt(square)) + TINY


class Centring:
    """The workspace in which one thread relaxes nodes of a problem.

    Attributes:
        free, members: How many unknowns, and unknowns and slabs, the loaded node has.
        bound, slack: As in the relaxation's header, from the last centring.
    """

    def __init__(
        self, run: Run, gram: Floats, tick: Callable[[int, float], None], workspaces: WorkspacePool
    ) -> None:
        self.whole = as_quadratic(run.problem, gram)
        self.run, self.floor, self.tick, n = run, run.floor, tick, run.problem.n
        self.part = workspaces.take(new_relaxation, n, len(self.whole.slabs))
        self.order = np.arange(n)
        self.free = self.members = 0
        self.bound, self.slack, self._progress = 0.0, 0.0, np.zeros(3)
        self.measure()

    def measure(self) -> None:
        self.drift = drift_of(len(self.order), self.run.size, self.whole.b.dot(self.whole.b))

    def guide(self, root: Node) -> Floats | None:
        """The real x at the centre of the root's relaxation."""
        if not self.load(Node(root.low, root.high, root.multipliers, root.mu, root.bound)):
            return None
        x = self.whole.levels[:, 0].copy()
        read_centre(self.part, x)
        return x

    def centre(self, node: Node, cutoff: float) -> int:
        """Shrink the node's ellipsoid, and its ranges with it. Return how many unknowns are free.

        −1 says that no point is under `cutoff`.
        """
        if not self.load(node, NOISE * (cutoff - self.floor) / len(self.whole.b)):
            return -1
        self._progress[:] = 0.0
        while (free := self._advance(node, cutoff, False)) == SHRUNK:
            if not self.load(node):
                return -1
        return free

    def sharpen(self, node: Node, cutoff: float) -> None:
        """Raise the node's bound to nearly that of its semidefinite relaxation."""
        trial, self._progress[:] = node.copy(), 0.0
        self.load(trial)
        try:
            self._advance(trial, cutoff, True)
        finally:
            node.bound = trial.bound

    def _advance(self, node: Node, cutoff: float, sharpening: bool) -> int:
        work, outcome = step_work(self.members), PAUSED
        fixed = self.part, self.whole.levels, node.low, node.high, node.multipliers, self._progress
        while outcome == PAUSED:
            limits = cutoff, self.floor, self.drift, int(SLICE / work) + 1
            outcome, steps, node.mu, node.bound, self.bound, self.slack = take_steps(
                *fixed, limits, node.mu, node.bound, sharpening
            )
            self.tick(steps, steps * work)
        return outcome

    def load(self, node: Node, most: float = math.inf) -> bool:
        """Restrict and factor, or return False if the constraints rule the node out.

        A node that was never centred gets its first multipliers, each worth at most `most`.
        """
        whole, fresh = self.whole, not len(node.multipliers)
        if fresh:
            node.multipliers = np.zeros(len(node.low) + len(whole.slabs))
        given = node.low, node.high, node.multipliers, self.order, self.part
        self.free, slabs, node.mu = load_node(whole, *given, node.mu, fresh, most)
        self.members = self.free + slabs
        if self.free < 0:
            raise FloatingPointError("no shift makes the relaxation positive definite")
        return slabs >= 0


@kernel
def load_node(
    whole: Quadratic,
    low: Ints,
    high: Ints,
    multipliers: Floats,
    order: Ints,
    part: Relaxation,
    mu: float,
    fresh: bool,
    most: float,
) -> tuple[int, int, float]:
    """The counts that `restrict` gives, and μ. The first is −1 if nothing can be factored."""
    (free, slabs), extra = restrict(whole, low, high, multipliers, order, part), 1e-13
    if fresh and slabs >= 0:
        mu = newton.start(part, max(most, TINY**0.25))
    # Rounding, or a slab that no longer counts, can leave the matrix indefinite.
    while slabs >= 0 and newton.factor(part, 0.0, mu) == -math.inf:
        for i in range(free):
            member = part.members[i]
            size = part.base[i, i] + abs(member.multiplier) + mu / member.half**2
            member.multiplier += extra * size
        extra *= 30
        if extra > 1e100:
            return -1, slabs, mu
    return free, slabs, mu


@kernel
def read_centre(part: Relaxation, x: Floats) -> None:
    header, vectors = part.header[0], part.vectors
    copy(vectors, CENTRE, vectors, SOLVED, 0, header.size)
    solve_backward(part.U, vectors, CENTRE, header.size)
    for i in range(header.free):
        x[part.members[i].id] = part.members[i].middle + vectors[CENTRE, i]


@kernel
def take_steps(
    part: Relaxation,
    levels: Floats,
    low: Ints,
    high: Ints,
    multipliers: Floats,
    progress: Floats,
    limits: tuple[float, float, float, int],
    mu: float,
    least: float,
    sharpening: bool,
) -> tuple[int, int, float, float, float, float]:
    """Up to so many Newton steps from the last factorisation, which raise the bound `least`.

    Returns the count of free unknowns or why it stopped, the steps, μ, `least`, and the
    relaxation's bound and slack.
    """
    header, (cutoff, floor, drift, most), outcome, steps = part.header[0], limits, PAUSED, 0
    members = header.free + header.slabs
    while outcome == PAUSED and steps < most:
        bound = header.bound - header.slack - drift * drift
        least = max(least, bound - drift * math.sqrt(max(bound - floor, 0.0)))
        # The squared radius that holds every point under the cutoff.
        gap = cutoff + drift * math.sqrt(max(cutoff - floor, 0.0)) - bound
        if not gap > 0:
            outcome = -1
            break
        newton.accept(part, multipliers)
        if sharpening:
            free, aimed, spread = header.free, BACK_OFF * members * mu, float(members)
            done = not 0 < SHARP * min(gap, cutoff - floor) < members * mu
        else:
            free, aimed, spread = newton.narrow(part, levels, low, high, gap), gap, SPREAD * members
            if free <= REBUILD * header.free:
                outcome, progress[LAST_GAP] = SHRUNK if free > 0 else free, 0.0
                break
            volume = spread * math.log(gap) - header.logdet
            done = (
                progress[LAST_VOLUME] - volume < ENOUGH and gap > SETTLED * progress[LAST_GAP] > 0
            )
            progress[LAST_VOLUME], progress[LAST_GAP] = volume, gap
        outcome = free
        if not done and progress[STEPS] < MOST_STEPS:
            (merit, next_mu), length = newton.aim(part, aimed, spread, mu), 1.0
            steps, progress[STEPS] = steps + 1, progress[STEPS] + 1
            while outcome != PAUSED and length > SHORTEST and merit < math.inf:
                if newton.factor(part, length, next_mu) > merit:
                    outcome, mu = PAUSED, next_mu
                length *= BACK_OFF
    return outcome, steps, mu, least, header.bound, header.slack
