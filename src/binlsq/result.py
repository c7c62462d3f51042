"""What the public calls return."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from binlsq.runtime.arrays import Array, Floats, Ints


class Status(StrEnum):
    """How much is known about an answer."""

    OPTIMAL = "optimal"
    """Proved best."""
    FEASIBLE = "feasible"
    """Allowed, not proved best: a limit was reached, or the method proves nothing."""
    INFEASIBLE = "infeasible"
    """Proved that no x meets the constraints."""
    UNKNOWN = "unknown"
    """A limit was reached before any allowed x was found."""


@dataclass(frozen=True)
class Stage:
    """What one method spent, over all its turns, and where the solve stood after its last."""

    name: str
    seconds: float
    nodes: int
    objective: float
    lower_bound: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The answer to one problem.

    Attributes:
        x: The best allowed point found, or None. Integers if every level is one.
        sse: The (weighted) sum of squared errors of x; infinite if there is no x.
        objective: `sse` plus the penalty and `cost @ x`.
        lower_bound: No allowed point has a smaller objective.
        gap: (objective − lower_bound) / |objective|.
        status: Whether x is proved best.
        method: The method that was asked for.
        nodes: The search's work, which does not depend on the machine's speed.
        seconds: Wall time, without compiling.
        stages: The methods that ran, in the order of their last turns.
    """

    x: Array | None
    sse: float
    objective: float
    lower_bound: float
    gap: float
    status: Status
    method: str
    nodes: int
    seconds: float
    stages: tuple[Stage, ...] = ()

    def __repr__(self) -> str:
        x = None if self.x is None else np.array2string(self.x, threshold=40, max_line_width=400)
        return (
            f"Result(status={self.status}, x={x}, sse={self.sse:.6g}, "
            f"objective={self.objective:.6g}, lower_bound={self.lower_bound:.6g}, "
            f"gap={self.gap:.3g}, method={self.method}, nodes={self.nodes}, "
            f"seconds={self.seconds:.3g})"
        )


@dataclass(frozen=True, eq=False)
class BatchResult:
    """`Result`'s fields as arrays with the batch's shape; x has one more axis.

    Where the status is `infeasible` or `unknown`, x is filled with zeros and sse is infinite.
    `status` holds `Status` objects. `result[i]` is one problem's `Result`.
    """

    x: Array
    sse: Floats
    objective: Floats
    lower_bound: Floats
    gap: Floats
    status: Array
    method: str
    nodes: Ints
    seconds: Floats

    def __getitem__(self, index: Any) -> Result:
        status = Status(self.status[index])
        return Result(
            self.x[index] if status in (Status.OPTIMAL, Status.FEASIBLE) else None,
            float(self.sse[index]),
            float(self.objective[index]),
            float(self.lower_bound[index]),
            float(self.gap[index]),
            status,
            self.method,
            int(self.nodes[index]),
            float(self.seconds[index]),
        )


@dataclass(frozen=True, eq=False)
class Solutions:
    """Allowed points, best first: x is (k, n), sse and objective are (k,).

    `complete` says that the list is proved whole: no point that was asked for is missing.
    """

    x: Array
    sse: Floats
    objective: Floats
    complete: bool
    nodes: int
    seconds: float

    def __len__(self) -> int:
        return len(self.x)


@dataclass(frozen=True, eq=False)
class Margins:
    """The best point, and for each unknown the least rise of the objective if it differs.

    A margin of zero means that the data do not determine that unknown; infinity, that the
    constraints do. A real unknown has NaN. Unless `complete`, a limit was reached and the margins
    are upper bounds.
    """

    x: Array | None
    margin: Floats
    sse: float
    objective: float
    status: Status
    complete: bool
    nodes: int
    seconds: float

    @property
    def unique(self) -> bool:
        """Whether x is proved to be the only minimiser."""
        return self.complete and self.x is not None and not (self.margin <= 0).any()
