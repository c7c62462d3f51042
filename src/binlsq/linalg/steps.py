"""The common measure of some floats: the step of which they are all whole multiples."""

import numpy as np

from binlsq.runtime.arrays import EPS, Floats, Ints
from binlsq.runtime.jit import inner, kernel

# A multiple may be off by this part of itself, which admits decimals and a few products.
PRECISION = 8 * EPS
# With more steps than this in the largest number, a measure could be found by chance.
MOST_STEPS = 1e10


def steps_of(starts: Ints, entries: Floats) -> Floats:
    """The step of each line of a sparse matrix: 0 if it has none, and 1 if it is all zeros."""
    steps = np.empty(len(starts) - 1)
    _find_steps(starts.astype(np.int64, copy=False), entries, steps)
    return steps


@kernel
def _find_steps(starts: Ints, entries: Floats, steps: Floats) -> None:
    for line in range(len(steps)):
        steps[line] = _step(entries[starts[line] : starts[line + 1]])


@inner
def _step(entries: Floats) -> float:
    """Euclid's algorithm. The step is kept as largest / parts, so that its error does not grow."""
    largest, parts = 0.0, 1.0
    for entry in entries:
        largest = max(largest, abs(entry))
    if largest == 0.0:
        return 1.0
    for entry in entries:
        ratio = abs(entry) / largest * parts
        rest, before, times = ratio, 1.0, 0.0
        while True:  # The denominators of the continued fraction of the ratio.
            whole = np.floor(rest)
            before, times = times, whole * times + before
            if not parts * times <= MOST_STEPS:
                return 0.0
            if abs(ratio * times - np.rint(ratio * times)) <= PRECISION * ratio * times:
                break
            rest = 1 / (rest - whole)
        parts *= times
    return largest / parts
