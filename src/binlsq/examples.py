"""The paper's two examples, and its way of constructing test problems.

Das, "Binary solutions for overdetermined systems of linear equations", equations (6) and (7).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.model.checks import check_matrix, check_vector
from binlsq.runtime.arguments import check_amount, check_count
from binlsq.runtime.arrays import Floats, Ints

Signal = Callable[[Floats], Any]

PERIOD = 0.001
_OMEGA = 2 * np.pi / PERIOD

EXAMPLE_1_FUNCTIONS: tuple[Signal, ...] = (
    lambda t: np.sin(_OMEGA * t) + 1,
    lambda t: np.cos(_OMEGA * t) + 1,
    lambda t: np.cos(2 * _OMEGA * t) + 1,
)
EXAMPLE_2_FUNCTIONS: tuple[Signal, ...] = (
    lambda t: np.sin(_OMEGA * t),
    lambda t: np.cos(_OMEGA * t),
    lambda t: np.cos(2 * _OMEGA * t),
    lambda t: np.sin(2 * _OMEGA * t),
    lambda t: np.sin(_OMEGA * t / 2),
    lambda t: np.cos(_OMEGA * t / 2),
    lambda t: np.cos(3 * _OMEGA * t),
    lambda t: np.sin(3 * _OMEGA * t),
    lambda t: 1 - np.exp(-3000 * t),
    lambda t: np.exp(-3000 * t),
)
# The first and last five of Example 2's twenty noise values: all that the paper prints.
_PRINTED_NOISE = (0.1344, 0.0762, 0.1328, 0.1616, 0.1294, 0.1919, 0.1881, 0.0769, 0.1033, 0.1633)
_PRINTED_ROWS = [*range(5), *range(15, 20)]


@dataclass(frozen=True, eq=False)
class Example:
    """A test problem with a planted answer: b = A @ x + noise."""

    A: Floats
    b: Floats
    x: Ints
    noise: Floats


def paper(number: int, seed: int | None = None) -> Example:
    """The paper's Example 1 (10 × 3, no noise) or Example 2 (20 × 10, noisy).

    Example 2's noise is uniform on [0, 0.2). Without a seed it has the ten values that the paper
    prints, and a fixed draw for the ten that it leaves out. With a seed, all twenty are drawn.
    """
    if isinstance(number, bool) or number not in (1, 2):
        raise InputError(f"number must be 1 or 2, the paper's two examples, not {number!r}")
    if number == 1:
        return construct(EXAMPLE_1_FUNCTIONS, np.arange(1, 11) * PERIOD / 10, x=(1, 0, 1))
    times, x = np.arange(1, 21) * PERIOD / 21, (1, 0, 1, 1, 1, 0, 1, 1, 1, 0)
    drawn = construct(EXAMPLE_2_FUNCTIONS, times, x, noise=0.2, seed=0 if seed is None else seed)
    if seed is not None:
        return drawn
    noise = drawn.noise.copy()
    noise[_PRINTED_ROWS] = _PRINTED_NOISE
    return Example(drawn.A, drawn.A @ drawn.x + noise, drawn.x, noise)


def construct(
    functions: Sequence[Signal], times: Any, x: Any = None, noise: float = 0.0, seed: int = 0
) -> Example:
    """A problem made as the paper makes them.

    Each column of A is a function sampled at `times` and divided by its largest absolute value,
    a step that the paper's text omits and its matrices show.

    Args:
        functions: One for each unknown; each takes the array of times.
        times: One for each equation.
        x: The zeros and ones to plant. None draws them.
        noise: Each entry of b gets a number drawn uniformly from [0, noise).
        seed: For the noise, and for x if it is drawn.
    """
    if not np.iterable(functions) or not all(map(callable, functions := list(functions))):
        raise InputError("functions must be a sequence of functions of time, one for each unknown")
    if not np.isfinite(check_amount(noise, "noise")):
        raise InputError("noise must be finite")
    times = check_vector(times, "times", np.size(times), "equation", real=True)
    A = check_matrix(np.transpose([_sample(f, times, i) for i, f in enumerate(functions)]))
    rng = np.random.default_rng(check_count(seed, "seed"))
    drawn = noise * rng.random(len(times))
    x = rng.integers(0, 2, len(functions)) if x is None else x
    x = check_vector(x, "x", len(functions), "function", real=True)
    if not np.isin(x, (0, 1)).all():
        raise InputError("x must hold only zeros and ones")
    return Example(np.ascontiguousarray(A), A @ x + drawn, x.astype(np.int64), drawn)


def _sample(function: Signal, times: Floats, index: int) -> Floats:
    samples = function(times)
    if np.ndim(samples) == 0:
        samples = np.full(len(times), samples)
    column = check_vector(samples, f"functions[{index}](times)", len(times), "time", real=True)
    return column / (np.abs(column).max(initial=0.0) or 1.0)
