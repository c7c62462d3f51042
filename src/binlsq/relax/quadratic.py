"""The convex quadratic relaxation of a dense program, by an active-set method.

Each row becomes a stiff equation, Cx − s = 0, with a slack s between its limits, which leaves least
squares in a box. A few rounds of the method of multipliers then make the rows hold.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.linalg.dense import cholesky, solve_backward, solve_forward, subtract
from binlsq.model.numeric import densified
from binlsq.model.program import Program
from binlsq.model.run import Run
from binlsq.relax.duality import Duality, Relaxed
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.lanes import WIDTH, lane_matrix, padded

# Unknowns and rows together, beyond which a factorisation for each step is too slow.
LARGEST = 2048
# A row's curvature over the objective's. Stiffer needs fewer rounds, and loses more digits.
STIFFNESS = 1e4
# Updates of the multipliers in one call of the kernel, and calls for one node.
TURNS, ROUNDS = 4, 4
# The part of the diagonal that is added before factoring, so that any rank will do.
RIDGE = 1e-13
# A slope counts as zero below this part of its column's norm times the size of the residuals.
FLAT = 1e-13
# The work of a round's Python, and of one call of the kernel.
ROUND_WORK, SLICE = 40_000, 10_000_000
# The rows of `ActiveSet.vectors`.
Z, GRADIENT, LOW, HIGH, STEP, NORM = range(6)


class ActiveSet(NamedTuple):
    """Half the Hessian, the `vectors`, and room to factor its part for the `free` variables."""

    H: Floats
    vectors: Floats
    U: Floats
    free: Ints


def is_small(program: Program) -> bool:
    """Whether the quadratic relaxation can take it."""
    size = program.n + (0 if program.rows is None else len(program.rows.lower))
    return size <= LARGEST and len(program.b) * program.n <= 10 * LARGEST**2


class QuadraticRelaxation:
    """Keeps its point and multipliers from one node to the next."""

    def __init__(self, run: Run, program: Program, low: Floats, high: Floats) -> None:
        self.run, self.program, n = run, program, program.n
        self.duality, rows = Duality(program, low, high, stepped=False), program.rows
        self.A = densified(program.A)
        C = np.zeros((0, n)) if rows is None else rows.matrix.toarray()
        gram, spans = self.A.T @ self.A, np.where(high - low > 1e-6, high - low, 1.0)
        # What a unit of each unknown weighs in the objective, even if only its cost does.
        weight = gram.diagonal() + abs(self.duality.slope(low, high)) / spans
        weight = np.maximum(weight, 1e-6 * float(np.median(weight)) or float(weight.max()) or 1.0)
        self.root = np.sqrt(
            STIFFNESS / np.maximum((C * C / weight).sum(axis=1), 1e-300) ** (C.any(axis=1))
        )
        self.C = C * self.root[:, None]
        self.size = size = n + len(C)
        H, stiff = lane_matrix(size, size), np.hstack([self.C, -np.eye(len(C))])
        H[:, :size] = stiff.T @ stiff
        H[:n, :n] += gram
        self.state = ActiveSet(
            H,
            lane_matrix(NORM + 1, size),
            lane_matrix(size + WIDTH, size),
            np.zeros(size, np.int64),
        )
        vectors = self.vectors = self.state.vectors[:, :size]
        vectors[NORM] = np.sqrt(
            np.maximum(H.diagonal()[:size], np.append(1e-9 * weight, np.ones(len(C))))
        )
        vectors[Z, :n] = np.zeros(n).clip(low, high)
        if rows is not None:
            vectors[LOW, n:], vectors[HIGH, n:] = np.multiply(self.duality.limits, self.root)
        self.multipliers, self.row_sizes = np.zeros(len(C)), abs(self.C).sum(axis=1)
        self.noise = FLAT * (float(np.linalg.norm(program.b)) + math.sqrt(float(np.median(weight))))

    def solve(self, low: Floats, high: Floats, cutoff: float) -> Relaxed:
        """The node's relaxation, or enough of it to show a bound of `cutoff`."""
        program, n, vectors = self.program, self.program.n, self.vectors
        vectors[LOW, :n], vectors[HIGH, :n] = low, high
        x = vectors[Z, :n]
        half_slope = self.duality.slope(low, high) / 2
        multipliers = self.multipliers.copy()
        best, leaf = Relaxed(x, -math.inf, 0 * x), (program.real | (low == high)).all()
        allowed = (1e-11 if leaf else 1e-4) * self.row_sizes
        for _ in range(ROUNDS):
            y, miss, work = np.empty(len(self.A)), np.empty(len(self.C)), SLICE
            for _ in range(100):
                if work >= SLICE:
                    given = self.A, program.b, self.C, half_slope, allowed
                    work = _minimise(self.state, *given, self.noise, multipliers, y, miss)
                    self.run.tick(0, work + ROUND_WORK)
            found = self.duality.bound(x, y, 2 * multipliers * self.root, low, high)
            best = found if found.bound > best.bound else best
            if best.bound >= cutoff:
                break
            value = (
                float(y @ y + (2 * half_slope) @ x - program.curvature @ (low * high))
                + program.constant
            )
            # How near its optimum the relaxation must come: at a leaf, very.
            near = 1e-11 * abs(value) if leaf or cutoff == math.inf else 1e-3 * abs(cutoff - value)
            holds = (abs(miss) <= allowed).all()
            if holds and abs(value - found.bound) <= 2 * found.rounding + near:
                self.multipliers = multipliers
                break
            if not holds and self.duality.refutes(miss * self.root, low, high):
                return best._replace(bound=math.inf)
            allowed = np.maximum(allowed / 100, 1e-11 * self.row_sizes)
        return best._replace(x=x.copy())

    def with_steps(self, relaxed: Relaxed, low: Floats, high: Floats) -> Relaxed:
        """The node that was just solved, with what its sums must miss if they move in steps."""
        if relaxed.y is None or not self.program.steps.all():
            return relaxed
        duality = Duality(self.program, low, high, stepped=True)
        found = duality.bound(relaxed.x, relaxed.y, 2 * self.multipliers * self.root, low, high)
        return found if found.bound > relaxed.bound else relaxed


@kernel
def _minimise(
    state: ActiveSet,
    A: Floats,
    b: Floats,
    C: Floats,
    half_slope: Floats,
    allowed: Floats,
    noise: float,
    multipliers: Floats,
    y: Floats,
    miss: Floats,
) -> int:
    """Descend and update the multipliers in turn, until each row's `miss` is `allowed`."""
    z, gradient, n, work = state.vectors[Z], state.vectors[GRADIENT], A.shape[1], 0
    for j in range(n + len(C)):
        z[j] = min(max(z[j], state.vectors[LOW, j]), state.vectors[HIGH, j])
    for turn in range(TURNS + 1):
        holds = turn > 0
        for j in range(n):
            gradient[j] = half_slope[j]
        for i in range(len(A) + len(C)):
            k = i - len(A)
            row, total = A[i] if k < 0 else C[k], 0.0
            for j in range(n):
                total += row[j] * z[j]
            if k < 0:
                force = y[i] = total - b[i]
            else:
                miss[k] = total - z[n + k]
                multipliers[k] += miss[k] if turn else 0.0
                force, holds = multipliers[k] + miss[k], holds and abs(miss[k]) <= allowed[k]
                gradient[n + k] = -force
            for j in range(n):
                gradient[j] += force * row[j]
        if holds or turn == TURNS or work >= SLICE:
            break
        work += _descend(state, n + len(C), noise) + (A.size + C.size) // 2
    return work


@inner
def _descend(state: ActiveSet, size: int, noise: float) -> int:
    """Lawson and Hanson's steps towards the least in the box. Returns the work done.

    A Newton step in the free variables stops at the first limit. After a whole one, the variable
    that leans hardest away from its limit is freed.
    """
    vectors, work, entering, whole_steps = state.vectors, 0, -1, 0
    while work < SLICE:
        count = 0
        for i in range(size):
            if vectors[LOW, i] < vectors[Z, i] < vectors[HIGH, i] or i == entering:
                state.free[count] = i
                count += 1
        work += count * (count * count // 12 + 2 * count + size // 4) + 3 * size + 200
        length = _newton_step(state, count, size)
        if length < 0 or (length == 0 and entering >= 0):
            break
        entering, whole_steps = -1, whole_steps + 1 if length >= 1 else 0
        if length >= 1:
            steepest = noise
            for i in range(size):
                slope = vectors[GRADIENT, i] / vectors[NORM, i]
                room = (
                    vectors[Z, i] - vectors[LOW, i]
                    if slope > 0
                    else vectors[HIGH, i] - vectors[Z, i]
                )
                if abs(slope) > steepest and room > 0:
                    entering, steepest = i, abs(slope)
            if entering < 0 or whole_steps > 2 * size + 8:
                break
    return work


@inner
def _newton_step(state: ActiveSet, count: int, size: int) -> float:
    """Move the free variables as far along it as the box allows. Returns that part, or −1."""
    H, vectors, U, free = state
    wide, length, blocked = padded(count), 1.0, -1
    for p in range(wide):
        for q in range(p & -WIDTH, wide):
            U[p, q] = H[free[p], free[q]] if p < count and q < count else 0.0
        U[p, p] += RIDGE * vectors[NORM, free[p]] ** 2 if p < count else 1.0
        vectors[STEP, p] = -vectors[GRADIENT, free[p]] if p < count else 0.0
    if not cholesky(U, wide):
        return -1.0
    solve_forward(U, vectors, STEP, wide)
    solve_backward(U, vectors, STEP, wide)
    for p in range(count):
        i, step = free[p], vectors[STEP, p]
        room = vectors[HIGH if step > 0 else LOW, i] - vectors[Z, i]
        if abs(room) < length * abs(step):
            length, blocked = room / step, p
    for p in range(count):
        i, step = free[p], vectors[STEP, p]
        moved = min(max(vectors[Z, i] + length * step, vectors[LOW, i]), vectors[HIGH, i])
        moved = vectors[HIGH if step > 0 else LOW, i] if p == blocked else moved
        subtract(vectors, GRADIENT, H, i, vectors[Z, i] - moved, 0, size)
        vectors[Z, i] = moved
    return length
