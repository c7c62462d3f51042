"""CPLEX and Gurobi on a job with any levels, costs and constraints, each on one thread.

Each is given the job in two forms: with the squares multiplied out, and with a real unknown for
each residual. Only the solver's own call is timed.
"""

import importlib.util
import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from peers import GAP, Answer, Refused


class Model(NamedTuple):
    """Minimise zᵀQz + c·z + constant, with z = (x − low) / step followed by any residuals."""

    Q: sp.csr_array
    c: np.ndarray
    constant: float
    rows: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray
    top: np.ndarray  # Of the whole numbers in z, which start from 0.


def rows_of(job) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    n, given = job.A.shape[1], job.options.get("constraints", [])
    blocks = [(sp.csr_array((0, n)), [], [])]
    for one in given if isinstance(given, list) else [given]:
        blocks.append((sp.csr_array(one.A), one.lb, one.ub))
    if "ones" in job.options:
        blocks.append((sp.csr_array(np.ones((1, n))), *[[job.options["ones"]]] * 2))
    matrices, lowers, uppers = zip(*blocks, strict=True)
    return sp.vstack(matrices, format="csr"), np.concatenate(lowers), np.concatenate(uppers)


def objective(job, x) -> float:
    if x is None:
        return np.inf
    cost = job.options.get("cost", np.zeros(len(x)))
    return float(np.sum((job.A @ x - job.b) ** 2) + cost @ x)


def model_of(job, residuals: bool) -> Model:
    levels, (m, n) = list(job.options.get("values", (0, 1))), job.A.shape
    low, step, top = np.full(n, levels[0]), levels[1] - levels[0], np.full(n, len(levels) - 1.0)
    rows, lower, upper = rows_of(job)
    rows, lower, upper = rows * step, lower - rows @ low, upper - rows @ low
    A, b, cost = sp.csr_array(job.A) * step, job.b - job.A @ low, job.options.get("cost", 0 * low)
    if not residuals:
        Q, c = sp.csr_array(A.T @ A), cost * step - 2 * A.T @ b
        return Model(Q, c, b @ b + cost @ low, rows, lower, upper, top)
    Q = sp.diags_array(np.r_[np.zeros(n), np.ones(m)], format="csr")
    Q.eliminate_zeros()
    rows = sp.block_array([[rows, None], [A, -sp.eye_array(m)]], format="csr")
    c = np.r_[cost * step, np.zeros(m)]
    return Model(Q, c, cost @ low, rows, np.r_[lower, b], np.r_[upper, b], top)


def cplex(model: Model, time_limit: float) -> Answer:
    import cplex

    def lines(matrix):
        spans = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
        return [
            [matrix.indices[i:j].tolist(), matrix.data[i:j].astype(float).tolist()]
            for i, j in spans
        ]

    n, free = len(model.top), len(model.c) - len(model.top)
    with cplex.Cplex() as solver:
        for stream in ("log", "results", "warning", "error"):
            getattr(solver, f"set_{stream}_stream")(None)
        solver.parameters.threads.set(1)
        solver.parameters.timelimit.set(time_limit)
        solver.parameters.mip.tolerances.mipgap.set(GAP)
        solver.variables.add(
            obj=model.c.astype(float).tolist(),
            lb=[0.0] * n + [-cplex.infinity] * free,
            ub=model.top.tolist() + [cplex.infinity] * free,
            types=("B" if model.top[0] == 1 else "I") * n + "C" * free,
        )
        solver.objective.set_quadratic(lines(2 * model.Q))
        solver.objective.set_offset(float(model.constant))
        equal = model.lower == model.upper
        for sense, limits, kept in (
            ("E", model.lower, equal),
            ("G", model.lower, ~equal & np.isfinite(model.lower)),
            ("L", model.upper, ~equal & np.isfinite(model.upper)),
        ):
            if kept.any():
                own = lines(model.rows[np.flatnonzero(kept)])
                solver.linear_constraints.add(own, sense * len(own), limits[kept].tolist())
        start = time.perf_counter()
        try:
            solver.solve()
        except cplex.exceptions.CplexSolverError as error:
            raise Refused(str(error)) from error
        seconds, solution = time.perf_counter() - start, solver.solution
        z = np.rint(solution.get_values()[:n]) if solution.is_primal_feasible() else None
        closed = (solution.status.MIP_optimal, solution.status.optimal_tolerance)
        return Answer(z, solution.get_status() in closed, seconds)


def gurobi(model: Model, time_limit: float) -> Answer:
    import gurobipy

    n, free = len(model.top), np.full(len(model.c) - len(model.top), np.inf)
    settings = {"OutputFlag": 0, "Threads": 1, "TimeLimit": time_limit, "MIPGap": GAP}
    try:
        with gurobipy.Env(params=settings) as env, gurobipy.Model(env=env) as solver:
            kinds = ["B" if model.top[0] == 1 else "I"] * n + ["C"] * len(free)
            low, high = np.r_[np.zeros(n), -free], np.r_[model.top, free]
            z = solver.addMVar(len(kinds), low, high, vtype=kinds)
            solver.setMObjective(model.Q, model.c, float(model.constant), z, z, z)
            equal = model.lower == model.upper
            for sense, limits, kept in (
                ("=", model.lower, equal),
                (">", model.lower, ~equal & np.isfinite(model.lower)),
                ("<", model.upper, ~equal & np.isfinite(model.upper)),
            ):
                if kept.any():
                    solver.addMConstr(model.rows[np.flatnonzero(kept)], z, sense, limits[kept])
            solver.update()
            start = time.perf_counter()
            solver.optimize()
            seconds = time.perf_counter() - start
            found = np.rint(z.X[:n]) if solver.SolCount else None
            return Answer(found, solver.Status == gurobipy.GRB.OPTIMAL, seconds)
    except gurobipy.GurobiError as error:
        raise Refused(str(error)) from error


class Outcome(NamedTuple):
    objective: float
    proved: bool
    seconds: float
    name: str


def best_peer(job, time_limit: float) -> Outcome | None:
    """The quickest proof, or else the best objective. None if no peer takes the job."""
    levels, outcomes = list(job.options.get("values", (0, 1))), []
    for residuals in (True, False):
        for name, package, call in (("Gurobi", "gurobipy", gurobi), ("CPLEX", "cplex", cplex)):
            if importlib.util.find_spec(package) is None:
                continue
            try:  # After a proof, the others need only the time to beat it.
                limit = min([time_limit, *(1.2 * o.seconds for o in outcomes if o.proved)])
                z, proved, seconds = call(model_of(job, residuals), limit)
            except Refused:
                continue
            x = None if z is None else levels[0] + (levels[1] - levels[0]) * z
            outcomes.append(Outcome(objective(job, x), proved, seconds, name))
    return min(
        outcomes, key=lambda o: (not o.proved, o.seconds if o.proved else o.objective), default=None
    )
