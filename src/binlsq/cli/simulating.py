"""`binlsq simulate`."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from binlsq.cli.console import Exit, note, printable
from binlsq.cli.inputs import cluster, parse_numbers, parse_snrs
from binlsq.cli.options import Link, Output, Trials, given
from binlsq.cli.outputs import Answer, attempt, check_outputs, deliver, exit_code, fields_of
from binlsq.cli.report import grid
from binlsq.errors import InputError
from binlsq.examples import paper
from binlsq.files import read_array
from binlsq.mimo import ErrorRates, simulate
from binlsq.mimo.channels import CHANNELS
from binlsq.runtime.terminal import counting

SNR_DEFINITION = "SNR is the signal power received at one antenna over its noise power."


def run_simulate(
    link: Link, trials: Trials, scheduler: str | None, output: Output, plot: str | None
) -> Exit:
    check_outputs(output, [path for path in (link.channel, trials.checkpoint) if path], plot)
    options = _link_keywords(link) | given(**asdict(trials))
    if trials.errors == 0:
        options["errors"] = None
    with cluster(scheduler) as executor, counting("Simulating") as move:
        callback = (lambda rates: move(rates.progress, 1)) if move else None
        rates, interrupted = attempt(simulate, **options, executor=executor, callback=callback)
    if interrupted and trials.checkpoint:
        note(f"The same command resumes from {trials.checkpoint}.")
    title = _title(link)
    deliver(Answer(_lines(rates, title), _fields(rates), rates.columns()), output)
    if plot:
        from binlsq.cli.plots import plot_rates

        plot_rates(plot, rates, printable(title))
    return exit_code(True, interrupted)


def _link_keywords(link: Link) -> dict[str, Any]:
    methods = ",".join(link.methods or ["exact"]).lower().replace(",", " ").split()
    text = link.correlation
    rho = None if text is None else parse_numbers(text, "--correlation", "one number")
    return given(
        snr_db=parse_snrs(link.snr),
        methods=methods,
        modulation=link.modulation and link.modulation.lower(),
        channel=None if link.channel is None else _channel(link.channel, link),
        antennas=link.antennas,
        streams=link.streams,
        correlation=rho[0] if rho and len(rho) == 1 else rho,
    )


def _channel(text: str, link: Link) -> Any:
    if text.lower() in CHANNELS:
        return text.lower()
    if text.lower() == "paper":
        return paper(2).A
    if text != "-" and not os.path.exists(text):
        raise InputError(
            f"--channel takes {', '.join(CHANNELS)}, paper or a file; no file is called {text!r}"
        )
    H = _read_channel(text)
    if H.ndim > 1 or H.size == 1:
        return H if H.ndim > 1 else H.reshape(1, 1)
    if 1 not in (link.antennas, link.streams):
        raise InputError(f"{text} is a vector: add --streams 1 (column) or --antennas 1 (row)")
    return H[None] if link.antennas == 1 else H[:, None]


def _read_channel(path: str) -> Any:
    """The variable H, or else the A of a problem's file."""
    try:
        return read_array(path, "H")
    except InputError:
        with contextlib.suppress(InputError):
            return read_array(path, "A")
        raise


def _title(link: Link) -> str:
    parts = [(link.modulation or "qpsk").upper(), f"channel {link.channel or 'rayleigh'}"]
    if link.antennas or link.streams:
        parts.append(f"{link.antennas or link.streams}x{link.streams or link.antennas}")
    if link.correlation:
        parts.append(f"correlation {link.correlation}")
    return ", ".join(parts)


def _lines(rates: ErrorRates, title: str) -> Iterator[str]:
    yield f"{title}. {SNR_DEFINITION}"
    table = rates.columns()
    headings = {"method": "method", "SNR (dB)": "snr_db", "trials": "trials"}
    columns: dict[str, Any] = {heading: table[name] for heading, name in headings.items()}
    for kind, rate in (("bit", "ber"), ("vector", "ver")):
        limits = zip(table[rate], table[f"{rate}_low"], table[f"{rate}_high"], strict=True)
        columns[f"{kind} error rate"] = [_with_interval(*each) for each in limits]
    yield from grid(columns)
    yield f"In brackets: {100 * rates.confidence:g}% confidence intervals."


def _with_interval(rate: float, low: float, high: float) -> str:
    return f"{rate:.2e} [{low:.2e}, {high:.2e}]" if rate >= 0 else "not measured"


def _fields(rates: ErrorRates) -> dict[str, Any]:
    """The record's fields, and each column of its table in the shape (methods, SNRs)."""
    own = fields_of(rates) | {"complete": rates.complete}
    derived = {name: column.reshape(rates.ber.shape) for name, column in rates.columns().items()}
    return own | {name: derived[name] for name in derived if name not in {*own, "method"}}
