"""The paper's algorithm, (4) and (5), with every number of its tables kept.

Step i needs the pseudo-inverse of B = [aᵢ₊₁ … aₙ]. Orthogonalising A's columns from the last to
the first gives all of them at once: B = Q·T, with Q the last columns of one orthonormal basis and
T the last block of one triangle, so B⁺ = T⁻¹Qᵀ. The same lines run on floats and on mpmath numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.paper.precision import System, check_system
from binlsq.paper.step import Step
from binlsq.paper.tables import format_steps
from binlsq.runtime.arrays import Array, Ints

# Two SSEs tie if the decision is within this many rounding errors of its threshold.
TIE_ROUNDINGS = 4


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """The decisions `x` and the `steps` that led to them. Printing it shows the tables."""

    x: Ints
    steps: tuple[Step, ...]
    digits: int | None

    @property
    def sse(self) -> Any:
        """‖Ax − b‖², which the last step leaves."""
        return self.steps[-1].sse[self.steps[-1].decision]

    def tables(self, names: Sequence[str] | None = None, shown: int = 5, width: int = 100) -> str:
        """The tables as text, with `shown` significant digits and wide ones folded at `width`."""
        return format_steps(self.steps, names, shown, width)

    def __str__(self) -> str:
        return self.tables()

    def __repr__(self) -> str:
        return f"Trace(x={self.x}, sse={self.sse}, digits={self.digits}, {len(self.steps)} steps)"


def trace(A: Any, b: Any, digits: int | None = None) -> Trace:
    """Run the paper's method, and keep its two tables for each unknown.

    Args:
        A: A matrix of full column rank. If A or b is complex, the imaginary parts follow the real
            ones as further equations.
        b: One entry for each row of A.
        digits: Compute with this many decimal digits, and return mpmath numbers. Entries may then
            be decimal strings, `Decimal` or `Fraction`, none of which passes through a float.
    """
    system = check_system(A, b, digits)
    steps, state = [], system.b
    with np.errstate(over="ignore", under="ignore"):
        basis, inverse = _factor(system)
        for index in range(basis.shape[1]):
            steps.append(_step(system, basis, inverse, index, state))
            state = steps[-1].state[steps[-1].decision]
    return Trace(np.array([step.decision for step in steps], np.int64), tuple(steps), digits)


def _step(system: System, basis: Array, inverse: Array, index: int, initial: Array) -> Step:
    column, later = system.A[:, index].copy(), slice(index + 1, None)
    Q, T_inverse = basis[:, later], inverse[later, later]
    state = (initial, initial - column)
    zero, one = Q.T @ state[0], Q.T @ state[1]
    remaining = (T_inverse @ zero, T_inverse @ one)
    estimate = (Q @ zero, Q @ one) if Q.size else (initial - initial, initial - initial)
    error = (state[0] - estimate[0], state[1] - estimate[1])
    sse = (error[0] @ error[0], error[1] @ error[1])
    # The errors differ only along this unknown's basis vector, so comparing them there is
    # comparing the SSEs, without the large part that they share.
    lead = basis[:, index] @ error[0] + basis[:, index] @ error[1]
    tie = TIE_ROUNDINGS * system.eps * (abs(basis[:, index]) @ (abs(initial) + abs(column)))
    decision = int(lead > tie)
    return Step(
        index, initial, column, state, remaining, estimate, error, sse, decision, (T_inverse, Q)
    )


def _factor(system: System) -> tuple[Array, Array]:
    """Q and T⁻¹ for A = Q·T with T lower triangular, by Gram–Schmidt from the last column."""
    A = system.A
    m, n = A.shape
    if m < n:
        raise _refusal(f"A is wide ({m} equations, {n} unknowns)")
    basis, inverse = np.zeros_like(A), np.full((n, n), A[0, 0] * 0, A.dtype)
    for index in reversed(range(n)):
        later = slice(index + 1, None)
        Q, rest = basis[:, later], A[:, index]
        shares = np.zeros(n - index - 1, A.dtype)
        for _ in range(2):  # The second pass removes what rounding left of the later columns.
            share = Q.T @ rest
            rest, shares = rest - Q @ share, shares + share
        length = _norm(rest)
        if length <= m * system.eps * _norm(A[:, index]):
            raise _refusal(f"A is rank-deficient (column {index} adds nothing to those after it)")
        basis[:, index] = rest / length
        inverse[index, index] = 1 / length
        inverse[later, index] = -(inverse[later, later] @ shares) / length
    return basis, inverse


def _norm(vector: Array) -> Any:
    largest = abs(vector).max()
    return largest * ((vector / largest) @ (vector / largest)) ** 0.5 if largest else largest


def _refusal(cause: str) -> InputError:
    return InputError(
        f"{cause}, and the paper's method needs full column rank; "
        "solve's default method, 'exact', takes any A"
    )
