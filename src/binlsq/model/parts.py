"""A run on some of the unknowns, with the others held."""

import math
from collections.abc import Callable
from typing import NamedTuple

from binlsq.model.run import Run
from binlsq.runtime.arrays import Ints


class Part(NamedTuple):
    run: Run
    lift: Callable[[Ints], Ints]  # Makes a point of the part whole.
    price: float  # Of the unknowns that are held.


def holding(run: Run, free: Ints, base: Ints) -> Part:
    """The `free` unknowns, with the rest at `base`. Its points show in `run`, but no bound."""

    def lift(own: Ints) -> Ints:
        choice = base.copy()
        choice[free] = own
        return choice

    problem, price = run.problem.restricted(free, base)
    return Part(run.part(problem, lift, -math.inf), lift, price)
