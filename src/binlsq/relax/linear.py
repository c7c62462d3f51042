"""The linear relaxation, solved by HiGHS and checked by `Duality`.

The square of a sum that moves in whole steps is the largest of its chords, so each equation gets
a variable for each segment between two steps, with the chord's slope as its cost.
"""

import math
from typing import Any

import numpy as np

from binlsq.model.program import Program
from binlsq.model.run import Run, Steps, complete
from binlsq.relax.duality import Duality, Relaxed
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.clock import compiling

# Each equation has a segment for every step this near its target. Beyond, they double in length,
# unless all the equations have no more than MOST_SEGMENTS steps.
NEAR, MOST_SEGMENTS = 12, 4000
# The work of a call, and of a simplex iteration for each row and column.
CALL_WORK, ITERATION_WORK = 250_000, 8
# HiGHS returns after about this much work, so that limits and Ctrl-C can act.
SLICE, MOST_SLICES = 5e7, 1000
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",  # It costs more than it saves, and hides the proof of infeasibility.
    "solver": "simplex",
    "dual_feasibility_tolerance": 1e-10,
    "simplex_scale_strategy": 0,
}


class LinearRelaxation:
    """Of a program whose equations all move in whole steps."""

    def __init__(self, run: Run, program: Program, low: Floats, high: Floats) -> None:
        import scipy.sparse as sp

        with compiling():
            import highspy

        self.run, self.program, self.statuses = run, program, highspy.HighsModelStatus
        self.duality = Duality(program, low, high, stepped=True)
        self.low, self.high, self.slope = low.copy(), high.copy(), self.duality.slope(low, high)
        least, most = self.duality.sums
        owner, lengths, slopes = _segments(least, most, program.b / program.steps)
        cost = np.append(self.slope, slopes * program.steps[owner] ** 2)
        typical = float(np.median(abs(cost[cost != 0]))) if cost.any() else 1.0
        self.scale = math.ldexp(1.0, -math.frexp(typical)[1])
        equations, (m, n) = program.equations, program.A.shape
        sums = np.rint(equations.data / program.steps.repeat(np.diff(equations.indptr)))
        matrix = sp.csr_array((sums, equations.indices, equations.indptr), (m, n))
        lower = upper = least
        self.row_scale = np.ones(0)
        if (rows := program.rows) is not None:
            largest = abs(rows.matrix).max(axis=1).toarray().ravel()
            self.row_scale = np.ldexp(1.0, 1 - np.frexp(largest)[1])
            matrix = sp.vstack([matrix, sp.diags_array(self.row_scale) @ rows.matrix])
            lower = np.append(lower, rows.lower * self.row_scale)
            upper = np.append(upper, rows.upper * self.row_scale)
        columns = matrix.tocsc()
        starts = np.append(columns.indptr[:-1], columns.nnz + np.arange(len(owner)))
        self.highs: Any = highspy.Highs()
        self.solved = False
        self.iteration_work = ITERATION_WORK * (len(cost) + len(lower)) + 2000
        limit = {"simplex_iteration_limit": max(int(SLICE / self.iteration_work), 20)}
        for name, value in (_OPTIONS | limit).items():
            self.highs.setOptionValue(name, value)
        self.highs.addRows(
            len(lower), lower, upper, 0, np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0)
        )
        self.highs.addCols(
            len(cost),
            (cost * self.scale).clip(-1e15, 1e15),
            np.append(low, 0 * lengths),
            np.append(high, lengths),
            columns.nnz + len(owner),
            starts.astype(np.int32),
            np.append(columns.indices, owner).astype(np.int32),
            np.append(columns.data, -np.ones(len(owner))),
        )

    def solve(self, low: Floats, high: Floats, cutoff: float) -> Relaxed:
        highs, (m, n) = self.highs, self.program.A.shape
        changed = np.flatnonzero((low != self.low) | (high != self.high)).astype(np.int32)
        highs.changeColsBounds(len(changed), changed, low[changed], high[changed])
        self.low[:], self.high[:], self.solved = low, high, self.solved and not len(changed)
        if self.program.curvature.any():
            slope = self.duality.slope(low, high)[changed] * self.scale
            highs.changeColsCost(len(changed), changed, slope.clip(-1e15, 1e15))
        complete(self.optimise())
        status = highs.getModelStatus()
        unknown = Relaxed((low + high) / 2, -math.inf, np.zeros(n))
        if status == self.statuses.kInfeasible:
            ray = np.array(highs.getDualRay()[2])[m:] * self.row_scale
            refuted = any(self.duality.refutes(sign * ray, low, high) for sign in (-1, 1))
            return unknown._replace(bound=math.inf) if refuted else unknown
        solution = highs.getSolution()
        if not (solution.value_valid and solution.dual_valid):
            return unknown
        duals, x = np.array(solution.row_dual) / -self.scale, np.array(solution.col_value[:n])
        y = duals[:m] / (2 * self.program.steps)
        return self.duality.bound(x.clip(low, high), y, duals[m:] * self.row_scale, low, high)

    def optimise(self) -> Steps:
        """Run the simplex method in slices. A run that has cycled for long is left as it is."""
        for _ in range(MOST_SLICES * (not self.solved)):
            self.highs.run()
            iterations = self.highs.getInfo().simplex_iteration_count
            self.run.budget.work += CALL_WORK + max(iterations, 0) * self.iteration_work
            if self.highs.getModelStatus() != self.statuses.kIterationLimit:
                break
            self.run.tick()
            yield None
        self.solved = True
        return None


def _segments(least: Floats, most: Floats, target: Floats) -> tuple[Ints, Floats, Floats]:
    """The equation, the length and the slope of each chord of (sum − target)², in steps."""
    span = int((most - least).max(initial=0))
    near = span if (most - least).sum() <= MOST_SEGMENTS else NEAR
    far = near * 2.0 ** np.arange(1, max(span // max(near, 1), 1).bit_length() + 1)
    offsets = np.concatenate([-far[::-1], np.arange(-near, near + 1), far])
    ends = (np.rint(target).clip(least, most)[:, None] + offsets).clip(
        least[:, None], most[:, None]
    )
    owner, place = np.nonzero(np.diff(ends, axis=1))
    left, right = ends[owner, place], ends[owner, place + 1]
    return owner, right - left, left + right - 2 * target[owner]
