"""`binlsq.solve_batch`: many problems, in chunks, on threads or an executor."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from binlsq.api.beam_batch import beam_chunk, shared_beam
from binlsq.api.chunks import (
    FEASIBLE,
    OPTIMAL,
    STATUSES,
    UNKNOWN,
    Job,
    Single,
    Table,
    solve_chunk,
    solve_singly,
)
from binlsq.api.options import check_function, check_limits, check_method
from binlsq.api.session import THREADED_ENTRIES
from binlsq.api.statement import Statement
from binlsq.api.streams import Stream, reader
from binlsq.errors import InputError, Interrupted
from binlsq.heuristics.beam.recursion import TOGETHER
from binlsq.heuristics.beam.single import WIDTH
from binlsq.model.checks import Model, cost_table
from binlsq.model.labels import check_labels
from binlsq.model.numeric import as_array, densified, is_sparse
from binlsq.model.problem import Stack
from binlsq.model.scales import ordinary
from binlsq.paper.rounding import factors_for
from binlsq.result import BatchResult
from binlsq.runtime.arrays import Array
from binlsq.runtime.parallel.cores import blas_threads
from binlsq.runtime.parallel.pool import Pool, check_executor, check_workers, open_pool
from binlsq.solver.stack import MOST_UNKNOWNS

# Numbers in a chunk: here it should fit the cache, and elsewhere outweigh the round trip.
CHUNK_ENTRIES, REMOTE_CHUNK_ENTRIES = 2**19, 2**20
# An exact batch is cut into at least this many chunks for each worker, of at least FEWEST
# problems, so that the workers finish together.
CHUNKS_PER_WORKER, FEWEST = 16, 32
# Problems that go singly travel in groups of up to this many.
LARGEST_GROUP = 8
# The compiled loop takes an A of up to this many entries, for the search and for rounding.
MOST_ENTRIES = {"exact": 500_000, "dpbb": 10**7, "pinv": 10**7, "heuristic": 0, "beam": 0}
# With one A of up to this many unknowns, problems that go singly start from the beam's points.
MOST_BEAMED = 4096


def solve_batch(
    A: Any,
    B: Any,
    *,
    method: str = "exact",
    values: Any = (0, 1),
    weights: Any = None,
    covariance: Any = None,
    cost: Any = None,
    penalty: Any = None,
    scale: Any = None,
    offset: Any = None,
    ones: int | tuple[int, int] | None = None,
    constraints: Any = (),
    x0: Any = None,
    width: int = WIDTH,
    time_limit: float | None = None,
    node_limit: int | None = None,
    gap: float = 0.0,
    workers: int | None = None,
    executor: Any = None,
    seed: int = 0,
    progress: Callable[[int, int], Any] | None = None,
) -> BatchResult:
    """Solve many problems. The options are those of `solve`, and limits hold for each problem.

    Args:
        A: One (m, n) matrix, which is factored once, or a stack (..., m, n).
        B: (..., m), one b along the last axis. Its other axes broadcast against A's.
        cost, x0: (n,) for all problems, or (..., n).
        scale, offset: Each unknown is offset + scale * level, and x holds the levels. They
            broadcast to (..., n).
        progress: Called with the number of problems done, and the number in all.

    Raises:
        InputError: An argument is unusable; a bad problem is named by its index.
        Interrupted: Ctrl-C was pressed. In its `result`, unreached problems are `unknown`.
    """
    limits = check_limits(time_limit, node_limit, gap, seed, width)
    given = {
        "values": values,
        "weights": weights,
        "covariance": covariance,
        "cost": cost,
        "penalty": penalty,
        "scale": scale,
        "offset": offset,
        "x0": x0,
    }
    check_method(method, ones=ones, constraints=constraints, gap=gap, width=width, **given)
    check_function(progress, "progress")
    workers, executor = check_workers(workers), check_executor(executor)
    check_labels(A, B, many=True, **given)
    stream = Stream(A, B, given | {"ones": ones, "constraints": constraints})
    job = Job(stream.common, method, limits, None, stream.common.model.domains.x_type)
    batch = _Batch(stream, job, x0, progress)
    try:
        with (
            blas_threads(workers)
            if stream.m * stream.n > THREADED_ENTRIES
            else contextlib.nullcontext()
        ):
            batch.solve(workers, executor)
    except KeyboardInterrupt:
        raise Interrupted(batch.result()) from None
    return batch.result()


def _as_statuses(codes: Array) -> Array:
    """Looking up a million objects is slow, and nearly all are usually the same one."""
    usual = int(codes[len(codes) // 2]) if len(codes) else 0
    statuses, others = np.empty(len(codes), object), np.flatnonzero(codes != usual)
    statuses.fill(STATUSES[usual])
    statuses[others] = np.array(STATUSES, object)[codes[others]]
    return statuses


class _Batch:
    """Hands out the tasks, and enters their answers."""

    def __init__(
        self, stream: Stream, job: Job, x0: Any, progress: Callable[[int, int], Any] | None
    ) -> None:
        self.stream, self.job, self.progress, self.done = stream, job, progress, 0
        self.table = Table.blank(stream.count, stream.n, job.x_type)
        self.x0 = None if x0 is None else self._check_starts(as_array(x0, "x0"))

    def solve(self, workers: int, executor: Any) -> None:
        stream, compiled = self.stream, self._prepare_compiled_loop()
        beam = None if compiled else self._prepare_beam()
        if not compiled:  # Do not fail an hour into the work.
            for first, stop in self._spans(CHUNK_ENTRIES // stream.entries_each):
                stream.common.require_finite(stream.piece(first, stop))
        small = compiled and stream.count <= FEWEST and executor is None
        with open_pool(1 if small else workers, executor) as pool:
            job, left = pool.share(self.job), list(range(0 if compiled else stream.count))
            if compiled:
                left = self._solve_chunks(pool, solve_chunk, job)
            elif beam is not None:
                left = self._solve_chunks(pool, beam_chunk, job, pool.share(beam))
            if executor is not None or not (small or len(left) < workers):
                self._solve_singly(pool, job, left)
                return
        self._solve_singly(Pool(), self.job, left, workers)

    def result(self) -> BatchResult:
        table, shape = self.table, self.stream.common.shape
        unknown = np.flatnonzero(table.status == UNKNOWN)
        if len(unknown):
            if self.done < self.stream.count:  # Abandoned threads may still be writing.
                table = Table._make(field.copy() for field in table)
                table.status[unknown], table.lower_bound[unknown] = UNKNOWN, -math.inf
            table.x[unknown] = 0
            table.sse[unknown] = table.objective[unknown] = table.gap[unknown] = math.inf
        fields = table._replace(status=_as_statuses(table.status))._asdict()
        shaped = {name: field.reshape(shape + field.shape[1:]) for name, field in fields.items()}
        return BatchResult(**shaped, method=self.job.method)

    def _prepare_compiled_loop(self) -> bool:
        """Whether the compiled loop can take the problems. If so, ready a shared A for it."""
        stream, job, model = self.stream, self.job, self.job.common.model
        if not job.common.plain or job.method == "beam" or model.domains.integers:
            return False
        job = self.job = job._replace(common=job.common.prepared())
        if stream.m * stream.n > MOST_ENTRIES[job.method] or stream.count == 0:
            return False
        if job.method == "exact" and stream.n > MOST_UNKNOWNS:
            return False
        if (A := job.common.A) is None:
            return True
        A = densified(A)[None]
        cost = cost_table(model.cost, model.domains)
        if not ordinary(Stack(A, np.zeros((1, 1)), *model.domains.table, cost[None]))[0]:
            return False
        factors = None if job.method == "exact" else factors_for(job.method, A)
        self.job = job._replace(common=job.common._replace(A=A[0]), factors=factors)
        return True

    def _prepare_beam(self) -> Any:
        """The beam, if it is the method, or if its points are a cheap start for the method."""
        stream, job, model = self.stream, self.job, self.job.common.model
        starts = (
            job.method in ("exact", "heuristic") and model.rows is None and not is_sparse(model.A)
        )
        if stream.count and (
            job.method == "beam" or (starts and stream.n <= min(MOST_BEAMED, 2 * stream.m))
        ):
            return shared_beam(job.common, stream.piece(0, min(stream.count, FEWEST)))
        return None

    def _solve_chunks(self, pool: Pool, solve: Callable[..., Any], *shared: Any) -> list[int]:
        stream, table, left = self.stream, self.table, []
        size = (REMOTE_CHUNK_ENTRIES if pool.remote else CHUNK_ENTRIES) // stream.entries_each
        if self.job.method not in ("dpbb", "pinv"):
            fewest = max(FEWEST, TOGETHER // self.job.limits.width)
            size = min(
                max(size, fewest * (solve is beam_chunk)),
                max(stream.count // (CHUNKS_PER_WORKER * pool.width), fewest),
            )
        tasks = (
            (stream.piece(first, stop), None if pool.remote else table.rows(first, stop))
            for first, stop in self._spans(size)
        )
        for first, rows, hard in pool.map(solve, tasks, *shared):
            if solve is beam_chunk and self.job.method != "beam":  # Its points are only a start.
                rows.status[rows.status == OPTIMAL], rows.nodes[:] = FEASIBLE, 0
                hard = first + np.arange(len(rows.sse))
            if pool.remote:
                for field, part in zip(table, rows, strict=True):
                    field[first : first + len(part)] = part
            left += hard.tolist()
            self._advance(len(rows.sse) - len(hard))
        return left

    def _solve_singly(self, pool: Pool, job: Any, left: Any, workers: int = 1) -> None:
        size = min(max(len(left) // (CHUNKS_PER_WORKER * pool.width), 1), LARGEST_GROUP)
        groups = (
            [self._single(i) for i in left[at : at + size]] for at in range(0, len(left), size)
        )
        for results in pool.map(solve_singly, groups, job, workers):
            for position, result in results:
                self.table.enter(position, result)
            self._advance(len(results))

    def _single(self, i: int) -> Single:
        starts = [] if self.x0 is None else [self.x0(i, i + 1)[0]]
        if self.table.status[i] == FEASIBLE:
            starts.append(self.table.x[i].copy())
        return Single(self.stream.piece(i, i + 1), starts, int(self.table.nodes[i]))

    def _check_starts(self, x0: Any) -> Callable[[int, int], Any]:
        common, n = self.stream.common, self.stream.n
        try:
            read = reader(x0, common.shape, 1)
        except ValueError:
            raise InputError(
                f"x0 has the shape {x0.shape}, but the batch's is {common.shape}"
            ) from None
        if common.plain:  # Any other start is checked with its problem.
            bare = Statement(
                Model(np.zeros((1, n)), np.zeros(1), common.model.domains, rows=common.model.rows)
            )
            for index in np.ndindex(x0.shape[:-1]):
                bare.choice_of(x0[index], f"x0{list(index) or ''}")
        return read

    def _spans(self, size: int) -> Iterator[tuple[int, int]]:
        count, size = self.stream.count, max(size, 1)
        return ((first, min(first + size, count)) for first in range(0, count, size))

    def _advance(self, count: int) -> None:
        self.done += count
        if self.progress is not None:
            self.progress(self.done, self.stream.count)
