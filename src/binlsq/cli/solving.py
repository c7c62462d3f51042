"""`binlsq solve` and `binlsq batch`."""

import itertools
from typing import Any, NamedTuple

import numpy as np

import binlsq
from binlsq.cli import report
from binlsq.cli.console import Exit, note
from binlsq.cli.edges import edge_hint
from binlsq.cli.inputs import Source, cluster, parse_shape
from binlsq.cli.options import Output, given
from binlsq.cli.outputs import (
    Answer,
    attempt,
    check_outputs,
    deliver,
    exit_code,
    fields_of,
    point_table,
    with_unknowns,
)
from binlsq.cli.progress import Moment, watching
from binlsq.errors import InputError
from binlsq.files import ProblemData
from binlsq.result import Margins, Result, Status
from binlsq.runtime.terminal import counting


class Extras(NamedTuple):
    """What `solve` can add to its answer."""

    margins: bool
    plot: str | None
    shape: str | None


def run_solve(
    source: Source, search: dict[str, Any], scheduler: str | None, output: Output, extras: Extras
) -> Exit:
    if extras.margins and (search["method"] != "exact" or search.get("gap")):
        raise InputError("--margins needs the proved optimum: use the default method and no --gap")
    check_outputs(output, source.paths, extras.plot)
    data = source.read(many=None)
    if np.ndim(data.b) > 1:
        if (
            extras.margins
            or extras.plot
            or (extras.shape and source.model.smooth is None)
            or source.x0
            or "verbose" in search
        ):
            raise InputError(
                "there are many b, and --plot, --shape, --margins, --x0 and --verbose are for one; "
                "`binlsq batch` solves them all"
            )
        return _solve_many(data, source, search, scheduler, output)
    shape = parse_shape(extras.shape, data.A.shape[-1])
    options = source.keywords(data) | search
    history: list[Moment] | None = [] if extras.plot else None
    with cluster(scheduler) as executor, watching(history, "verbose" not in search) as callback:
        # A callback turns off the library's shortcuts, which one solve would not repay compiling.
        hooks = given(executor=executor, callback=callback or (lambda result: False))
        result, interrupted = attempt(binlsq.solve, data.A, data.b, **options, **hooks)
    margins = None
    if extras.margins and not interrupted:
        margins, interrupted = _add_margins(data, options, result)
    hint = (
        [] if interrupted or search["method"] != "exact" else list(edge_hint(data, options, result))
    )
    answer = _answer(result, margins, data.names, shape, output.path)
    answer = answer._replace(report=itertools.chain(answer.report, hint))
    deliver(answer, output, data.notes + hint * output.json)
    if extras.plot:
        from binlsq.cli.plots import plot_answer

        plot_answer(extras.plot, data, result, margins, shape, history)
    return exit_code(result.x is not None, interrupted)


def _add_margins(
    data: ProblemData, options: dict[str, Any], result: Result
) -> tuple[Margins | None, bool]:
    """The margins, within what is left of the limits. Every optimal x has the same ones."""
    if result.status != Status.OPTIMAL:
        note("There are no margins, because no x was proved optimal.")
        return None, False
    options = {
        name: options[name] for name in options.keys() - {"method", "gap", "verbose", "width"}
    }
    options["x0"] = result.x
    for limit, spent in (("time_limit", result.seconds), ("node_limit", result.nodes)):
        if limit in options:
            options[limit] = max(options[limit] - spent, 0)
    try:
        with watching(title="Finding the margins"):
            margins, interrupted = attempt(binlsq.margins, data.A, data.b, **options)
    except KeyboardInterrupt:
        return None, True
    if margins.status != Status.OPTIMAL:
        note("There are no margins, because their search stopped too early.")
        return None, interrupted
    return margins, interrupted


def _answer(
    result: Result,
    margins: Margins | None,
    names: list[str] | None,
    shape: tuple[int, int] | None,
    saved_in: str | None,
) -> Answer:
    margin = None if margins is None else margins.margin
    fields = fields_of(result, names)
    lines = [
        report.preview(report.point(result.x, names, shape, margin), saved_in),
        report.verdict(result),
    ]
    if margins is not None:
        fields |= {"margin": margin, "complete": margins.complete, "unique": margins.unique}
        lines.append(report.uniqueness(margins, names))
    return Answer(itertools.chain(*lines), fields, point_table(result.x, names, margin))


def run_batch(
    source: Source, search: dict[str, Any], scheduler: str | None, output: Output
) -> Exit:
    check_outputs(output, source.paths)
    return _solve_many(source.read(many=True), source, search, scheduler, output)


def _solve_many(
    data: ProblemData, source: Source, search: dict[str, Any], scheduler: str | None, output: Output
) -> Exit:
    options = source.keywords(data) | search
    with cluster(scheduler) as executor, counting("Solving") as progress:
        hooks = given(executor=executor, progress=progress)
        batch, interrupted = attempt(binlsq.solve_batch, data.A, data.b, **options, **hooks)
    fields = fields_of(batch, data.names)
    # Tables have a row for each problem, whatever the shape of the stack.
    per_problem = ("status", "sse", "objective", "lower_bound", "gap", "nodes", "seconds")
    columns = {name: fields[name].ravel() for name in per_problem}
    flat = binlsq.BatchResult(
        batch.x.reshape(-1, batch.x.shape[-1]), method=batch.method, **columns
    )
    answered = (flat.status == Status.OPTIMAL) | (flat.status == Status.FEASIBLE)
    x = flat.x if answered.all() else np.where(answered[:, None], flat.x.astype(object), "")
    table = with_unknowns({"problem": np.arange(len(x))} | columns, x, data.names)
    rows = report.preview(report.batch_rows(flat, data.names), output.path)
    lines = itertools.chain(rows, report.batch_verdict(flat))
    deliver(Answer(lines, fields, table), output, data.notes)
    return exit_code(bool(answered.all()), interrupted)
