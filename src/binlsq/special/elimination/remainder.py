"""What is still undecided in a run, and the bound that its components add up to."""

import numpy as np

from binlsq.model.graph import Pattern, components
from binlsq.model.pairwise import centred_at
from binlsq.model.run import ABSOLUTE, RELATIVE, Run
from binlsq.model.slices import breathe
from binlsq.runtime.arrays import EPS, Bools, Floats, Ints


class Remainder:
    """The problem without its constraints, narrowed to a box and split into components.

    Attributes:
        box: Each unknown's lowest and highest level. Its best point is within `conceded` of the
            best of all.
        centre: The best point known in the box. The model is measured from it.
        label: Each unknown's component, or −1 if the box fixes it.
        gain: For each component, the most that the objective can fall by changing it.
        strain: For each unknown, how badly it has borne the price of edges left out.
    """

    def __init__(self, run: Run, pattern: Pattern) -> None:
        problem = run.problem
        self.run, self.pattern, self.graph = run, pattern, pattern.graph
        self.box = np.zeros((problem.n, 2), np.int64)
        self.box[:, 1] = problem.counts - 1
        self.centre = np.zeros(problem.n, np.int64) if run.choice is None else run.choice
        self.conceded, self.strain = 0.0, np.ones(problem.n)
        # Covers the rounding of sums over all rows and unknowns.
        self.widening = 1.0 + EPS * (len(problem.b) + problem.n + 4)
        self._label()

    def split(self) -> None:
        """Find the components again, after the box has shrunk."""
        self.centre = self.centre.clip(self.box[:, 0], self.box[:, 1])
        self._label()
        self.publish()

    def _label(self) -> None:
        self.label = components(self.run, self.graph, self.box)
        self.free = (self.label >= 0).nonzero()[0]
        self.sizes = np.bincount(self.label[self.free])
        self.move_to(self.centre)

    def move_to(self, centre: Ints) -> None:
        """Measure from a new centre, knowing of each component only that no square is negative."""
        self.centre = centre
        self.model, self.residual, self.objective, self.room = centred_at(
            self.run, self.pattern, centre, self.label, self.run.problem.cost
        )
        self.gain = self.room.copy()

    def publish(self) -> None:
        """Show the run the centre and the bound."""
        if self.objective < self.run.objective:
            self.run.offer(self.centre)
        doubt = self.conceded + float(self.gain.sum())
        self.run.raise_bound(self.objective - doubt * self.widening)
        if not self.run.settled:
            breathe(self.run)

    def members(self, chosen: Bools) -> Bools:
        """Which unknowns are in the `chosen` components."""
        return chosen[self.label] & (self.label >= 0)

    def tolerance(self) -> Floats:
        """The gain that each component may leave unproved. Together they fit the run's."""
        share = self.run.share / 2
        noise = (share * ABSOLUTE * self.run.size) ** 2 / len(self.label)
        return share * RELATIVE * self.room + noise * self.sizes

    def open(self) -> Bools:
        """Which components may still have something to gain."""
        return self.gain > self.tolerance()

    def close(self) -> None:
        """Fix the components that are not open. `split` must follow."""
        closed = ~self.open()
        if closed.any():
            self.conceded += float(self.gain[closed].sum())
            members = self.members(closed)
            self.box[members] = self.centre[members, None]
