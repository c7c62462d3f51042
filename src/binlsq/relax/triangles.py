"""Multipliers for the triangle inequalities of sᵀCs over s in {−1, 1}ⁿ.

Each t(s) = 1 + a·sᵢsⱼ + b·sᵢsₖ + ab·sⱼsₖ, with signs a and b, is 0 or 4. So for any γ ≥ 0 the
quadratic sᵀCs − Σγₜ·t(s) lies under the objective, and any bound on it holds. Good γ come from a
primal-dual iteration on the semidefinite relaxation, whose matrix is VVᵀ for unit rows of V, and
whose primal step is one sweep of the mixing method (Wang, Chang and Kolter, 2017).
"""

import math
from dataclasses import dataclass

import numpy as np

from binlsq.model.slices import as_int
from binlsq.runtime.arrays import Array, Floats, Ints
from binlsq.runtime.jit import inner, kernel
from binlsq.runtime.lanes import WIDTH, index, lane_matrix, load, splat, store, total

# The columns of V. With fewer than the relaxation's rank, the iteration circles.
RANK = 5 * WIDTH
# The step of the multipliers, for couplings of size 1, and how far a sweep overshoots.
STEP, OVERSHOOT = 0.05, 0.35
# A round adds up to this many triangles for each spin, and then takes this many steps.
ADDED, STEPS = 15, 10
# A triangle is added if it is violated by at least this.
VIOLATED = 0.04


@dataclass
class Triangles:
    """A quadratic with a zero diagonal, and the state of the iteration on it.

    Attributes:
        corners: i < j < k, and a + 2b with 1 for a plus sign and 0 for a minus.
        gamma: In units of `scale`, the typical coupling.
    """

    C: Floats
    constant: float
    scale: float
    V: Floats
    corners: Array
    gamma: Floats

    @classmethod
    def of(cls, C: Floats, constant: float) -> "Triangles":
        V = lane_matrix(len(C) + 1, RANK)
        V[: len(C)] = np.random.default_rng(0).standard_normal((len(C), RANK)) / math.sqrt(RANK)
        scale = math.sqrt(np.mean(C[1:, 1:] ** 2)) or 1.0
        own = cls(C, constant, scale, V, np.zeros((0, 4), np.int16), np.zeros(0))
        own.estimate(3 * STEPS)
        return own

    @property
    def X(self) -> Floats:
        V = self.V[: len(self.C)]
        return V @ V.T

    @property
    def round_work(self) -> float:
        n = len(self.C)
        return STEPS * (3 * n * n + 6 * len(self.gamma) + 8000) + n**3 / 12

    def take_round(self) -> None:
        """Drop the idle triangles, add the most violated, and iterate."""
        n, kept, X = len(self.C), self.gamma > 0, self.X
        corners = self.corners[kept]
        found = np.empty((n * n // 2, 4), np.int16)
        slack = np.empty(n * n // 2)
        count = _separate(
            X, corners, np.full(1 << (4 * len(corners) + 8).bit_length(), -1), found, slack
        )
        worst = (
            slack[:count].argpartition(ADDED * n)[: ADDED * n]
            if count > ADDED * n
            else slice(count)
        )
        self.corners = np.concatenate([corners, found[worst]])
        self.gamma = np.append(self.gamma[kept], np.zeros(len(self.corners) - len(corners)))
        M, applied = self.C / self.scale, np.zeros(len(self.gamma))
        for step in range(STEPS):
            _raise_multipliers(self.X if step else X, self.corners, self.gamma, STEP, applied, M)
            _sweep(M, self.V, OVERSHOOT)

    def under(self) -> tuple[Floats, float]:
        """The matrix and the constant of the quadratic that lies under the objective."""
        M = self.C.copy()
        _raise_multipliers(
            self.C, self.corners, self.gamma * self.scale, 0.0, np.zeros(len(self.gamma)), M
        )
        return M, self.constant - float(self.gamma.sum()) * self.scale

    def estimate(self, sweeps: int) -> float:
        """A little more than the semidefinite bound with the present multipliers."""
        (M, constant), V = self.under(), self.V.copy() if len(self.gamma) else self.V
        return constant + min(_sweep(M, V, 0.45) for _ in range(sweeps))

    def merged(self, kept: int, gone: int, sign: int) -> "Triangles":
        """The same with s[gone] = sign·s[kept], where kept < gone. Triangles keep their γ."""
        n, C = len(self.C), self.C.copy()
        C[kept] += sign * C[gone]
        C[:, kept] += sign * C[:, gone]
        constant = self.constant + C[kept, kept]
        C[kept, kept] = 0.0
        rest = np.delete(np.arange(n), gone)
        corners, gamma, V = self.corners.copy(), self.gamma.copy(), lane_matrix(n, RANK)
        _rename(corners, gamma, kept, gone, sign)
        V[:-1] = self.V[rest]
        return Triangles(C[rest[:, None], rest], constant, self.scale, V, corners, gamma)


@inner
def _signs(code: int) -> tuple[float, float]:
    return 2.0 * (code & 1) - 1, (code & 2) - 1.0


@kernel
def _raise_multipliers(
    X: Floats, corners: Array, gamma: Floats, step: float, applied: Floats, M: Floats
) -> None:
    """Step each γ, and take γ and one more step off M, of which `applied` has been already."""
    for t in range(len(gamma)):
        i = index(corners[t, 0])
        j = index(corners[t, 1])
        k = index(corners[t, 2])
        a, b = _signs(corners[t, 3])
        rise = -step * (1 + a * X[i, j] + b * X[i, k] + a * b * X[j, k])
        gamma[t] = max(gamma[t] + rise, 0.0)
        ahead = max(gamma[t] + rise, 0.0)
        change, applied[t] = (ahead - applied[t]) / 2, ahead
        M[i, j] -= a * change
        M[i, k] -= b * change
        M[j, k] -= a * b * change
    for i in range(len(M)):
        for j in range(i):
            M[i, j] = M[j, i]


@kernel
def _sweep(M: Floats, V: Floats, overshoot: float) -> float:
    """Turn each row of V against its field, two at a time. Returns about ⟨M, VVᵀ⟩."""
    n, value = len(M), 0.0
    for i in range(0, n, 2):
        a = b = c = d = e = f = g = h = p = q = splat(0.0)
        following = min(i + 1, n - 1)
        for j in range(n):
            w, x = M[i, j], M[following, j]
            v0 = load(V, j, 0)
            v1 = load(V, j, 8)
            v2 = load(V, j, 16)
            v3 = load(V, j, 24)
            v4 = load(V, j, 32)
            a, b, c, d, e = a + v0 * w, b + v1 * w, c + v2 * w, d + v3 * w, e + v4 * w
            f, g, h, p, q = f + v0 * x, g + v1 * x, h + v2 * x, p + v3 * x, q + v4 * x
        for row in range(i, following + 1):
            field = (a, b, c, d, e) if row == i else (f, g, h, p, q)
            if row > i:  # The spare row holds how far row i has just moved.
                x = M[row, i]
                field = (
                    f + load(V, n, 0) * x,
                    g + load(V, n, 8) * x,
                    h + load(V, n, 16) * x,
                    p + load(V, n, 24) * x,
                    q + load(V, n, 32) * x,
                )
            value += _turn(V, row, field, overshoot, n)
    return value


@inner
def _turn(V: Floats, row: int, field: tuple[Floats, ...], overshoot: float, spare: int) -> float:
    square = along = splat(0.0)
    for k, lanes in enumerate(field):
        square, along = square + lanes * lanes, along + lanes * load(V, row, WIDTH * k)
    pull, square = -overshoot * math.sqrt(total(square)), splat(0.0)
    for k, lanes in enumerate(field):
        moved = load(V, row, WIDTH * k) * pull - lanes
        square = square + moved * moved
    scale = 1 / math.sqrt(total(square) + 1e-300)
    for k, lanes in enumerate(field):
        old = load(V, row, WIDTH * k)
        store(V, row, WIDTH * k, (old * pull - lanes) * scale)
        store(V, spare, WIDTH * k, load(V, row, WIDTH * k) - old)
    return total(along)


@inner
def _slot(table: Ints, i: int, j: int, k: int, code: int) -> tuple[int, int]:
    """A triangle's key, and its place in a hash table or the free place for it."""
    key = ((i << 10 | j) << 10 | k) << 2 | code
    place = (key * 2654435761 >> 20) & (len(table) - 1)
    while table[index(place)] >= 0 and table[index(place)] != key:
        place = (place + 1) & (len(table) - 1)
    return key, index(place)


@kernel
def _separate(X: Floats, corners: Array, table: Ints, found: Array, slack: Floats) -> int:
    """For each pair, list its most violated triangle unless that is in use. Returns how many."""
    n, count = len(X), 0
    for t in range(len(corners)):
        i, j, k = as_int(corners[t, 0]), as_int(corners[t, 1]), as_int(corners[t, 2])
        key, place = _slot(table, i, j, k, as_int(corners[t, 3]))
        table[place] = key
    for i in range(n):
        for j in range(i + 1, n - 1):
            own, first, second, worst = X[i, j], X[i, j + 1 :], X[j, j + 1 :], 0
            for place in range(len(first)):  # Integers vectorise, and can carry their place.
                excess = max(
                    abs(first[place] + second[place]) - own, abs(first[place] - second[place]) + own
                )
                worst = max(worst, as_int(np.float64(excess).view(np.int64)) & ~1023 | place)
            k = j + 1 + (worst & 1023)
            a = 1.0 if abs(X[i, k] + X[j, k]) - own > abs(X[i, k] - X[j, k]) + own else -1.0
            b = -1.0 if X[i, k] + a * X[j, k] > 0 else 1.0
            slack[count], code = 1 + a * own + b * (X[i, k] + a * X[j, k]), (a > 0) + 2 * (b > 0)
            if slack[count] < -VIOLATED and table[_slot(table, i, j, k, code)[1]] < 0:
                found[count, 0], found[count, 1], found[count, 2], found[count, 3] = i, j, k, code
                count += 1
    return count


@kernel
def _rename(corners: Array, gamma: Floats, kept: int, gone: int, sign: int) -> None:
    """Put `kept` for `gone`, and number the spins anew. t is ((sᵢ + a·sⱼ + b·sₖ)² − 1) / 2."""
    for t in range(len(gamma)):
        a, b = _signs(corners[t, 3])
        i = _renamed(corners[t, 0], 1.0, kept, gone, sign)
        j = _renamed(corners[t, 1], a, kept, gone, sign)
        k = _renamed(corners[t, 2], b, kept, gone, sign)
        i, j = (j, i) if j[0] < i[0] else (i, j)
        j, k = (k, j) if k[0] < j[0] else (j, k)
        i, j = (j, i) if j[0] < i[0] else (i, j)
        corners[t, 0], corners[t, 1], corners[t, 2] = i[0], j[0], k[0]
        corners[t, 3] = (i[1] == j[1]) + 2 * (i[1] == k[1])
        gamma[t] = gamma[t] * (i[0] < j[0] < k[0])


@inner
def _renamed(spin: int, own: float, kept: int, gone: int, sign: int) -> tuple[int, float]:
    return (kept, own * sign) if spin == gone else (spin - (spin > gone), own)
