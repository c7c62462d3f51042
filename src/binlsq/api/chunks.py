"""The two kinds of task in a batch: a chunk in compiled code, and a few problems singly."""

import math
from typing import NamedTuple

import numpy as np

from binlsq.api.methods import run_method
from binlsq.api.options import Limits
from binlsq.api.session import Session
from binlsq.api.streams import Common, Piece
from binlsq.errors import InputError
from binlsq.model.numeric import is_sparse
from binlsq.model.problem import Stack, traits_of
from binlsq.model.run import ABSOLUTE, RELATIVE
from binlsq.model.scales import defused, ordinary
from binlsq.paper.rounding import Factors, RankError, decide, factors_for
from binlsq.result import Result, Status
from binlsq.runtime.arrays import Array, Floats, Ints
from binlsq.runtime.clock import clock
from binlsq.runtime.jit import kernel
from binlsq.runtime.parallel.pool import stop_if_abandoned
from binlsq.search.solution_pool import squared_error
from binlsq.solver.exact_arithmetic import PLAIN_OBJECTIVE, PLAIN_SQUARE
from binlsq.solver.stack import search_quickly

# A status travels as its place in this tuple.
STATUSES = (Status.UNKNOWN, Status.FEASIBLE, Status.OPTIMAL, Status.INFEASIBLE)
UNKNOWN, FEASIBLE, OPTIMAL, INFEASIBLE = range(4)


class Job(NamedTuple):
    """What every task of a batch needs. `factors` are those of a shared A, for rounding."""

    common: Common
    method: str
    limits: Limits
    factors: Factors | None
    x_type: type


class Table(NamedTuple):
    """`Result`'s fields for consecutive problems."""

    x: Array
    sse: Floats
    objective: Floats
    lower_bound: Floats
    gap: Floats
    seconds: Floats
    nodes: Ints
    status: Array

    @classmethod
    def blank(cls, count: int, n: int, x_type: type) -> "Table":
        x: Array = np.zeros((count, n), x_type)
        floats = np.zeros((5, count))  # One block gets huge pages, which are quicker to touch.
        return cls._make([x, *floats, np.zeros(count, np.int64), np.zeros(count, np.int8)])

    def rows(self, first: int, stop: int) -> "Table":
        return Table._make(field[first:stop] for field in self)

    def enter(self, i: int, result: Result) -> None:
        self.x[i] = 0 if result.x is None else result.x
        for name in ("sse", "objective", "lower_bound", "gap"):
            getattr(self, name)[i] = getattr(result, name)
        self.nodes[i] += result.nodes
        self.seconds[i] += result.seconds
        self.status[i] = STATUSES.index(result.status)


def solve_chunk(task: tuple[Piece, Table | None], job: Job) -> tuple[int, Table, Ints]:
    """Solve what compiled code can of a piece, into the given rows or else into new ones.

    Returns the piece's position, the rows, and the positions that need `solve_singly`.
    """
    (piece, table), start = task, clock()
    stack = job.common.stack(piece)
    table = table or Table.blank(len(stack.b), len(stack.counts), job.x_type)
    if job.factors is None:
        usual = ordinary(stack)
        stack = stack if usual.all() else defused(stack, usual)
    left = _search(stack, job.limits, table) if job.method == "exact" else None
    if left is None:
        _round(stack, job, piece.first, table)
    if job.factors is not None:  # Only b can be at fault, and it shows.
        usual = np.isfinite(table.sse)
    extreme = np.flatnonzero(~usual)
    if len(extreme):
        job.common.require_finite(piece)
    left = extreme if left is None else np.union1d(left, extreme)
    if len(coarse := _coarse(stack, piece, job.common, table.sse)):
        left, table.status[coarse] = np.union1d(left, coarse), UNKNOWN
    table.status[extreme] = UNKNOWN
    table.seconds[:] = (clock() - start) / len(stack.b)
    return piece.first, table, piece.first + left


def _coarse(stack: Stack, piece: Piece, common: Common, sse: Floats) -> Ints:
    """The problems that may have integer data too large for floats to rank."""
    A, traits = common.given if piece.A is None else piece.A, traits_of(stack.levels)
    corner = piece.B[:, 0].real
    if common.model.domains.x_type is np.float64 or (corner != np.rint(corner)).all():
        return np.zeros(0, np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.einsum("kij,kij->k", stack.A, stack.A) * traits.largest**2 + np.vecdot(
            stack.b, stack.b
        )
    large = np.flatnonzero((squares > PLAIN_SQUARE) | ((sse > PLAIN_OBJECTIVE) & (sse < math.inf)))
    A = A.data if is_sparse(A) else A
    if piece.A is None and (np.rint(A) != A).any():
        return large[:0]
    return large[(piece.B[large] == np.rint(piece.B[large])).all(axis=1)]


def _search(stack: Stack, limits: Limits, table: Table) -> Ints:
    answers, hard = search_quickly(stack, None, limits.nodes)
    problems = stack.A, stack.b, stack.levels, stack.cost
    _report(problems, answers.choice, answers.objective, np.empty(len(stack.counts)), table)
    table.nodes[:] = answers.nodes
    if hard:
        floor = np.broadcast_to(stack.cost.min(axis=2).sum(axis=1), len(stack.b))[hard]
        table.lower_bound[hard] = floor
        with np.errstate(all="ignore"):
            table.gap[hard] = np.nan_to_num(1 - floor / table.objective[hard], nan=math.inf)
        table.gap[hard] = np.abs(table.gap[hard])
        table.status[hard] = np.where(table.status[hard] == OPTIMAL, FEASIBLE, UNKNOWN)
    return np.array(hard, np.int64)


@kernel
def _report(
    problems: tuple[Floats, Floats, Floats, Floats],
    choices: Ints,
    objectives: Floats,
    x: Floats,
    table: Table,
) -> None:
    """Enter each choice as proved, with its SSE summed from the data."""
    A, B, levels, cost = problems
    for i in range(len(B)):
        sse, price, table.gap[i], table.status[i] = math.inf, 0.0, math.inf, INFEASIBLE
        if objectives[i] < math.inf:
            for j in range(len(x)):
                table.x[i, j] = x[j] = levels[j, choices[i, j]]
                price += cost[i if len(cost) > 1 else 0, j, choices[i, j]]
            sse = squared_error(A[i if len(A) > 1 else 0], B[i], x)
            table.gap[i], table.status[i] = 0.0, OPTIMAL
        table.sse[i] = sse
        table.objective[i] = table.lower_bound[i] = sse + price


def _round(stack: Stack, job: Job, first: int, table: Table) -> None:
    try:
        factors = job.factors or factors_for(job.method, stack.A)
    except RankError as error:
        raise InputError(f"{job.common.name('A', first + error.position)}: {error}") from None
    decide(factors, stack.b, stack.levels, table.x, table.sse, table.lower_bound)
    _grade(factors.norm * traits_of(stack.levels).largest, factors.orthogonal, table)


@kernel
def _grade(sizes: Floats, proves: bool, table: Table) -> None:
    """Fill in what follows from each SSE and its bound."""
    for i in range(len(table.sse)):
        sse, bound = table.sse[i], table.lower_bound[i]
        exact_fit = sse <= (ABSOLUTE / 2 * sizes[i if len(sizes) > 1 else 0]) ** 2
        proved = proves and (exact_fit or bound >= sse * (1 - RELATIVE))
        table.objective[i], table.lower_bound[i] = sse, sse if proved else bound
        table.gap[i] = 0.0 if proved or sse == 0 else (sse - bound) / sse
        table.status[i] = OPTIMAL if proved else FEASIBLE


class Single(NamedTuple):
    """One problem, the points known for it, and the nodes that it has had."""

    piece: Piece
    starts: list[Array]
    nodes: int


def solve_singly(group: list[Single], job: Job, workers: int = 1) -> list[tuple[int, Result]]:
    """Solve each problem as `solve` would."""
    results = []
    for piece, starts, nodes in group:
        start = clock()
        job.common.require_finite(piece)
        budget = job.limits._replace(nodes=job.limits.nodes - nodes).budget(start, workers)
        budget.watch = stop_if_abandoned
        try:
            session = Session(job.common.statement(piece), budget, job.method, start)
            for x in starts:
                session.run.offer(session.statement.choice_of(x))
            results.append((piece.first, run_method(session, job.limits.width)))
        except InputError as error:
            raise InputError(f"{job.common.name('problem', piece.first)}: {error}") from None
    return results
