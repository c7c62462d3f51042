"""Hands the components that dynamic programming cannot take to another method, one by one."""

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from binlsq.model.problem import Problem
from binlsq.model.run import LimitReached, Run
from binlsq.relax.dual_bound import first_guess
from binlsq.runtime.arrays import Ints
from binlsq.runtime.clock import clock
from binlsq.special.elimination.remainder import Remainder

Finish = Callable[[Run], object]

# A component with this share of the unknowns shows every step in the whole run. That costs a pass
# over the whole problem each time, so smaller ones show together, when they add up to this share.
LARGE_SHARE = 1 / 16
# A component of more unknowns than this, and more than half, is not worth copying out.
MANY_UNKNOWNS = 10_000


def finish_components(left: Remainder, finish: Finish) -> bool:
    """Finish each open component, the smallest first. False if one is about the whole problem.

    Under a limit each gets its share of what is left, and those cut short take further turns.
    """
    left.close()
    left.split()
    run, sizes = left.run, left.sizes
    if run.settled or not len(sizes) or _is_nearly_all(left):
        return run.settled
    if len(sizes) > 1:
        first_guess(run)
    if run.choice is not None and run.objective < left.objective:
        left.move_to(run.choice.clip(left.box[:, 0], left.box[:, 1]))
    pieces = _Pieces(left)
    waiting = np.argsort(sizes, kind="stable").tolist()
    try:
        while waiting:
            turn, waiting, unknowns = waiting, [], int(sizes[waiting].sum())
            for component in turn:
                if not pieces.finish(component, finish, sizes[component] / unknowns):
                    waiting.append(component)
                unknowns -= sizes[component]
                run.tick()
    finally:
        pieces.show()
    return True


def _is_nearly_all(left: Remainder) -> bool:
    n, largest = left.run.problem.n, left.sizes.max()
    return bool(largest == n or largest > max(n / 2, MANY_UNKNOWNS))


class _Pieces:
    """The components as problems of their own, and what has been found in them."""

    def __init__(self, left: Remainder) -> None:
        self.left = left
        self.by_label = left.free[np.argsort(left.label[left.free], kind="stable")]
        self.ends = np.concatenate([[0], left.sizes.cumsum()])
        self.point, self.gain = left.centre.copy(), left.gain.copy()
        self.place = np.empty(len(left.residual), np.int64)
        self.unshown = 0

    def finish(self, component: int, finish: Finish, share: float) -> bool:
        """Give the component a turn with a `share` of the limits. False if that cut it short."""
        left, whole = self.left, self.left.run
        members = self.by_label[self.ends[component] : self.ends[component + 1]]
        large = len(members) >= LARGE_SHARE * len(left.free)
        if large or self.unshown >= LARGE_SHARE * len(left.free):
            self.show()
        problem, rows = self._problem(members)
        low = left.box[members, 0]
        if large:
            part = self._linked(problem, component, members, rows)
        else:
            part = Run(problem, whole.budget)
            part.share = whole.share / 2
        part.offer(self.point[members] - low)
        part.raise_bound(part.objective - self.gain[component] * left.widening)
        if whole.choice is not None:
            part.offer((whole.choice[members] - low).clip(0, problem.counts - 1))
        finished = False
        try:
            with _share_of_limits(whole, share):
                if not part.settled:
                    finish(part)
                finished = True
        finally:
            assert part.choice is not None
            self.point[members] = part.choice + low
            self.gain[component] = max(part.objective - part.lower_bound, 0.0)
            self.unshown += len(members)
        return finished

    def show(self) -> None:
        """Bring the whole run up to date, even if a limit has been reached."""
        if self.unshown:
            left, self.unshown = self.left, 0
            left.run.offer(self.point)
            doubt = (left.conceded + float(self.gain.sum())) * left.widening
            left.run.raise_bound(left.run.problem.objective(self.point) - doubt)

    def _problem(self, members: Ints) -> tuple[Problem, Ints]:
        """The members within the box, on the rows that they touch; and those rows."""
        left, whole = self.left, self.left.run.problem
        columns = left.pattern.columns
        begins = columns.starts[members]
        lengths = columns.starts[members + 1] - begins
        starts = np.concatenate([[0], lengths.cumsum()])
        entries = np.arange(starts[-1]) + np.repeat(begins - starts[:-1], lengths)
        rows, index = self._renumbered(columns.places[entries])
        shape = (max(len(rows), 1), len(members))
        if whole.sparse:
            A = type(whole.A)((columns.entries[entries], index, starts), shape=shape)
        else:
            A = np.zeros(shape)
            A[index, np.repeat(np.arange(len(members)), lengths)] = columns.entries[entries]
        b = A @ whole.levels[members, left.centre[members]]
        b[: len(rows)] -= left.residual[rows]
        low, high = left.box[members].T
        kept = np.minimum(low[:, None] + np.arange((high - low).max() + 1), high[:, None])
        levels, cost = whole.levels[members[:, None], kept], whole.cost[members[:, None], kept]
        return Problem(A, b, levels, high - low + 1, cost), rows

    def _renumbered(self, rows: Ints) -> tuple[Ints, Ints]:
        """The distinct rows, and each one's place among them. Sorting them all would be slow."""
        numbers = np.arange(len(rows))
        self.place[rows] = numbers
        distinct = np.sort(rows[self.place[rows] == numbers])
        self.left.run.tick()
        self.place[distinct] = numbers[: len(distinct)]
        return distinct, self.place[rows]

    def _linked(self, problem: Problem, component: int, members: Ints, rows: Ints) -> Run:
        """A part whose progress shows in the whole run."""
        left = self.left
        whole, centre, low = left.run.problem, self.point.copy(), left.box[members, 0]

        def lift(choice: Ints) -> Ints:
            point = centre.copy()
            point[members] = choice + low
            return point

        # Summed afresh: a difference of objectives would carry the rounding of a poor centre.
        residual = whole.A @ whole.values(centre) - whole.b
        prices = whole.cost[np.arange(len(centre)), centre]
        sse = np.square(np.delete(residual, rows)).sum()
        price = np.delete(prices, members).sum()
        doubt = left.conceded + np.delete(self.gain, component).sum()
        return left.run.part(problem, lift, float(sse + price - doubt * left.widening))


@contextlib.contextmanager
def _share_of_limits(run: Run, share: float) -> Iterator[None]:
    """Tighten the limits to a share of what is left of them. Reaching those ends only the block."""
    budget = run.budget
    deadline, node_limit = budget.deadline, budget.node_limit
    if share < 1.0 and math.isfinite(deadline):
        budget.deadline = clock() + share * run.seconds_left
    if share < 1.0 and math.isfinite(node_limit):
        budget.node_limit = budget.nodes + math.ceil(share * (node_limit - budget.nodes))
    try:
        yield
    except LimitReached:
        if share >= 1.0 or (clock() < budget.deadline and budget.nodes < budget.node_limit):
            raise
    finally:
        budget.deadline, budget.node_limit = deadline, node_limit
