"""Runs a pass over many unknowns in slices, so that limits and Ctrl-C act between them."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from binlsq.model.run import Run

# Inner steps in one call of a kernel: the cost of a call against the delay of a limit.
SLICE = 2_000_000
# Up to this many unknowns, a tick costs a noticeable share of a pass.
FEW = 500
# Gives a number in a kernel the one integer type, so that its callees are compiled once.
as_int = cast(Callable[[Any], int], np.int64)
# An unsigned index spares the test for a negative one, which would stop a loop from vectorising.
unsigned = cast(Callable[[Any], int], np.uint64)


def in_slices(run: Run, count: int, advance: Callable[..., int], *arguments: Any) -> None:
    """Call `advance(*arguments, start)`, which returns the next start, until that is `count`."""
    start = advance(*arguments, 0)
    while start < count:
        run.tick()
        start = advance(*arguments, start)
    breathe(run)


def breathe(run: Run) -> None:
    """Let limits act between two passes, unless the problem is so small that they take no time."""
    if run.problem.n > FEW:
        run.tick()
