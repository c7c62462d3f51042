"""Solves many small problems in one compiled loop, and hands the hard ones to the scheduler."""

import math
from typing import NamedTuple

import numpy as np

from binlsq.model.checks import rescaled
from binlsq.model.problem import Stack
from binlsq.model.run import PRUNING_SHARE, Budget, Run
from binlsq.model.scales import defused, ordinary
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.parallel.executors import stop_if_abandoned
from binlsq.search.goals import Rivals
from binlsq.search.propagation import Columns, by_column, propagate_rows
from binlsq.search.quick import Basis, factorise, new_basis, project
from binlsq.search.solution_pool import (
    DenseProblem,
    Questions,
    SolutionPool,
    best_rival,
    explore,
    new_pool,
)
from binlsq.search.tree import Tree, new_tree
from binlsq.solver.near_optimal import search_near_optimum, workable
from binlsq.solver.scheduler import minimise

# Up to this many unknowns, the quick tree costs less than a visit to the scheduler.
MOST_UNKNOWNS = 160
# Work between returns to Python, in nodes: about 20 ms.
SLICE = 2_000_000


class Answers(NamedTuple):
    """For each problem its best choice, the objective, each question's rise, and the work.

    The objective is infinite where there is no point.
    """

    choice: Ints
    objective: Floats
    rise: Floats
    nodes: Ints


def search_stack(stack: Stack, questions: Questions | None = None) -> Answers:
    """Prove every problem of the stack, on the calling thread."""
    usual = ordinary(stack)
    answers, hard = search_quickly(stack if usual.all() else defused(stack, usual), questions)
    answers.objective[~usual] = math.inf
    for i in np.union1d(hard, np.flatnonzero(~usual)).astype(int):
        run = Run(rescaled(stack.problem(i)), Budget(watch=stop_if_abandoned))
        square = run.problem.unit**2
        if answers.objective[i] < math.inf:
            run.offer(answers.choice[i])
        minimise(run)
        if questions is not None:
            goal = Rivals(workable(run), questions._replace(clip=questions.clip / square))
            search_near_optimum(goal)
            answers.rise[i] = goal.answers() * square
        if run.choice is not None:
            answers.choice[i], answers.objective[i] = run.choice, run.objective * square
        answers.nodes[i] += run.budget.nodes
    return answers


def search_quickly(
    stack: Stack, questions: Questions | None = None, node_limit: float = math.inf
) -> tuple[Answers, list[int]]:
    """Try the quick search on each problem. Return the answers, and which are not proved."""
    count, n = len(stack.b), len(stack.counts)
    answers, proved = blank_answers(count, n, questions), np.zeros(count, bool)
    if n > MOST_UNKNOWNS:
        return answers, list(range(count))
    patience = int(min(_patience(n) * (1 + 10 * answers.rise.shape[2]), node_limit))
    workspace, done = workspace_for(stack, new_pool(n, questions)), 0
    while done < count:
        stop_if_abandoned()
        problems = stack.A, stack.b, stack.levels, stack.cost
        done = search_each(problems, done, stack.counts, patience, workspace, answers, proved)
    return answers, np.flatnonzero(~proved).tolist()


def blank_answers(count: int, n: int, questions: Questions | None = None) -> Answers:
    rise = np.empty((count, n, 0 if questions is None else len(questions.masks)))
    return Answers(
        np.zeros((count, n), np.int64), np.full(count, np.inf), rise, np.zeros(count, np.int64)
    )


def workspace_for(stack: Stack, pool: SolutionPool) -> tuple[Columns, Basis, Tree, SolutionPool]:
    (n, most), columns = stack.levels.shape, by_column(stack.rows, len(stack.counts))
    pool.header["share"] = PRUNING_SHARE
    return columns, new_basis(stack.b.shape[1], n), new_tree(n, most, len(columns.row)), pool


def _patience(n: int) -> int:
    """Nodes that cost about as much as handing a problem to the scheduler."""
    return 40_000 + n**3 // 10


@kernel
def search_each(
    problems: tuple[Floats, Floats, Floats, Floats],
    first: int,
    counts: Ints,
    patience: int,
    workspace: tuple[Columns, Basis, Tree, SolutionPool],
    answers: Answers,
    proved: np.ndarray,
) -> int:
    """Search from problem `first` on for a slice of work, and return where to go on."""
    A, B, levels, cost = problems
    columns, basis, tree, pool = workspace
    header, found, work, reachable = tree.header[0], pool.header[0], 0, True
    for i in range(first, len(B)):
        model = DenseProblem(
            A[i if len(A) > 1 else 0], B[i], levels, cost[i if len(cost) > 1 else 0]
        )
        if len(A) > 1 or i == first:
            factorise(model, counts, basis, tree)
            work += model.A.size * len(levels) >> 6
            if len(columns.rows):
                reachable = propagate_rows(columns, levels, tree.steps, header.depth, tree.terms)
        found.size = project(model, basis, tree)
        header.blocked = not reachable
        _forget(pool, model.cost)
        proved[i], answers.nodes[i] = explore(tree, model, pool, patience, True)
        answers.objective[i] = found.objective
        for unknown in range(len(levels)):
            answers.choice[i, unknown] = pool.best[unknown]
            for q, mask in enumerate(pool.masks):
                rise = best_rival(pool, unknown, mask) - found.objective
                answers.rise[i, unknown, q] = min(rise, found.clip)
        work += header.nodes + (model.A.size >> 4) + 20
        if work > SLICE:
            return i + 1
    return len(B)


@inner
def _forget(pool: SolutionPool, cost: Floats) -> None:
    """Make the pool that of a new problem."""
    found = pool.header[0]
    found.objective, found.radius, found.floor = math.inf, math.inf, 0.0
    found.doubtful, found.count = False, 0
    for unknown in range(len(cost)):
        cheapest = math.inf
        for level in range(cost.shape[1]):
            cheapest = min(cheapest, cost[unknown, level])
            if len(pool.masks):
                pool.least[unknown, level] = math.inf
        found.floor += cheapest
