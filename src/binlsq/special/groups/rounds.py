"""Bounds a deal by its totals, then lets exchanges and the exact search take turns."""

import math

import numpy as np

from binlsq.heuristics.moves import fresh_dice
from binlsq.model.problem import Problem
from binlsq.model.program import program_of
from binlsq.model.run import IDLE, Run, Solve, Steps
from binlsq.special.groups.exchange import Exchanger, deal, exchange, new_exchanger
from binlsq.special.groups.filling import MOST_ITEMS, Filling
from binlsq.special.groups.structure import Groups, find_groups, least_norm, rounding_of

# The work of one turn of exchanges, and the part that they keep beside the exact search.
TURN, SHARE = 3e6, 0.2
# Exchanges have stalled after this much work without a better deal, or as much as they took before.
PATIENCE = 3e9


def groups_of(problem: Problem) -> Groups | None:
    if "groups" not in problem.memo:
        program = program_of(problem)
        problem.memo["groups"] = program and find_groups(program)
    return problem.memo["groups"]


def solve_groups(run: Run, solve: Solve) -> Steps:
    groups, program = groups_of(run.problem), program_of(run.problem)
    if groups is None or program is None:
        return None
    idle = program.b[np.diff(program.equations.indptr) == 0]
    constant = program.constant + float(idle @ idle) * (1 - 1e-14)
    error = rounding_of(groups, program)
    norm = least_norm(groups)
    run.raise_bound(constant - program.price_error + max(norm - error, 0.0) ** 2)
    own = new_exchanger(groups, fresh_dice(run))
    deal(groups, own, False)
    run.offer(groups.point(own.labels, run.problem.n))
    exchanges = _keep_exchanging(run, groups, own, (norm + error) ** 2, constant)
    if len(groups.features) > MOST_ITEMS:
        yield from exchanges
        return None
    next(exchanges, None)
    begun = run.budget.work
    for _ in Filling(run, groups, error, constant - program.price_error).search():
        if own.state["work"][0] < SHARE * (run.budget.work - begun):
            next(exchanges, None)
        yield None
    return None


def _keep_exchanging(
    run: Run, groups: Groups, own: Exchanger, enough: float, constant: float
) -> Steps:
    state, gained_at = own.state[0], 0
    allowed = run.problem.allows(groups.point(own.labels, run.problem.n))
    while not run.settled:
        if run.choice is None:  # Another row must find the first deal.
            yield IDLE
            if run.choice is None:
                break
        if not allowed or run.objective - constant < 0.99 * state["record"]:
            own.labels[:], state["record"], allowed = groups.labels(run.choice), math.inf, True
        deal(groups, own, True)  # The running sums drift.
        before = int(state["work"])
        exchange(groups, own, enough, before + int(TURN))
        if run.offer(groups.point(own.best, run.problem.n)):
            gained_at = int(state["work"])
        if not run.settled:
            run.tick(1, state["work"] - before)
        stalled = state["work"] > gained_at + max(PATIENCE, gained_at)
        if state["record"] <= enough or (stalled and run.budget.deadline == math.inf):
            break
        yield None
    return None
