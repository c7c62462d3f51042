"""Follows the strategy table: starts each row when it is due, and shares the work among them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from binlsq.model.program import Program
from binlsq.model.run import IDLE, Run, Steps, complete
from binlsq.solver import settings, strategies
from binlsq.solver.features import Features
from binlsq.solver.strategies import Strategy


@dataclass(eq=False, slots=True)
class _Task:
    """A row under way. Its `account` is its work over its share, and the least goes next."""

    strategy: Strategy
    steps: Steps
    account: float


def minimise(run: Run, table: Sequence[Strategy] | None = None) -> None:
    """Settle the run, unless a limit stops it or every row gives up."""
    usual = strategies.INTERVALS if isinstance(run.problem, Program) else strategies.STRATEGIES
    complete(schedule(run, usual if table is None else table))


def schedule(run: Run, table: Sequence[Strategy]) -> Steps:
    """Give one row after another a turn, and yield after each.

    This is fair queueing. `now` is the latest account that has had a turn, and a row that starts
    late or has waited is charged from there, so that it cannot claim the turns that it missed.
    """
    features, budget, waiting, now = Features(run), run.budget, list(table), 0.0
    tasks: list[_Task] = []
    caller = budget.stage
    try:
        while not run.settled and (task := _next(features, table, waiting, tasks)):
            now = now if task.account == math.inf else max(now, task.account)
            before = budget.work
            budget.enter(task.strategy.name)
            try:
                if next(task.steps) is IDLE:
                    task.account = math.inf
            except StopIteration as end:
                tasks.remove(task)
                if end.value:
                    break
                if not tasks:  # The next row may well be due already, and this one did nothing.
                    features.spent += budget.work - before
                    continue
            budget.work = max(budget.work, before + settings.LEAST_TURN)
            features.spent += budget.work - before
            share = task.strategy.share(features) or 1.0
            task.account = max(task.account, now) + (budget.work - before) / share
            yield None
    finally:
        run.settled_by = budget.stage
        for task in tasks:
            task.steps.close()
        budget.enter(caller)
    return None


def _next(
    features: Features, table: Sequence[Strategy], waiting: list[Strategy], tasks: list[_Task]
) -> _Task | None:
    """The row whose turn it is. One that is due, or all that is left to do, is started."""
    shares = [task.strategy.share(features) if task.account < math.inf else 0 for task in tasks]
    if math.inf in shares:
        return tasks[shares.index(math.inf)]
    eager = [task for task, share in zip(tasks, shares, strict=True) if share > 0]
    for strategy in _in_turn(features, waiting, bool(eager)):
        waiting.remove(strategy)
        if strategy.applies(features):
            tasks.append(_start(strategy, features.run, table))
            return tasks[-1]
    return min(eager or tasks, key=lambda task: task.account, default=None)


def _in_turn(features: Features, waiting: list[Strategy], busy: bool) -> Iterator[Strategy]:
    """The rows that are due; then, unless others are busy, the rest from the soonest due."""
    for row in waiting.copy():
        if row.work is strategies.at_once or row.work(features) <= features.spent:
            yield row
    if not busy:
        yield from sorted(waiting, key=lambda row: row.work(features))


def _start(strategy: Strategy, run: Run, table: Sequence[Strategy]) -> _Task:
    def solve(part: Run) -> Steps:
        listed = isinstance(run.problem, Program) and not isinstance(part.problem, Program)
        return schedule(
            part,
            [row for row in (strategies.STRATEGIES if listed else table) if row is not strategy],
        )

    return _Task(strategy, strategy.start(run, solve), 0.0)
