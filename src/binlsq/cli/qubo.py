"""`binlsq qubo`."""

import itertools
from typing import Any

import binlsq
from binlsq.cli import report
from binlsq.cli.console import Exit
from binlsq.cli.options import Output, given
from binlsq.cli.outputs import (
    Answer,
    attempt,
    check_outputs,
    deliver,
    exit_code,
    fields_of,
    point_table,
)
from binlsq.cli.progress import watching
from binlsq.files.qubo_files import read_qubo


def run_qubo(file: str, format: str | None, search: dict[str, Any], output: Output) -> Exit:
    check_outputs(output, [file])
    Q, cut, names, notes = read_qubo(file, format and format.lower())
    if cut:  # The two sides are interchangeable, so one vertex is held.
        search = search | {"values": [(0,)] + [(0, 1)] * (Q.shape[0] - 1)}
    with watching(live="verbose" not in search) as callback:
        result, interrupted = attempt(binlsq.solve_qubo, Q, **search, **given(callback=callback))
    scores = [f"Objective = {result.objective:.15g}"] + [f"Cut = {0 - result.objective:.15g}"] * cut
    rows = report.preview(report.point(result.x, names), output.path)
    fields = fields_of(result, names) | given(cut=0 - result.objective if cut else None)
    deliver(
        Answer(
            itertools.chain(rows, scores, report.proof(result)),
            fields,
            point_table(result.x, names),
        ),
        output,
        notes,
    )
    return exit_code(result.x is not None, interrupted)
