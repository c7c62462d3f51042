"""The commands, their options and their help. This text is ASCII, which every terminal shows."""

from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import binlsq
from binlsq.cli.options import (
    BFile,
    File,
    Gap,
    Limits,
    Link,
    Method,
    MethodOption,
    Model,
    Output,
    Patience,
    Plot,
    Reading,
    Scheduler,
    Start,
    Table,
    TableReading,
    Trials,
    Verbose,
    Width,
    given,
    option,
    output,
    with_groups,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Importing Rich would double the time that --help takes.
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


class _Sectioned(TyperCommand):
    """Plain help with the options under headings, and examples that are never folded."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            title = getattr(parameter, "rich_help_panel", None) or usual
            if record := parameter.get_help_record(ctx):
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        examples = (self.epilog or "").splitlines()
        with formatter.section("Examples" if len(examples) > 1 else "Example"):
            formatter.write("".join(f"  binlsq {example}\n" for example in examples))


def command(*examples: str, **settings: bool) -> Callable[[Callable[..., int]], object]:
    register = app.command(cls=_Sectioned, epilog="\n".join(examples), context_settings=settings)
    return lambda function: register(with_groups(function))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"binlsq {binlsq.__version__}")
        raise typer.Exit


@app.callback(
    epilog="Example: binlsq solve problem.csv\n\n"
    "Exit codes: 0 an answer, 2 bad input, 3 no allowed x found, 130 interrupted."
)
def _binlsq(
    version: Annotated[
        bool, option(None, "Print the version.", "--version", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Binary least squares: find the 0/1 vector x that minimises |Ax - b|, and prove it."""


@command(
    "solve problem.csv",
    "solve A.mtx b.txt --ones 3 --time-limit 10 -o x.csv",
    "solve scan.mat --shape 8x8 --margins --plot scan.png",
)
def solve(
    file: File,
    b_file: BFile = None,
    *,
    method: MethodOption = Method.EXACT,
    limits: Limits,
    gap: Gap = None,
    width: Width = None,
    x0: Start = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
    model: Model,
    out: Output,
    margins: Annotated[
        bool, output(None, "Also say how sure each unknown is, and if x is unique.", "--margins")
    ] = False,
    plot: Plot = None,
    reading: Reading,
) -> int:
    """Find the best x, and say whether it is proved."""
    from binlsq.cli.inputs import Source
    from binlsq.cli.solving import Extras, run_solve

    search = given(
        method=method.value, gap=gap, width=width, verbose=verbose or None, **vars(limits)
    )
    source = Source(file, b_file, reading, model, x0)
    return run_solve(source, search, scheduler, out, Extras(margins, plot, model.shape))


@command("batch A.csv received.csv -o decoded.csv", "batch link.npz --values -1,1 --method dpbb")
def batch(
    file: File,
    b_file: BFile = None,
    *,
    method: MethodOption = Method.EXACT,
    limits: Limits,
    gap: Gap = None,
    width: Width = None,
    scheduler: Scheduler = None,
    model: Model,
    out: Output,
    reading: Reading,
) -> int:
    """Solve for many b at once.

    Limits apply to each problem.
    """
    from binlsq.cli.inputs import Source
    from binlsq.cli.solving import run_batch

    search = given(method=method.value, gap=gap, width=width, **vars(limits))
    return run_batch(Source(file, b_file, reading, model), search, scheduler, out)


@command("solutions problem.csv -k 5", "solutions amounts.csv --max-sse 0 -o ties.csv")
def solutions(
    file: File,
    b_file: BFile = None,
    *,
    k: Annotated[
        int | None, option("K", "The K best. Default: 10, without --max-sse.", "-k", "--k", min=1)
    ] = None,
    max_sse: Annotated[float | None, option("SSE", "Every x with at most this SSE.", min=0)] = None,
    limits: Limits,
    model: Model,
    out: Output,
    reading: Reading,
) -> int:
    """List the best x in order, ties included."""
    from binlsq.cli.inputs import Source
    from binlsq.cli.ranking import run_solutions

    search = given(k=10 if k is None and max_sse is None else k, max_sse=max_sse, **vars(limits))
    return run_solutions(Source(file, b_file, reading, model), search, out)


@command("margins problem.csv", "margins scan.mat --shape 8x8 --plot sure.png")
def margins(
    file: File,
    b_file: BFile = None,
    *,
    limits: Limits,
    model: Model,
    out: Output,
    plot: Plot = None,
    reading: Reading,
) -> int:
    """Say how sure each unknown is, and whether x is unique.

    A margin is the least rise of the objective if that unknown differs. Zero means undetermined.
    """
    from binlsq.cli.inputs import Source
    from binlsq.cli.ranking import run_margins

    source = Source(file, b_file, reading, model)
    return run_margins(source, given(**vars(limits)), out, plot, model.shape)


@command(
    "match ledger.csv 3522.60",
    "match ledger.xlsx payments.csv --column Amount --within 0.05 -o matched.csv",
    ignore_unknown_options=True,  # A total may be negative.
)
def match(
    file: Table,
    totals: Annotated[
        list[str],
        typer.Argument(metavar="TOTAL...", help="Amounts, or a file of them.", show_default=False),
    ],
    *,
    column: Annotated[
        str | None, option("NAME", "The column of amounts, if several could be.")
    ] = None,
    within: Annotated[
        str, option("AMOUNT", "How far a sum may be from its total. Default: 0.")
    ] = "0",
    patience: Patience,
    out: Output,
    reading: TableReading,
) -> int:
    """Find the rows whose amounts make up each total."""
    from binlsq.cli.doors import run_match

    return run_match(
        file, totals, column, within, given(**vars(reading)), given(**vars(patience)), out
    )


@command(
    "split pupils.csv --groups 10 -o classes.csv",
    "split patients.xlsx --groups 30,30,60 --ignore site",
)
def split(
    file: Table,
    *,
    groups: Annotated[
        str, option("K", "How many groups, or their sizes: 4 or 30,30,40.", "--groups", "-k")
    ],
    ignore: Annotated[
        list[str] | None, option("COLUMN", "Leave this column alone. May be repeated.")
    ] = None,
    patience: Patience,
    out: Output,
    reading: TableReading,
) -> int:
    """Deal the rows into groups that are level in every column."""
    from binlsq.cli.doors import run_split

    return run_split(
        file, groups, ignore or [], given(**vars(reading)), given(**vars(patience)), out
    )


@command("qubo problem.qubo", "qubo graph.mc --time-limit 60 -o x.csv")
def qubo(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A qbsolv, Biq Mac or rudy file, or a square matrix in any format.",
            show_default=False,
        ),
    ],
    *,
    format: Annotated[
        str | None, option("NAME", "qbsolv, biqmac or rudy, if it is misjudged.")
    ] = None,
    method: MethodOption = Method.EXACT,
    limits: Limits,
    gap: Gap = None,
    verbose: Verbose = False,
    out: Output,
) -> int:
    """Minimise x @ Q @ x, or find a graph's maximum cut."""
    from binlsq.cli.qubo import run_qubo

    return run_qubo(
        file,
        format,
        given(method=method.value, gap=gap, verbose=verbose or None, **vars(limits)),
        out,
    )


@command("precompile")
def precompile(
    *,
    workers: Annotated[
        int | None, option("N", "Processes. Default: every usable core.", min=1)
    ] = None,
) -> int:
    """Compile every kernel now, so that no later run waits."""
    from binlsq.cli.console import say

    binlsq.precompile(workers)
    say(["Every kernel is compiled."])
    return 0


@command("trace problem.csv", "trace problem.csv --digits 100 --show 30")
def trace(
    file: File,
    b_file: BFile = None,
    *,
    digits: Annotated[
        int | None, option("N", "Compute with N decimal digits, and read text exactly.", min=1)
    ] = None,
    show: Annotated[int, option("N", "Digits to show in the tables. Default: 5.", min=1)] = 5,
    out: Output,
    reading: Reading,
) -> int:
    """Show the paper's method step by step, with its tables."""
    from binlsq.cli.inputs import Source
    from binlsq.cli.tracing import run_trace

    return run_trace(Source(file, b_file, reading, Model()), digits, show, out)


@command("export problem.csv --ones 2 -o problem.lp")
def export(
    file: File,
    b_file: BFile = None,
    *,
    path: Annotated[
        str | None, option("FILE", "The .lp file. Default: standard output.", "--output", "-o")
    ] = None,
    model: Model,
    reading: Reading,
) -> int:
    """Write the problem as an LP file, for another solver to check."""
    from binlsq.cli.exporting import run_export
    from binlsq.cli.inputs import Source

    return run_export(Source(file, b_file, reading, model), path)


@command(
    "simulate --antennas 4 --snr 0:4:16 --methods exact,dpbb,zf --plot rates.png",
    "simulate --channel paper --modulation bpsk --trials 1e8 --checkpoint run.json -o rates.csv",
)
def simulate(
    *, link: Link, trials: Trials, scheduler: Scheduler = None, out: Output, plot: Plot = None
) -> int:
    """Measure bit and vector error rates against SNR.

    Every method sees the same draws.
    """
    from binlsq.cli.simulating import run_simulate

    return run_simulate(link, trials, scheduler, out, plot)
