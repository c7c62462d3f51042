"""The sphere search's first dive, in a workspace that serves one problem after another."""

import math

import numpy as np

from binlsq.model.problem import Problem
from binlsq.model.run import Run
from binlsq.relax.spherical.quadratic import Node
from binlsq.runtime.arrays import Ints
from binlsq.search.goals import Goal
from binlsq.search.worker import Worker, root_of


class FirstDive:
    """For a dense problem without costs or constraints, whose owner rewrites its A and b."""

    def __init__(self, problem: Problem) -> None:
        self.run = run = Run(problem)
        self.worker = Worker(Goal(run), run.tick, np.empty((problem.n, problem.n)))
        self.root = root_of(run)

    def search(self, start: Ints | None, seed: int, work: float) -> list[Node]:
        """Search the present data for about `work`, and return the nodes left open."""
        run, worker, problem = self.run, self.worker, self.run.problem
        gram = np.dot(problem.A.T, problem.A, worker.gram)
        run.size = math.sqrt(gram.diagonal().dot(problem.traits.reach**2))
        run.choice, run.objective, run.lower_bound = None, math.inf, run.floor
        run.budget.seed, run.budget.nodes = seed, 0
        worker.centring.measure()
        if start is not None:
            run.offer(start)
        root = self.root.copy()
        worker.polish(root)
        return worker.dive(root, work)
