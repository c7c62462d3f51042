"""Exhaustive search in exact arithmetic, and the promises' own tolerance. It uses none of binlsq.

Extended precision, which is a million times finer than the tolerance, picks the few points that
matter, and fractions judge those.
"""

import itertools
import math
from fractions import Fraction

import numpy as np

WIDE = np.longdouble


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def dot(left, right):
    return sum(Fraction(a) * Fraction(b) for a, b in zip(left, right, strict=True) if a and b)


class Oracle:
    """`best` is the least objective of an allowed point, as a fraction, or None."""

    def __init__(self, A, b, values=(0, 1), weights=None, cost=None, ones=None, constraints=()):
        A, b = dense(A), np.asarray(b)
        W = (
            np.diag(np.ones(len(A)) if weights is None else weights)
            if np.ndim(weights) < 2
            else weights
        )
        if np.iscomplexobj(A):
            A, b, W = np.vstack([A.real, A.imag]), np.r_[b.real, b.imag], np.kron(np.eye(2), W)
        n = A.shape[1]
        self.A, self.b, self.W, self.cost = A, b, W, np.zeros(n) if cost is None else cost
        self.each = [list(own) for own in (values if np.iterable(values[0]) else [values] * n)]
        self.ones = ones if ones is None or np.iterable(ones) else (ones, ones)
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        self.rows = [
            each for one in listed for each in zip(dense(one.A), one.lb, one.ub, strict=True)
        ]
        self.reach = np.array([max(map(abs, own)) for own in self.each], float)
        prices = [
            min(Fraction(c) * Fraction(v) for v in own)
            for c, own in zip(self.cost, self.each, strict=True)
        ]
        self.floor, self.prices = sum(prices), sum(map(abs, prices))
        root = np.sqrt(
            W.diagonal() if np.ndim(weights) < 2 else np.full(len(b), np.linalg.norm(W, 2))
        )
        norms = [math.hypot(*(root * part.T).ravel()) for part in (A, b)]
        self.size = Fraction(norms[0] * self.reach.max() + norms[1])
        self.best = min(map(self.objective, self._contenders()), default=None)

    def _contenders(self):
        X = np.array(list(itertools.product(*self.each)), float)
        sure, maybe = np.ones((2, len(X)), bool)
        if self.ones is not None:
            maybe = (self.ones[0] <= (X == 1).sum(axis=1)) & ((X == 1).sum(axis=1) <= self.ones[1])
        for row, lower, upper in self.rows:
            activity, size = X @ row.astype(WIDE), abs(row) @ self.reach
            room = np.minimum(activity - lower, upper - activity) + self._tolerance(row)
            sure, maybe = sure & (room > 1e-14 * size), maybe & (room >= -1e-14 * size)
        X, sure = X[maybe], sure[maybe]
        residual = X.astype(WIDE) @ self.A.T - self.b
        value = ((residual @ self.W) * residual).sum(axis=1) + X @ np.asarray(self.cost, WIDE)
        ranked = (
            X[i].tolist() for i in value.argsort() if sure[i] or self.allows(X[i].tolist(), 0.99)
        )
        return itertools.islice(ranked, 2)

    def _tolerance(self, row):
        used = [own for own, entry in zip(self.each, row, strict=True) if entry]
        whole = all(number % 1 == 0 for number in itertools.chain(row, *used))
        return min(1e-12 * abs(row) @ self.reach, 1e-6 if whole else math.inf)

    def allows(self, x, tolerances=1.01):
        if any(level not in own for level, own in zip(x, self.each, strict=True)):
            return False
        if self.ones is not None and not self.ones[0] <= x.count(1) <= self.ones[1]:
            return False
        for row, lower, upper in self.rows:
            activity, spare = dot(row.tolist(), x), Fraction(tolerances * self._tolerance(row))
            if not (float(lower) <= activity + spare and activity - spare <= float(upper)):
                return False
        return True

    def sse(self, x):
        residual = [
            dot(row, x) - Fraction(b)
            for row, b in zip(self.A.tolist(), self.b.tolist(), strict=True)
        ]
        return dot(residual, [dot(row, residual) for row in self.W.tolist()])

    def objective(self, x):
        return self.sse(x) + dot(np.asarray(self.cost).tolist(), x)

    def allowance(self, objective):
        """Promise 1: how far below `objective` the optimum may be."""
        norm = Fraction(math.sqrt(max(objective - self.floor, 0)))
        slack = norm / 10**9 + self.size / 10**12
        return 2 * norm * slack + slack * slack + self.prices / 10**12

    def fault(self, result):
        """What is untrue in a result, or None."""
        if result.x is None:
            if self.best is not None and result.status != "unknown":
                return f"{result.status}, but {float(self.best)} is allowed"
        else:
            x = result.x.tolist()
            if not self.allows(x):
                return f"{x} is not allowed"
            sse, objective = self.sse(x), self.objective(x)
            spare = self.allowance(objective) + abs(objective) / 2**51
            if (
                max(abs(Fraction(result.sse) - sse), abs(Fraction(result.objective) - objective))
                > spare
            ):
                return f"{result} should score {float(sse)} and {float(objective)}"
            if (
                result.status == "optimal"
                and self.best is not None
                and objective - self.best > spare
            ):
                return f"optimal at {float(objective)}, but {float(self.best)} is allowed"
        if self.best is not None and result.lower_bound > self.best + 2 * self.allowance(self.best):
            return f"the bound {result.lower_bound} is above the optimum {float(self.best)}"
        return None
