"""binlsq as a cvxpy solver, for mixed-integer least squares and quadratic programs."""

from importlib.metadata import version
from typing import Any

import numpy as np

from binlsq.adapters.quadratic_program import QuadraticProgram, as_least_squares
from binlsq.api.solve import solve
from binlsq.errors import InputError, require

cvxpy = require("cvxpy", "cvxpy", "binlsq.adapters.cvxpy")
_solvers = require(
    "cvxpy.reductions.solvers.qp_solvers.qp_solver", "cvxpy", "binlsq.adapters.cvxpy"
)
_solution = require("cvxpy.reductions.solution", "cvxpy", "binlsq.adapters.cvxpy")
settings = cvxpy.settings

_STATUSES = {
    "optimal": settings.OPTIMAL,
    "feasible": settings.USER_LIMIT,
    "infeasible": settings.INFEASIBLE,
}
_OPTIONS = {
    "method",
    "width",
    "time_limit",
    "node_limit",
    "gap",
    "workers",
    "executor",
    "seed",
    "callback",
}


class Solver(_solvers.QpSolver):  # type: ignore[name-defined]
    """Use as `problem.solve(solver=Solver(), time_limit=10)`, with the options of `binlsq.solve`.

    A point without a proof has the status `user_limit`. `problem.solver_stats.extra_stats` is
    binlsq's `Result`, whose objective may differ from cvxpy's by a constant. There are no duals.
    """

    MIP_CAPABLE = BOUNDED_VARIABLES = True

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self.options = options

    def name(self) -> str:
        return "BINLSQ"

    def import_solver(self) -> None:
        """It is this package, so it is imported already."""

    def cite(self, data: Any) -> str:
        return f"binlsq {version('binlsq')}"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse = super().apply(problem)
        n, binary = data["n_var"], np.array(data[settings.BOOL_IDX], int)
        low, high = (
            np.full(n, end) if data.get(key) is None else np.array(data[key], float)
            for key, end in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
        )
        low[binary], high[binary] = np.maximum(low[binary], 0), np.minimum(high[binary], 1)
        whole = np.isin(np.arange(n), [*binary, *data[settings.INT_IDX]])
        parts = (
            data[key]
            for key in (settings.P, settings.Q, settings.A, settings.B, settings.F, settings.G)
        )
        data[self.name()] = as_least_squares(QuadraticProgram._make([*parts, low, high, whole]))
        return data, inverse

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> Any:
        options = self.options | {
            name: own for name, own in solver_opts.items() if name != "use_quad_obj"
        }
        if unknown := options.keys() - _OPTIONS:
            raise cvxpy.SolverError(
                f"binlsq has no option {unknown.pop()!r}; it has {', '.join(sorted(_OPTIONS))}"
            )
        if (form := data[self.name()]) is None:
            return None, None
        try:
            return form, solve(form.A, form.b, **form.options, **options, verbose=verbose)
        except InputError as error:
            raise cvxpy.SolverError(f"binlsq cannot take this problem: {error}") from None

    def invert(self, solution: Any, inverse_data: dict[str, Any]) -> Any:
        form, result = solution
        if result is None:
            return _solution.failure_solution(settings.INFEASIBLE)
        status = _STATUSES.get(result.status, settings.SOLVER_ERROR)
        stats = {
            settings.SOLVE_TIME: result.seconds,
            settings.NUM_ITERS: result.nodes,
            settings.EXTRA_STATS: result,
        }
        if result.x is None:
            return _solution.failure_solution(status, stats)
        value = result.objective + form.constant + inverse_data[settings.OFFSET]
        return _solution.Solution(
            status, value, {inverse_data[self.VAR_ID]: form.T @ result.x + form.start}, None, stats
        )
