"""A call's problem as the solver takes it, and the way back to the caller's terms."""

import math
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.model.checks import Model, as_problem, check_model, rescaled
from binlsq.model.domains import MOST_LEVELS, Domains, Integer, Real, Spaced
from binlsq.model.integers import Integers, integers_of
from binlsq.model.numeric import as_numbers, check_vector
from binlsq.model.problem import Problem
from binlsq.model.program import Program, whole_rows
from binlsq.presolve.penalty import factored
from binlsq.presolve.projection import Projection, absorbed, project
from binlsq.presolve.propagation import propagate, ranges_of
from binlsq.presolve.substitution import Substitution, substituted
from binlsq.runtime.arrays import EPS, Array, Bools, Floats
from binlsq.runtime.lazy import lazy

_NO_FLOOR = (
    "cost can lower the objective without end, or A does not determine the unknowns that it "
    "prices; give each Integer or Real that has a cost a low and a high"
)


class Points(NamedTuple):
    """Points as the caller sees them, one in each row."""

    x: Array
    sse: Floats
    objective: Floats


class Statement:
    """Presolves a model into `problem`, whose objective times unit² is the caller's.

    Attributes:
        given: A and b as they came, with any digits that floats have lost.
        plain: Whether `problem` has the model's own unknowns and equations.
    """

    def __init__(self, model: Model, given: tuple[Any, Any] | None = None) -> None:
        self.model, self.given = model, given or model[:2]
        self._substitution: Substitution | None = None
        self._projection: Projection | None = None
        self.plain = model.domains.listed and model.penalty is None
        self.problem = as_problem(model.whitened()) if self.plain else self._presolved(model)

    @classmethod
    def of(cls, A: Any, b: Any, **options: Any) -> "Statement":
        return cls(check_model(A, b, **options), (A, b))

    @lazy
    def real(self) -> Bools:
        domains = self.model.domains
        return domains.each([isinstance(own, Real) for own in domains.distinct])

    @property
    def keeps_sse(self) -> bool:
        """Whether the problem's squared error is the caller's, with nothing of the price in it."""
        return self.plain or (self.model.cost is None and self.model.penalty is None)

    @lazy
    def integers(self) -> Integers | None:
        """The data in exact arithmetic, if it is all integers."""
        return (
            integers_of(self.model, *self.given) if self.plain and not self.model.constant else None
        )

    @lazy
    def noise(self) -> float:
        """How far whitening's rounding moves a residual norm, in the problem's unit."""
        root, b = self.model.root, self.model.b
        if root is None or root.diagonal or root.inverse:
            return 0.0
        return len(b) * EPS * float(np.linalg.norm(abs(root.factor) @ abs(b))) / self.problem.unit

    def _presolved(self, model: Model) -> Problem:
        free = _free_reals(model)
        left = model.domains.of(~free).distinct if free.any() else model.domains.distinct
        intervals = any(isinstance(own, Integer | Real | Spaced) for own in left)
        if intervals or any(type(own) is tuple and type(own[0]) is complex for own in left):
            model, self._substitution = substituted(model, intervals)
            free = free if self._substitution is None else free[self._substitution.owner]
        model = factored(model.whitened())
        if free.any():
            model = self._projected(model, free)
        return _as_program(model) if intervals else as_problem(model)

    def _projected(self, model: Model, free: Bools) -> Model:
        cost, rows = np.zeros(len(free)) if model.cost is None else model.cost, model.rows
        found = self._projection = project(model.A, model.b, cost, free)
        if found is None:
            raise InputError(_NO_FLOOR)
        # Free unknowns are in no row. If they are all there is, one stays, at 0, to be solved for.
        kept, constant = np.flatnonzero(~free), model.constant + found.constant
        if not len(kept):
            rows = rows and rows._replace(matrix=rows.matrix[:, :1])
            one = Domains([(0.0,)], np.zeros(1, np.int64))
            return Model(np.zeros((len(found.b), 1)), found.b, one, rows=rows, constant=constant)
        return Model(
            found.A,
            found.b,
            model.domains.of(kept),
            cost=found.cost if found.cost.any() else None,
            rows=rows and rows._replace(matrix=rows.matrix[:, kept]),
            curvature=None if model.curvature is None else model.curvature[kept],
            constant=constant,
        )

    def points(self, choices: Array) -> Points:
        """The caller's x for each row of `choices`, with its scores from the caller's data."""
        problem, model = self.problem, self.model
        x: Array = problem.values(choices)
        if self._projection is not None:
            x = self._projection.restore(x[:, : self._projection.A.shape[1]])
        if self._substitution is not None:
            x = self._substitution.restore(x)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.plain:
                sse, price = problem.score(choices)
                sse, price = sse * problem.unit * problem.unit, price * problem.unit * problem.unit
            else:
                residual = model.A @ x.T - model.b[:, None]
                residual = residual if model.root is None else model.root.whiten(residual)
                sse = (abs(residual) ** 2).sum(axis=0)
                price = np.full(len(x), model.constant)
                if model.cost is not None:
                    price = price + x.real @ model.cost
                if model.penalty is not None:
                    price = price + ((x.conj() @ model.penalty) * x).real.sum(axis=1)
        return Points(self._typed(x), sse, sse + price)

    @property
    def x_type(self) -> type:
        return self.model.domains.x_type

    def _typed(self, x: Array) -> Array:
        integers = self.model.domains.integers
        if not integers or self.x_type in (np.float64, np.complex128):
            return x.astype(self.x_type)
        rows = [[integers.get(each, int(each[1])) for each in enumerate(row)] for row in x.tolist()]
        return np.array(rows, self.x_type).reshape(x.shape)

    def by_unknown(self, margins: Floats) -> Floats:
        """The margin of each of the caller's unknowns, from those of the problem's."""
        if self._projection is not None:
            own, margins = margins, np.zeros(len(self._projection.real))
            margins[~self._projection.real] = own[: self._projection.A.shape[1]]
        if self._substitution is not None:
            owner = self._substitution.owner
            margins = np.minimum.reduceat(margins, np.flatnonzero(np.diff(owner, prepend=-1)))
        return np.where(self.real, np.nan, margins)

    def choice_of(self, x0: Any, name: str = "x0") -> Array:
        """The point of the problem that x0 stands for, which must be allowed."""
        problem, n = self.problem, len(self.model.domains.which)
        given = x = check_vector(x0, name, n, "column of A", real=self.x_type is not np.complex128)
        if self.model.domains.integers:
            exact = {(i, whole): level for (i, level), whole in self.model.domains.integers.items()}
            pairs = enumerate(np.array(x0, object).ravel().tolist())
            given = x = np.array([exact.get(pair, x[pair[0]]) for pair in pairs])
        if self._substitution is not None:
            x = self._substitution.encode(x)
        if self._projection is not None:
            x = np.resize(x[~self._projection.real], problem.n)
        choice, scale = problem.nearest(x), problem.traits.reach if self.plain else 1.0
        found = as_numbers(self.points(choice[None]).x[0], name)
        wrong = (abs(found - given) > 1e-6 * scale) & ~self.real
        if wrong.any():
            i = wrong.argmax()
            raise InputError(f"{name}[{i}] is {given[i]:g}, which is not one of the values")
        if not problem.allows(choice):
            raise InputError(f"{name} does not meet the constraints")
        return choice


def _free_reals(model: Model) -> Bools:
    """The real unknowns that have no limit and are in no row."""
    free = model.domains.free_reals
    if model.rows is not None:
        free[model.rows.matrix.indices] = False
    return free


def _as_program(model: Model) -> Program:
    """The program for a whitened model whose domains are all intervals."""
    domains, n = model.domains, model.A.shape[1]
    intervals = [own for own in domains.distinct if isinstance(own, Integer | Real)]
    ends = domains.each([own.ends for own in intervals]).astype(float)
    real = domains.each([isinstance(own, Real) for own in intervals])
    b, slope, constant = model.b, np.zeros(n), model.constant
    rows = model.rows and whole_rows(*model.rows[:3], real, np.ones(n))
    if model.cost is not None and rows is not None and np.isinf(ends).any():
        # Rows often give a priced unknown the limit that it lacks, as in t ≥ x and t ≥ −x.
        ranges = ranges_of(
            Program(A=model.A, b=b, levels=ends, real=real, slope=slope, curvature=slope), rows
        )
        if propagate(ranges):
            ends = np.where(np.isinf(ends), np.column_stack([ranges.low, ranges.high]), ends)
    if model.cost is not None:
        b, slope, added = _with_highest_floor(model, ends)
        constant += added
    curvature = np.zeros(n) if model.curvature is None else model.curvature
    scaled = rescaled(Problem(model.A, b, np.ones((n, 1)), np.ones(n, np.int64), slope[:, None]))
    unit = scaled.unit
    return Program(
        A=scaled.A,
        b=scaled.b,
        levels=ends,
        rows=rows,
        unit=unit,
        real=real,
        slope=slope / unit / unit,
        curvature=curvature / unit / unit,
        constant=constant / unit / unit,
    )


def _with_highest_floor(model: Model, ends: Floats) -> tuple[Floats, Floats, float]:
    """b, the cost and a constant. The cost of wide ranges moves into b where that can be done.

    Tolerances grow with the objective's height above the least price, which a wide range lowers.
    """
    assert model.cost is not None
    spans, forms = ends[:, 1] - ends[:, 0], [(model.b, model.cost, 0.0)]
    for wide in (spans == math.inf, spans >= MOST_LEVELS):
        if wide.any() and (found := absorbed(model.A, model.b, model.cost, wide)) is not None:
            forms.append(found)
    floors = [
        added + cost @ np.where(cost > 0, ends[:, 0], np.where(cost < 0, ends[:, 1], 0))
        for _, cost, added in forms
    ]
    if max(floors) == -math.inf:
        raise InputError(_NO_FLOOR)
    return forms[int(np.argmax(floors))]
