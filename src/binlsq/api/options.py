"""Checks the options that say how to solve, as opposed to what."""

import math
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.checks import check_vector
from binlsq.model.problem import Problem
from binlsq.model.run import Budget
from binlsq.runtime.arguments import check_amount, check_count
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.clock import clock

# For each method, the options that mean nothing to it.
_ROUNDING = ("cost", "ones", "constraints", "x0", "gap")
METHODS = {"exact": (), "dpbb": _ROUNDING, "pinv": _ROUNDING, "heuristic": ("gap",)}


class Limits(NamedTuple):
    """What one problem may spend."""

    seconds: float
    nodes: float
    gap: float
    seed: int

    def budget(self, start: float | None = None, workers: int = 1, executor: Any = None) -> Budget:
        deadline = (clock() if start is None else start) + self.seconds
        return Budget(deadline, self.nodes, self.gap, self.seed, workers, executor)


def check_limits(time_limit: Any, node_limit: Any, gap: Any, seed: Any) -> Limits:
    unlimited = node_limit is None or (isinstance(node_limit, float) and node_limit == math.inf)
    return Limits(
        math.inf if time_limit is None else check_amount(time_limit, "time_limit"),
        math.inf if unlimited else check_count(node_limit, "node_limit"),
        # Past 1, a better incumbent would raise the cutoff above what was already pruned.
        min(check_amount(gap, "gap"), 1.0),
        check_count(seed, "seed"),
    )


def check_method(method: Any, **options: Any) -> None:
    """Refuse an unknown method, and any of `options` that is set and means nothing to it."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    for name in METHODS[method]:
        value = options[name]
        unset = value is None or (name == "gap" and value == 0)
        if not unset and not (
            name == "constraints" and isinstance(value, list | tuple) and not value
        ):
            raise InputError(f"method {method!r} cannot use {name}; the default, 'exact', can")


def check_function(function: Any, name: str) -> None:
    if function is not None and not callable(function):
        raise InputError(f"{name} must be a function, not {function!r:.60}")


def check_start(x0: Any, problem: Problem, name: str = "x0") -> Ints:
    """The choice that x0 stands for, which must be an allowed point."""
    x: Floats = check_vector(x0, name, problem.n, "column of A", real=True)
    choice = problem.nearest(x)
    wrong = np.abs(problem.values(choice) - x) > 1e-6 * np.abs(problem.levels).max(axis=1)
    if wrong.any():
        i = wrong.argmax()
        raise InputError(f"{name}[{i}] is {x[i]:g}, which is not one of the values")
    if not problem.allows(choice):
        raise InputError(f"{name} does not meet the constraints")
    return choice
