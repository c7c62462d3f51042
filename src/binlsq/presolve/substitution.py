"""Restates unknowns as x = start + T z, where each z has real levels or is an interval."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.checks import Model
from binlsq.model.constraints import StatedRows
from binlsq.model.domains import Domain, Domains, Integer, Real, Spaced, is_listed
from binlsq.model.numeric import is_sparse
from binlsq.runtime.arrays import EPS, Array, Floats, Ints, Matrix

# Levels may be off a grid by this part of the largest: they are often computed, as exp(iθ) is.
OFF_GRID = 8 * EPS


class Code(NamedTuple):
    """x = start + Σ steps[k]·z[k], with z[k] in domains[k]. If `exclusive`, at most one z is 1."""

    start: complex
    steps: tuple[complex, ...]
    domains: tuple[Domain, ...]
    exclusive: bool = False


class Substitution(NamedTuple):
    """The way back from z, in which `owner[j]` is the unknown that z[j] is a part of."""

    domains: Domains
    codes: list[Code]
    start: Array
    T: Matrix
    owner: Ints

    def restore(self, z: Floats) -> Array:
        """x for each row of z, with listed levels exactly as the caller gave them."""
        x = z @ self.T.T + self.start
        for k, domain in enumerate(self.domains.distinct):
            if type(domain) is tuple and self.codes[k].domains != (domain,):
                own, levels = self.domains.which == k, np.array(domain)
                x[:, own] = levels[abs(x[:, own, None] - levels).argmin(axis=2)]
        return x

    def encode(self, x: Array) -> Floats:
        """The z that stands for x, if there is one."""
        parts = []
        for value, k in zip(x, self.domains.which, strict=True):
            start, steps, _, exclusive = self.codes[k]
            ratios = (value - start) / np.array(steps)
            parts.append(abs(ratios - 1) < 1e-9 if exclusive else ratios.real)
        return np.concatenate(parts).astype(float)


def substituted(model: Model, intervals: bool) -> tuple[Model, Substitution | None]:
    """The model in real unknowns; with `intervals`, in nothing but intervals."""
    import scipy.sparse as sp

    domains = model.domains
    codes = [_code(domain, intervals) for domain in domains.distinct]
    if all(code[:2] == (0, (1,)) for code in codes):
        return model._replace(domains=Domains([c.domains[0] for c in codes], domains.which)), None
    widths = np.array([len(code.steps) for code in codes])
    owner = np.arange(len(domains.which)).repeat(widths[domains.which])
    place = np.arange(len(owner)) - owner.searchsorted(owner)
    which = (widths.cumsum() - widths)[domains.which[owner]] + place
    steps = np.array([step for code in codes for step in code.steps])[which]
    T = sp.csc_array((steps * 1.0, (owner, np.arange(len(owner)))))
    start = domains.each([code.start for code in codes]) * 1.0
    own = Domains([domain for code in codes for domain in code.domains], which)
    exclusive = domains.each([code.exclusive for code in codes])
    return _restated(model, own, start, T, exclusive), Substitution(domains, codes, start, T, owner)


def _restated(model: Model, domains: Domains, start: Array, T: Matrix, exclusive: Array) -> Model:
    cost = np.zeros(len(start)) if model.cost is None else model.cost
    constant, linear, P, A = cost @ start, cost @ T, model.penalty, model.A @ T
    if P is not None:
        pull = start.conj() @ P
        constant = constant + pull @ start
        linear = linear + 2 * pull @ T
        P = (T.conj().T @ P @ T).real
    return Model(
        A.tocsc() if is_sparse(A) else A,
        model.b - model.A @ start,
        domains,
        model.root,
        linear.real if linear.any() else None,
        _rows(model.rows, start, T, exclusive),
        P,
        constant=model.constant + float(constant.real),
    )


def _rows(rows: StatedRows | None, start: Array, T: Matrix, exclusive: Array) -> StatedRows | None:
    import scipy.sparse as sp

    picks = sp.csr_array(abs(T).sign().real)[np.flatnonzero(exclusive)]
    blocks = [(picks, np.zeros(picks.shape[0]), np.ones(picks.shape[0]))] * bool(exclusive.any())
    if rows is not None:
        matrix, shift = rows.matrix @ T, rows.matrix @ start
        if matrix.data.imag.any() or shift.imag.any():
            raise InputError(
                "constraints can hold only real unknowns, but values has complex levels"
            )
        # The shift is rounded, and may be far larger than what is left of the row.
        slack = 8 * EPS * (abs(rows.matrix) @ abs(start))
        blocks.append(
            (matrix.real, rows.lower - shift.real - slack, rows.upper - shift.real + slack)
        )
    if not blocks:
        return None
    matrices, lowers, uppers = zip(*blocks, strict=True)
    matrix = sp.vstack(matrices, format="csr")
    return StatedRows(matrix, np.concatenate(lowers), np.concatenate(uppers))


def _code(domain: Domain, intervals: bool) -> Code:
    if isinstance(domain, Spaced):
        # Counting from a far end would leave large terms that cancel.
        zero = min(max(round(-domain.start / domain.step), 0), domain.last)
        return Code(
            domain.start + zero * domain.step, (domain.step,), (Integer(-zero, domain.last - zero),)
        )
    if isinstance(domain, Integer | Real) or (is_listed(domain) and not intervals):
        return Code(0, (1,), (domain,))
    first, last = domain[0], domain[-1]
    if (
        is_listed(domain)
        and first % 1 == 0
        and domain == tuple(first + k for k in range(len(domain)))
    ):
        return Code(0, (1,), (Integer(first, last),))
    whole: Callable[[int], Domain] = (
        (lambda top: Integer(0, top))
        if intervals
        else lambda top: tuple(map(float, range(top + 1)))
    )
    if grid := _grid(np.array(domain) * 1.0):
        return Code(grid[0], grid[1], tuple(map(whole, grid[2])))
    steps = tuple(level - first for level in domain[1:])
    return Code(first, steps, (whole(1),) * len(steps), exclusive=True)


def _grid(levels: Array) -> tuple[complex, tuple[complex, ...], list[int]] | None:
    """A corner, and the step and the last index along each side, if the levels fill a rectangle."""
    if len(levels) == 1:
        return levels[0], (1,), [0]
    apart = levels[1:] - levels[0]
    axis = apart[abs(apart).argmin()]
    turned, noise = (levels - levels[0]) / axis, OFF_GRID * abs(levels).max() / abs(axis)
    start, steps, tops, places = levels[0], [], [], np.zeros(len(levels))
    for side, along in ((axis, turned.real), (axis * 1j, turned.imag)):
        top = int((np.diff(np.sort(along)) > 1e-6).sum())
        if top:
            step = np.ptp(along) / top
            index = np.rint((along - along.min()) / step)
            if abs(along - along.min() - step * index).max() > noise * (top + 1):
                return None
            start, places = start + side * along.min(), places * (top + 1) + index
            steps.append(side * step)
            tops.append(top)
    filled = len(set(places)) == len(levels) == np.prod(np.add(tops, 1))
    return (start, tuple(steps), tops) if filled else None


def in_levels(model: Model, scale: Floats, offset: Floats) -> Model:
    """The model in z, for x = offset + scale·z."""
    import scipy.sparse as sp

    T = sp.diags_array(scale, format="csc")
    return _restated(model, model.domains, offset, T, np.zeros(len(scale), bool))
