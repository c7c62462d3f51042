"""Checks the options that say how to solve, as opposed to what."""

import math
from typing import Any, NamedTuple

from binlsq.errors import InputError
from binlsq.heuristics.beam.single import WIDTH
from binlsq.model.run import Budget
from binlsq.runtime.arguments import check_amount, check_count
from binlsq.runtime.clock import clock

# For each method, the options that mean nothing to it.
_SEARCHING = ("ones", "constraints", "x0", "gap")
_ROUNDING = ("cost", "penalty", *_SEARCHING, "width")
METHODS = {
    "exact": ("width",),
    "dpbb": _ROUNDING,
    "pinv": _ROUNDING,
    "heuristic": ("gap", "width"),
    "beam": _SEARCHING,
}
_UNSET = {"gap": 0, "width": WIDTH}


class Limits(NamedTuple):
    """What one problem may spend."""

    seconds: float
    nodes: float
    gap: float
    seed: int
    width: int = WIDTH

    def budget(self, start: float | None = None, workers: int = 1, executor: Any = None) -> Budget:
        deadline = (clock() if start is None else start) + self.seconds
        return Budget(deadline, self.nodes, self.gap, self.seed, workers, executor)


def check_limits(
    time_limit: Any, node_limit: Any, gap: Any, seed: Any, width: Any = WIDTH
) -> Limits:
    unlimited = node_limit is None or (isinstance(node_limit, float) and node_limit == math.inf)
    return Limits(
        math.inf if time_limit is None else check_amount(time_limit, "time_limit"),
        math.inf if unlimited else check_count(node_limit, "node_limit"),
        # Past 1, a better incumbent would raise the cutoff above what was already pruned.
        min(check_amount(gap, "gap"), 1.0),
        check_count(seed, "seed"),
        check_count(width, "width", 1),
    )


def check_method(method: Any, **options: Any) -> None:
    """Refuse an unknown method, and any of `options` that is set and means nothing to it."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    for name in METHODS[method]:
        value = options[name]
        unset = value is None or (name in _UNSET and value == _UNSET[name])
        if not unset and not (
            name == "constraints" and isinstance(value, list | tuple) and not value
        ):
            able = "'beam'" if name == "width" else "the default, 'exact',"
            raise InputError(f"method {method!r} cannot use {name}; {able} can")


def check_function(function: Any, name: str) -> None:
    if function is not None and not callable(function):
        raise InputError(f"{name} must be a function, not {function!r:.60}")
