"""The options that several commands share, in groups."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

import typer


class Method(StrEnum):
    EXACT = "exact"
    HEURISTIC = "heuristic"
    BEAM = "beam"
    DPBB = "dpbb"
    PINV = "pinv"


def _panel(title: str | None) -> Callable[..., Any]:
    def option(metavar: str | None, text: str, *flags: str, **more: Any) -> Any:
        return typer.Option(
            *flags, metavar=metavar, help=text, rich_help_panel=title, show_default=False, **more
        )

    return option


option = _panel(None)
reading, problem, search, output = map(_panel, ("Reading", "Problem", "Search", "Output"))
link, sampling = map(_panel, ("Link", "Trials"))

File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="A and b, or A alone: text table, spreadsheet, Parquet, NumPy, MATLAB, Octave, "
        "Matrix Market or JSON. - is standard input.",
        show_default=False,
    ),
]
BFile = Annotated[
    str | None,
    typer.Argument(metavar="B_FILE", help="b, if it is not in FILE.", show_default=False),
]
MethodOption = Annotated[
    Method,
    search(
        "NAME",
        "exact (the default) proves its answer; heuristic only looks for a good x; dpbb is the "
        "paper's method, and beam widens it; pinv is the rounded pseudo-inverse.",
        "--method",
        "-m",
        case_sensitive=False,
    ),
]
Gap = Annotated[float | None, search("G", "Stop at this relative gap: 0.01 is 1%.", min=0)]
Width = Annotated[int | None, search("N", "Partial solutions that beam keeps. Default: 16.", min=1)]
Start = Annotated[str | None, search("LIST|FILE", "A point to start from, such as a saved answer.")]
Workers = Annotated[int | None, search("N", "Threads. Default: every usable core.", min=1)]
Seed = Annotated[int | None, search("N", "Seed of the random choices. Default: 0.", min=0)]
Scheduler = Annotated[str | None, search("ADDRESS", "Run on this Dask cluster: tcp://HOST:PORT.")]
Verbose = Annotated[bool, search(None, "Log the search on standard error.", "--verbose", "-v")]
Plot = Annotated[str | None, output("FILE", "Draw a picture: .png, .svg, .pdf or .jpg.")]
Table = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="A table: text, spreadsheet, Parquet, Feather or JSON. - is standard input.",
        show_default=False,
    ),
]


@dataclass(frozen=True)
class TableReading:
    """How to read a table of records."""

    sheet: Annotated[str | None, reading("NAME", "The spreadsheet's sheet.")] = None
    delimiter: Annotated[str | None, reading("CHAR", "What separates the cells.")] = None
    decimal: Annotated[str | None, reading("CHAR", "The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, reading("NAME", "The text's encoding, such as cp1252.")] = None
    header: Annotated[
        bool | None, reading(None, "Whether the first row is names.", "--header/--no-header")
    ] = None
    format: Annotated[str | None, reading("NAME", "The format, if it is not recognised.")] = None


@dataclass(frozen=True)
class Reading(TableReading):
    """How to read A and b: the keywords of `read_problem`."""

    target: Annotated[
        str | None, reading("COLUMN", "The column that is b. Default: b or y, else the last.")
    ] = None
    a_name: Annotated[str | None, reading("NAME", "The variable that is A.")] = None
    b_name: Annotated[str | None, reading("NAME", "The variable that is b.")] = None
    row_labels: Annotated[
        bool | None,
        reading(None, "Whether the first column is labels.", "--row-labels/--no-row-labels"),
    ] = None


@dataclass(frozen=True)
class Model:
    """What the problem is, besides A and b, as it was typed."""

    values: Annotated[
        str | None,
        problem(
            "LIST|FILE",
            "The levels: -1,1 or 1,1j,-1,-1j; integers: 0..3, 0.. or integer; real or real:0..1. "
            "For each unknown, '0,1;real' or a file with a row for each. Default: 0,1.",
        ),
    ] = None
    weights: Annotated[
        str | None, problem("LIST|FILE", "A weight for each equation, or a weight matrix.")
    ] = None
    covariance: Annotated[
        str | None,
        problem("LIST|FILE", "In place of weights: the noise's variances, or its matrix."),
    ] = None
    penalty: Annotated[str | None, problem("FILE", "A symmetric matrix P: adds x @ P @ x.")] = None
    smooth: Annotated[
        float | None,
        problem("W", "Adds W times the squared steps between neighbours in --shape.", min=0),
    ] = None
    shape: Annotated[
        str | None,
        problem("RxC", "x is an image, row by row, such as 8x8; or a volume, such as 4x8x8."),
    ] = None
    cost: Annotated[
        str | None, problem("LIST|FILE", "Adds cost @ x: one number for each unknown, or for all.")
    ] = None
    ones: Annotated[str | None, problem("K", "How many unknowns are 1: 3, 2..5, ..5 or 2..")] = None
    constraints: Annotated[
        list[str] | None,
        problem(
            "TEXT|FILE",
            "Such as 'x1 + 2 x3 <= 2; x4..x9 = 1', with the columns' names if they have any. "
            "May be repeated.",
            "--constraints",
            "--constraint",
        ),
    ] = None


@dataclass(frozen=True)
class Patience:
    """The keywords of `match` and `split` that steer their searches."""

    time_limit: Annotated[
        float | None,
        search(
            "SECONDS",
            "Stop after this long. Default: 20 to match, 3 to split.",
            "--time-limit",
            "-t",
            min=0,
        ),
    ] = None
    workers: Workers = None
    seed: Seed = None


@dataclass(frozen=True)
class Limits:
    """The keywords that every search takes."""

    time_limit: Annotated[
        float | None, search("SECONDS", "Stop after this long.", "--time-limit", "-t", min=0)
    ] = None
    node_limit: Annotated[int | None, search("N", "Stop after this many nodes.", min=0)] = None
    workers: Workers = None
    seed: Seed = None


def _count(text: str) -> int:
    """A whole number, which may be written as 1e8."""
    try:
        if float(text).is_integer() and float(text) >= 0:
            return int(float(text))
    except ValueError:
        pass
    raise typer.BadParameter(f"{text!r} is not a count, such as 1000 or 1e8")


@dataclass(frozen=True)
class Link:
    """What `simulate` sends and receives, as it was typed."""

    snr: Annotated[
        str,
        link(
            "DB",
            "Signal power received at one antenna over its noise power, in dB: 0,5,10 or "
            "FIRST:STEP:LAST. Default: 0:4:20.",
        ),
    ] = "0:4:20"
    methods: Annotated[
        list[str] | None,
        link(
            "LIST",
            "Some of exact, heuristic, beam, dpbb, zf, mmse. Default: exact.",
            "--methods",
            "--method",
            "-m",
        ),
    ] = None
    modulation: Annotated[
        str | None, link("NAME", "bpsk, qpsk (the default), qam16, qam64 or qam256.")
    ] = None
    channel: Annotated[
        str | None,
        link(
            "NAME|FILE",
            "rayleigh (the default), gaussian, paper (the matrix of its Example 2), or a file with "
            "a matrix or a stack of them.",
        ),
    ] = None
    antennas: Annotated[int | None, link("M", "At the receiver. Default: K, or 1.", min=1)] = None
    streams: Annotated[int | None, link("K", "Sent at once. Default: M, or 1.", min=1)] = None
    correlation: Annotated[
        str | None, link("R[,T]", "Of neighbouring antennas: at both ends, or at each.")
    ] = None


@dataclass(frozen=True)
class Trials:
    """The keywords of `simulate` that say how its trials are run."""

    errors: Annotated[
        int | None,
        sampling("N", "End a point at N wrong vectors; 0 never does. Default: 200.", parser=_count),
    ] = None
    trials: Annotated[
        int | None, sampling("N", "End a point at N vectors. Default: 1e6.", parser=_count)
    ] = None
    confidence: Annotated[float | None, sampling("P", "Of the intervals. Default: 0.95.")] = None
    checkpoint: Annotated[
        str | None, sampling("FILE", "Save progress here, and resume from it.")
    ] = None
    workers: Workers = None
    seed: Seed = None


@dataclass(frozen=True)
class Output:
    """Where the answer goes."""

    json: Annotated[bool, output(None, "Print JSON in place of the report.", "--json")] = False
    path: Annotated[
        str | None, output("FILE", "Also save: .csv, .json, .npz or .mat.", "--output", "-o")
    ] = None


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set. The library has the defaults."""
    return {name: value for name, value in options.items() if value is not None}


def with_groups(command: Callable[..., int]) -> Callable[..., None]:
    """Show Typer each field of a dataclass parameter as an option, and exit with the result."""
    parameters = inspect.signature(command).parameters
    groups = {
        name: inspect.signature(parameters[name].annotation).parameters
        for name, parameter in parameters.items()
        if dataclasses.is_dataclass(parameter.annotation)
    }
    flat = [
        field.replace(kind=field.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for field in groups.get(name, {name: parameter}).values()
    ]

    @functools.wraps(command)
    def run(**options: Any) -> None:
        grouped = {
            name: parameters[name].annotation(**{field: options.pop(field) for field in fields})
            for name, fields in groups.items()
        }
        raise typer.Exit(int(command(**options, **grouped)))

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {field.name: field.annotation for field in flat}
    return run
