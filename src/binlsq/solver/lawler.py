"""The k best and the margins, by solving again with levels struck out.

This suits problems that are solved at once although their tree is huge, for their structure or for
their ties. A ranking uses Lawler's partition, with the margins as first bounds.
"""

import heapq
import itertools

import numpy as np

from binlsq.model.run import LimitReached, Run
from binlsq.runtime.arrays import Bools, Floats, Ints
from binlsq.search.goals import KBest, NearOptimal, Rivals
from binlsq.search.solution_pool import Questions
from binlsq.solver.scheduler import minimise
from binlsq.special.elimination.rounds import exploit

# The work of setting up one part.
SET_UP = 2e5


def is_easy(run: Run) -> bool:
    """Whether structure alone settles the problem."""
    trial = Run(run.problem, run.budget)
    exploit(trial, lambda part: None)
    return trial.settled


def solve_each_part(goal: NearOptimal) -> None:
    """Show the goal every point that it needs."""
    run = goal.run
    if isinstance(goal, Rivals):
        _answer(goal, goal)
    elif isinstance(goal, KBest):
        rivals = Rivals(run, Questions.on_margins(run.problem.levels))
        _answer(rivals, goal)
        _rank(goal, run.objective + rivals.answers()[:, 0])


def solve_parts_within(goal: NearOptimal, work: float) -> bool:
    """The same for at most `work`. Say whether that was enough."""
    budget, limit = goal.run.budget, goal.run.budget.work_limit
    budget.work_limit = min(limit, budget.work + work)
    try:
        solve_each_part(goal)
    except LimitReached:
        return False
    finally:
        budget.work_limit = limit
    return True


def _answer(rivals: Rivals, goal: NearOptimal) -> None:
    """Solve once for each question. `goal` is shown the points too."""
    for unknown, questions in enumerate(rivals.rivals()):
        for rival in questions:
            allowed = rivals.run.problem.every_level()
            allowed[unknown] = rival
            if not goal.reached and (choice := _best_within(rivals.run, allowed)) is not None:
                for each in {rivals, goal}:
                    each.keep(choice[None])


def _rank(goal: KBest, least: Floats) -> None:
    """Split off each next best point. `least[i]` bounds those that differ from the first at i."""
    run, first = goal.run, goal.run.choice
    assert first is not None
    # The others keep their level in every point that is needed.
    loose = [i for i in np.argsort(-least, kind="stable") if least[i] < goal.needed]
    allowed = np.zeros(run.problem.levels.shape, bool)
    allowed[np.arange(len(first)), first], allowed[loose] = True, run.problem.every_level()[loose]
    order = itertools.count()
    # A bound, a tie-break, the allowed levels, their best point, and where a subset leaves it.
    heap: list[tuple[float, int, Bools, Ints, int | None]]
    heap = [(run.objective, next(order), allowed, first, None)]
    while heap and heap[0][0] < goal.needed:
        bound, _, allowed, choice, place = heapq.heappop(heap)
        if place is None:
            for place, i in enumerate(loose):
                if allowed[i].sum() > 1:
                    own = max(bound, least[i]) if choice[i] == first[i] else bound
                    heapq.heappush(heap, (own, next(order), allowed, choice, place))
            continue
        allowed, held = allowed.copy(), loose[:place]
        allowed[held] = False
        allowed[held, choice[held]], allowed[loose[place], choice[loose[place]]] = True, False
        if (best := _best_within(run, allowed)) is not None:
            goal.keep(best[None])
            heapq.heappush(heap, (run.problem.objective(best), next(order), allowed, best, None))


def _best_within(run: Run, allowed: Bools) -> Ints | None:
    """The best point whose levels are all `allowed`, if there is one."""
    if not allowed.any(axis=1).all():
        return None
    problem, kept = run.problem.within(allowed)
    part = Run(problem, run.budget)
    minimise(part)
    run.tick(1, SET_UP)
    if not part.proved:
        raise LimitReached
    return None if part.choice is None else kept[np.arange(problem.n), part.choice]
