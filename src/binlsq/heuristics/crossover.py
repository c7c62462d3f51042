"""Combines two good points.

Where couplings are local, two annealed points differ in separate patches, and each is the better
one in some of them. Taking every patch from the point that wins it beats both.
"""

import numpy as np

from binlsq.heuristics.annealing import WORK, Annealer, move
from binlsq.heuristics.couplings import PARTNERS
from binlsq.heuristics.moves import SLICE
from binlsq.model.run import Run
from binlsq.runtime.arrays import Ints
from binlsq.runtime.jit import inner, kernel

# A patch ends at this many unknowns, which bounds the time between looks at the clock.
LARGEST_PATCH = 500


def cross_over(run: Run, state: Annealer, donor: Ints) -> None:
    """Copy into `state` each patch of `donor` that lowers the objective plus the penalty."""
    wanted, patch = donor.copy(), np.empty((2, LARGEST_PATCH), np.int64)
    first = 0
    while first < len(wanted):
        first = _cross_from(state, wanted, patch, first)
        run.tick()


@kernel
def _cross_from(state: Annealer, wanted: Ints, patch: Ints, first: int) -> int:
    """Try the patches that start at `first` or later, for a slice of work. Returns where next."""
    stop = state.tally[WORK] + SLICE
    while first < len(wanted) and state.tally[WORK] < stop:
        if wanted[first] != state.moves.choice[first]:
            size = _gather(state, wanted, patch, first)
            for _ in range(2):  # A second exchange undoes the first.
                if _exchange(state, patch, size):
                    break
            for k in range(size):
                wanted[patch[0, k]] = state.moves.choice[patch[0, k]]
        first += 1
    return first


@inner
def _gather(state: Annealer, wanted: Ints, patch: Ints, first: int) -> int:
    """List the differing unknowns that partners link to `first`, with their wanted levels."""
    choice = state.moves.choice
    patch[0, 0], patch[1, 0], wanted[first] = first, wanted[first], choice[first]
    done, size = 0, 1
    while done < size:
        for place in range(PARTNERS):
            j = state.couplings.partners[patch[0, done], place]
            if wanted[j] != choice[j] and size < LARGEST_PATCH:
                patch[0, size], patch[1, size], wanted[j] = j, wanted[j], choice[j]
                size += 1
        done += 1
    return size


@inner
def _exchange(state: Annealer, patch: Ints, size: int) -> bool:
    """Swap the patch's levels with the point's. Returns whether that is better."""
    total = 0.0
    for k in range(size):
        i, level = patch[0, k], patch[1, k]
        patch[1, k] = state.moves.choice[i]
        total += move(state, i, level)
    return total < 0.0
