"""The pictures of `--plot`."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from binlsq.cli.console import printable
from binlsq.cli.progress import Moment
from binlsq.files import ProblemData, atomic_write
from binlsq.result import Margins, Result, Status
from binlsq.runtime.arrays import Array

if TYPE_CHECKING:
    from binlsq.mimo import ErrorRates

# Up to this many equations or unknowns get a marker or a bar each; more are drawn as a line.
MOST_MARKED = 200
# Up to this many unknowns are labelled, each with at most LONGEST_LABEL characters.
MOST_LABELLED = 40
LONGEST_LABEL = 16

_STYLE: Any = {
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
    "agg.path.chunksize": 10_000,
}
_VERDICTS = {
    Status.OPTIMAL: "proved optimal",
    Status.FEASIBLE: "not proved best",
    Status.INFEASIBLE: "No x meets the constraints",
    Status.UNKNOWN: "No allowed x was found",
}


@contextlib.contextmanager
def picture(path: str, width: float, height: float) -> Iterator[Figure]:
    """A figure that is saved when the block ends. It needs no display."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(width, height), dpi=110, layout="constrained")
        yield figure
        with atomic_write(path) as stream:
            figure.savefig(stream, format=Path(path).suffix[1:].lower())


def plot_answer(
    path: str,
    data: ProblemData,
    answer: Result | Margins,
    margins: Margins | None,
    shape: tuple[int, int] | None,
    history: Sequence[Moment] | None = None,
) -> None:
    """On the left the fit and the residual, on the right x and its margins, and the search."""
    left, right = ["fit", "residual"], ["x"] if margins is None else ["x", "margins"]
    if isinstance(answer, Result):
        (left if shape or margins else right).append("search")
    rows = [[side[row * len(side) // 6] for side in (left, right)] for row in range(6)]
    with picture(path, 11, 7) as figure:
        if answer.x is None:
            figure.suptitle(_VERDICTS[answer.status])
            _draw_equations(figure.subplots(), "b", data.b)
            return
        axes = figure.subplot_mosaic(rows, width_ratios=(5, 4))  # type: ignore[arg-type]
        figure.suptitle(f"SSE {answer.sse:.6g}, {_VERDICTS[answer.status]}{_uniqueness(margins)}")
        _draw_fit(axes["fit"], axes["residual"], data.b, (data.A * 1.0) @ answer.x)
        if isinstance(answer, Result):
            _draw_search(axes["search"], answer, history or ())
        title, x = (
            ("angle of x", np.angle(answer.x)) if np.iscomplexobj(answer.x) else ("x", answer.x)
        )
        _draw_unknowns(axes["x"], title, x, data.names, shape, "gray")
        if margins is not None:
            _draw_margins(axes["margins"], margins, data.names, shape)


def plot_rates(path: str, rates: "ErrorRates", title: str) -> None:
    """Both error rates on a logarithmic axis. A point without errors shows its upper limit."""
    order = np.argsort(rates.snr_db)
    snr = rates.snr_db[order]
    curves = {
        "Bit error rate": (rates.ber, *rates.ber_interval),
        "Vector error rate": (rates.ver, *rates.ver_interval),
    }
    with picture(path, 10, 4.6) as figure:
        figure.suptitle(title, parse_math=False)
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (name, curve) in zip(panels, curves.items(), strict=True):
            for i, method in enumerate(rates.methods):
                rate, low, high = (values[i, order] for values in curve)
                seen, colour = np.where(rate > 0, rate, np.nan), f"C{i}"
                bars = np.maximum([seen - low, high - seen], 0)
                axes.errorbar(snr, seen, bars, fmt="o-", markersize=4, color=colour, label=method)
                axes.plot(snr[rate == 0], high[rate == 0], "v", color=colour, fillstyle="none")
            axes.set(title=name, xlabel="SNR (dB)", yscale="log")
            axes.grid(color="0.9")
        # The interval around one error reaches down for decades, and would flatten the curves.
        least = np.where(rates.ber > 0, rates.ber, rates.ber_interval.high).min()
        panels[0].set_ylim(least / 5, 1.2)
        key = f"Bars: {100 * rates.confidence:g}% intervals."
        if (rates.ver == 0).any():
            key += " Triangles: the upper limit where no error was seen."
        figure.supxlabel(key, fontsize="small")
        panels[0].legend(frameon=False)


def _uniqueness(margins: Margins | None) -> str:
    if margins is None or not margins.complete:
        return ""
    return ", unique" if margins.unique else ", not unique"


def _draw_equations(axes: Any, label: str, values: Array, **style: Any) -> None:
    few = len(values) <= MOST_MARKED
    axes.set_xlabel("equation")
    if np.iscomplexobj(values):
        values = np.concatenate([values.real, values.imag])
        axes.set_xlabel("equation (real parts, then imaginary parts)")
    marks = {"marker": "o", "linestyle": "none", "markersize": 4} if few else {"linewidth": 0.6}
    axes.plot(np.arange(1, len(values) + 1), values, label=label, **marks | style)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_fit(fit: Any, residual: Any, b: Array, fitted: Array) -> None:
    kind = np.result_type(b, fitted, float)
    b, fitted = b.astype(kind), fitted.astype(kind)
    _draw_equations(fit, "b", b, color="0.6", markersize=7)
    _draw_equations(fit, "Ax", fitted, color="C0")
    fit.set_title("Fit")
    fit.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)
    residual.axhline(0, color="0.8", linewidth=0.8)
    _draw_equations(residual, "residual", b - fitted, color="C3")
    residual.set_title("Residual, b − Ax")


def _draw_search(axes: Any, result: Result, history: Sequence[Moment]) -> None:
    moments = np.array([*history, (result.seconds, result.objective, result.lower_bound)])
    moments[~np.isfinite(moments)] = np.nan
    seconds, best, bound = moments.T
    style = {"where": "post", "marker": "o", "markevery": [-1]}
    axes.step(seconds, best, label="best found", markersize=6, **style)
    axes.step(seconds, bound, label="lower bound", markersize=3, **style)
    # The first points are often so bad that they would flatten the rest.
    lowest = np.fmin.reduce(moments[:, 1:], axis=None)
    reach = 3 * (result.objective - lowest)
    if reach > 0 and np.fmax.reduce(best) > lowest + reach:
        axes.set_ylim(lowest - reach / 20, lowest + reach)
    axes.set_xlim(0, 1.05 * result.seconds)
    axes.set(title="Search", xlabel="seconds")
    axes.set_ylabel("SSE" if result.sse == result.objective else "objective")
    axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0)


def _draw_margins(
    axes: Any, margins: Margins, names: list[str] | None, shape: tuple[int, int] | None
) -> None:
    title = "Margins" if margins.complete else "Upper bounds on the margins"
    margin = margins.margin
    finite = np.where(margin < 1e300, margin, np.nan)  # Beyond that an axis overflows.
    _draw_unknowns(axes, title, finite, names, shape, "viridis")
    for chosen, label, marker, color in (
        (margin == 0, "undetermined", "x", "red"),
        (np.isinf(margin), "cannot differ" if margins.complete else "no bound", "^", "black"),
    ):
        index = np.flatnonzero(chosen)
        if index.size:
            place = (index + 1, 0 * index) if shape is None else np.divmod(index, shape[1])[::-1]
            axes.plot(*place, marker, color=color, label=label, clip_on=False, zorder=3)
            axes.legend(ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.25), frameon=False)


def _draw_unknowns(
    axes: Any,
    title: str,
    values: Array,
    names: list[str] | None,
    shape: tuple[int, int] | None,
    colours: str,
) -> None:
    axes.set_title(title)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    levels = MaxNLocator("auto", integer=values.dtype.kind == "i")
    if shape is not None:
        image = axes.imshow(values.reshape(shape), cmap=colours)
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1)), ticks=levels)
        return
    positions = np.arange(1, len(values) + 1)
    if len(values) <= MOST_MARKED:
        axes.vlines(positions, 0, values, color="C0", linewidth=1)
        axes.plot(positions, values, "o", color="C0", markersize=4)
    else:
        axes.step(positions, values, where="mid", linewidth=0.6)
    axes.yaxis.set_major_locator(levels)
    if names is None or len(names) > MOST_LABELLED:
        axes.set_xlabel("unknown")
    else:
        labels = [_shortened(printable(name)) for name in names]
        axes.set_xticks(positions, labels, rotation=90, parse_math=False, fontsize="small")


def _shortened(name: str) -> str:
    return name if len(name) <= LONGEST_LABEL else name[: LONGEST_LABEL - 1] + "…"
