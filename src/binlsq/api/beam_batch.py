"""The beam for a batch with one A: factored once, and run on blocks of problems."""

import math
from typing import NamedTuple

import numpy as np

from binlsq.api.chunks import FEASIBLE, OPTIMAL, UNKNOWN, Job, Table
from binlsq.api.streams import Common, Piece
from binlsq.heuristics.beam.recursion import Recursion, listed_grid
from binlsq.model.checks import SAFE_EXPONENT
from binlsq.model.numeric import as_numbers, is_sparse
from binlsq.model.run import ABSOLUTE, RELATIVE
from binlsq.runtime.arrays import EPS, Array, Floats, Ints, Matrix
from binlsq.runtime.clock import clock
from binlsq.runtime.memory import require_memory
from binlsq.runtime.parallel.pool import stop_if_abandoned


class SharedBeam(NamedTuple):
    """The weighted A and its recursion. If `direct`, A is the identity, and each b is a centre."""

    A: Matrix
    recursion: Recursion
    direct: bool


def shared_beam(common: Common, first: Piece) -> SharedBeam | None:
    """None unless the problems share A, have listed levels and are of an ordinary scale."""
    model, A = common.model, common.model.A
    if A is None or not model.domains.listed or model.domains.integers:
        return None
    (m, n), root, P = A.shape, model.root, model.penalty
    require_memory(0 if is_sparse(A) else m, n)
    direct = (
        m == n
        and (A.diagonal() == 1).all()
        and (A.nnz if is_sparse(A) else np.count_nonzero(A)) == n
    )
    if root is not None:
        A = root.factor if direct and not (root.diagonal or root.inverse) else root.whiten(A)
    with np.errstate(over="ignore", invalid="ignore"):
        gram: Matrix = root.matrix if direct and root else None
        gram = A.conj().T @ A if gram is None else gram
        gram = (gram if P is None else gram + P).real
    gram = np.require(gram.toarray() if is_sparse(gram) else gram, float, ["C", "W"])
    if not 4.0**-SAFE_EXPONENT < abs(gram.diagonal()).max() < 4.0**SAFE_EXPONENT:
        return None
    scale = np.nan_to_num(abs(first.grid(n)[0]).mean(axis=0)).clip(1e-60, 1e60)
    recursion = Recursion(gram, listed_grid(*model.domains.table), stop_if_abandoned, scale)
    return SharedBeam(
        A,
        recursion,
        bool(direct and P is None and not common.imaginary and not recursion.ridge.any()),
    )


def beam_chunk(
    task: tuple[Piece, Table | None], job: Job, beam: SharedBeam
) -> tuple[int, Table, Ints]:
    """As `solve_chunk`. A problem whose numbers overflow is left to go singly."""
    (piece, table), began, model = task, clock(), job.common.model
    job.common.require_finite(piece)
    (A, recursion, direct), B, n = beam, as_numbers(piece.B, "B"), beam.A.shape[1]
    table = table or Table.blank(len(B), n, job.x_type)
    (scale, offset), levels = piece.grid(n), model.domains.table[0]
    cost = model.cost if piece.cost is None else as_numbers(piece.cost, "cost", real=True)
    with np.errstate(all="ignore"):
        if not (direct := direct and cost is None):
            B = B if model.root is None else model.root.whiten(B.T).T
            pulls = (B.conj() @ A).real - (0.0 if cost is None else cost / 2)
        start = offset - (B if direct else recursion.centres(pulls, scale, offset))
        usual = abs(start).max(axis=1) + abs(scale).max(axis=1) < 2.0 ** (2 * SAFE_EXPONENT)
        found = recursion.search(
            np.where(usual[:, None], start, 0.0),
            np.where(abs(scale) < 2.0 ** (2 * SAFE_EXPONENT), scale, 0.0),
            job.limits.width,
            stop_if_abandoned,
        )
        table.x[:] = chosen = levels[np.arange(n), found.choices[:, 0].astype(np.intp)]
        x = offset + scale * chosen
        table.sse[:] = _squares((x - B) @ A.T if direct else x @ A.T - B)
        table.objective[:], floor = table.sse, np.zeros(len(B))
        if cost is not None:
            ends = [cost * (offset + scale * levels[:, end]) for end in (0, -1)]
            table.objective[:] = table.objective + (cost * x).sum(axis=1)
            floor = floor + np.minimum(*ends).sum(axis=1)
        if model.penalty is not None:
            table.objective[:] += ((x @ model.penalty) * x).real.sum(axis=1)
            floor[:] = -math.inf
        size = (abs(offset) + abs(scale) * abs(levels).max(axis=1)) @ recursion.lengths
        rounding = 0.0 if direct else 4 * sum(A.shape) * EPS * size * (size + np.sqrt(_squares(B)))
        _grade(table, np.minimum(found.lead - rounding, 0.0), floor, size / math.sqrt(n))
    table.nodes[:], table.seconds[:] = n * job.limits.width, (clock() - began) / len(B)
    extreme = np.flatnonzero(~(usual & np.isfinite(table.objective)))
    table.status[extreme] = UNKNOWN
    return piece.first, table, piece.first + extreme


def _squares(rows: Array) -> Floats:
    return np.vecdot(rows, rows).real


def _grade(table: Table, lead: Floats, floor: Floats, size: Floats) -> None:
    objective = table.objective
    bound = np.minimum(np.maximum(objective + lead, floor), objective)
    proved = objective - bound <= RELATIVE * table.sse + (ABSOLUTE / 2 * size) ** 2
    table.lower_bound[:] = np.where(proved, objective, bound)
    table.status[:] = np.where(proved, OPTIMAL, FEASIBLE)
    table.gap[:] = np.where(proved, 0.0, (objective - bound) / abs(objective))
