"""One step of the paper's method, with every number of its two tables."""

from dataclasses import dataclass, field
from typing import Any

from binlsq.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Step:
    """The paper's two tables for one unknown. Each pair is (if it is 0, if it is 1).

    Attributes:
        index: Which unknown, counting from 0.
        initial_state: b less the columns whose unknowns were set to 1 before this step.
        column: The unknown's column of A.
        state: The new state: the initial one, and the initial one less the column.
        remaining: The best real values of the later unknowns, `pseudo_inverse @ state`.
        estimate: What they make of the state. Zero in the last step, where none remain.
        error: `state` less `estimate`.
        sse: The sum of the squared errors.
        decision: 1 if its SSE is the smaller; a tie, to within rounding, goes to 0.
    """

    index: int
    initial_state: Array
    column: Array
    state: tuple[Array, Array]
    remaining: tuple[Array, Array]
    estimate: tuple[Array, Array]
    error: tuple[Array, Array]
    sse: tuple[Any, Any]
    decision: int
    _factors: tuple[Array, Array] = field(repr=False)

    @property
    def pseudo_inverse(self) -> Array:
        """The pseudo-inverse of the later columns, made on request: all n take O(mn²) memory."""
        inverse, basis = self._factors
        return inverse @ basis.T
