"""Branch and bound over the open nodes, on one thread or on a pool."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from binlsq.model.problem import Problem
from binlsq.model.run import Budget, Run, Steps
from binlsq.relax.spherical.centring import load_node
from binlsq.relax.spherical.quadratic import Node
from binlsq.runtime.arrays import Ints
from binlsq.runtime.clock import compiling
from binlsq.runtime.parallel.pool import Pool, open_pool, stop_if_abandoned
from binlsq.search.goals import Goal
from binlsq.search.worker import Worker, root_of

# The work of one dive, here and in another process. Longer dives cost less to hand out, and
# leave workers idle for longer at the end.
DIVE, REMOTE_DIVE = 1.8e7, 3.6e8
# With more open nodes than this the deepest go first, which keeps the memory bounded.
MOST_OPEN = 1000
# A Newton step on more unknowns than this is too long to keep Ctrl-C and the clock waiting.
RESPONSIVE_UNKNOWNS = 900
# The work that a process reports, once, instead of diving if it has not loaded its kernels,
COLD = -1.0
# and the seconds for which the clock then stands still at most.
LONGEST_COMPILE = 60.0

_asked_to_load = threading.Event()


class NodeQueue:
    """The nodes that may still hold a needed point."""

    def __init__(self, worker: Worker, *nodes: Node) -> None:
        self.worker, self.goal, self.run = worker, worker.goal, worker.goal.run
        self.waiting = list(nodes)
        self.flying: dict[Any, Node] = {}
        self._local = threading.local()

    def search(self) -> Steps:
        """Dive until no node is open. The first dive is on this thread, as it is often the last."""
        budget, here = self.run.budget, self.run.problem.n <= RESPONSIVE_UNKNOWNS
        alone = budget.workers == 1 and budget.executor is None
        while here and not self._is_over():
            self._dive_here(DIVE)
            here = alone
            if not self._is_over():
                yield None
        if not self._is_over():
            with contextlib.ExitStack() as stack:
                executor = budget.executor
                if alone:
                    executor = ThreadPoolExecutor(1)
                    stack.callback(executor.shutdown, wait=False)
                yield from self._dive_on(stack.enter_context(open_pool(budget.workers, executor)))
        return None

    def _is_over(self) -> bool:
        """Whether nothing is left to search. If so, the run is settled."""
        if (self.waiting or self.flying) and not self.goal.reached:
            return False
        self.run.raise_bound(self.run.cutoff)
        return True

    def _dive_here(self, work: float) -> None:
        node, before = self._take(), self.worker.work
        try:
            left = self.worker.dive(node, work)
        except BaseException:
            self._report(node)
            raise
        self._put_back(left, self.worker.work - before)

    def _dive_on(self, pool: Pool) -> Steps:
        run = self.run
        problem = pool.share(run.problem)
        while not self._is_over():
            # Each worker has a spare task, so that none waits for this thread.
            while self.waiting and len(self.flying) < 2 * pool.width:
                node = self._take()
                # A short dive soon returns nodes for the workers that have none.
                share = 1 if len(self.waiting) + len(self.flying) + 1 >= pool.width else 0
                if pool.remote:
                    terms = run.choice, run.budget.gap, run.share
                    future = pool.submit(_dive_remotely, problem, node, share * REMOTE_DIVE, *terms)
                else:
                    future = pool.submit(self._dive_on_thread, node, share * DIVE)
                self.flying[future] = node
            for future in pool.wait_any(list(self.flying), 0.03):
                left, work, choice, nodes = future.result()
                if work == COLD:
                    _load_kernels_on(pool)
                if choice is not None:
                    run.offer(choice)
                run.budget.nodes += nodes
                del self.flying[future]
                self._put_back(left, work)
            if self.waiting or self.flying:
                self._report()
                run.tick()
                yield None
        return None

    def _dive_on_thread(self, node: Node, work: float) -> tuple[list[Node], float, None, int]:
        if not hasattr(self._local, "worker"):
            self._local.worker = Worker(self.goal, self._tick_on_thread, self.worker.gram)
        worker = self._local.worker
        before = worker.work
        return worker.dive(node, work), worker.work - before, None, 0

    def _tick_on_thread(self, nodes: int) -> None:
        self.run.budget.nodes += nodes
        stop_if_abandoned()

    def _take(self) -> Node:
        if len(self.waiting) > MOST_OPEN:
            return self.waiting.pop()
        lowest = min(range(len(self.waiting)), key=lambda i: self.waiting[i].bound)
        return self.waiting.pop(lowest)

    def _put_back(self, nodes: list[Node], work: float) -> None:
        self.waiting += nodes
        self.run.budget.work += work
        if self.waiting or self.flying:
            self._report()

    def _report(self, *others: Node) -> None:
        """Raise the run's bound to the least of the open nodes'."""
        nodes = [*self.waiting, *self.flying.values(), *others]
        self.run.raise_bound(min(self.run.cutoff, *(node.bound for node in nodes)))


def _load_kernels_on(pool: Pool) -> None:
    """Wait with the clock stopped while the workers compile, as for this process's compiling."""
    with compiling():
        waiting = [pool.submit(_load_kernels) for _ in range(pool.width)]
        stop = time.monotonic() + LONGEST_COMPILE
        while waiting and time.monotonic() < stop:
            done = pool.wait_any(waiting)
            waiting = [future for future in waiting if future not in done]


def _load_kernels() -> None:
    rng, levels = np.random.default_rng(0), np.tile([0.0, 1.0], (60, 1))
    run = Run(
        Problem(rng.standard_normal((40, 60)), rng.random(40), levels, np.full(60, 2), 0 * levels)
    )
    Worker(Goal(run), run.tick).visit(root_of(run))


def _dive_remotely(
    problem: Problem, node: Node, work: float, choice: Ints | None, gap: float, share: float
) -> tuple[list[Node], float, Ints | None, int]:
    """A dive for the best point, from the incumbent `choice`, in a process that shares nothing."""
    if not (getattr(load_node, "overloads", True) or _asked_to_load.is_set()):
        _asked_to_load.set()
        return [node], COLD, None, 0
    run = Run(problem, Budget(gap=gap))
    run.share = share
    if choice is not None:
        run.offer(choice)
    worker = Worker(Goal(run), run.tick)
    return worker.dive(node.copy(), work), worker.work, run.choice, run.budget.nodes
