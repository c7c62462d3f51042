"""The detectors. Each answers a block of problems, one real axis of each symbol at a time.

An answer is the index of each axis's level, (N, K·axes), or if the request is for soft output
the LLRs of each axis's bits, (N, K·axes, bits on one axis).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.heuristics.beam.recursion import Recursion, listed_grid
from binlsq.heuristics.beam.single import WIDTH
from binlsq.mimo.constellations import Constellation
from binlsq.mimo.equalise import Gaussians, linear_evidence
from binlsq.mimo.link import Block
from binlsq.mimo.propagation import propagate
from binlsq.mimo.real import real_system
from binlsq.model.problem import Stack
from binlsq.paper.rounding import RankError, decide, factors_for
from binlsq.runtime.arrays import Array, Floats
from binlsq.runtime.parallel.pool import stop_if_abandoned
from binlsq.search.solution_pool import Questions
from binlsq.solver.stack import search_stack


class Request(NamedTuple):
    symbols: Constellation
    clip: float | None  # None asks for hard decisions. LLRs beyond it need not be exact.
    width: int = WIDTH


def exact(block: Block, request: Request) -> Array:
    """The most probable vector. A bit's LLR is how far the objective rises if it is flipped."""
    symbols = request.symbols
    A, b = real_system(block, symbols.axes)
    n, (count, depth) = A.shape[2], symbols.level_labels.shape
    levels, counts = np.tile(symbols.levels, (n, 1)), np.full(n, count)
    stack = Stack(A, b, levels, counts, _prices(block, symbols))
    if request.clip is None:
        return search_stack(stack).choice
    masks = 1 << np.arange(depth)[::-1]
    labels = np.tile(symbols.level_labels @ masks, (n, 1))
    answers = search_stack(stack, Questions(labels, masks, request.clip))
    return answers.rise * (2.0 * symbols.level_labels - 1.0).take(answers.choice, axis=0)


def heuristic(block: Block, request: Request) -> Array:
    """Expectation propagation."""
    symbols = request.symbols
    prices = _prices(block, symbols)
    evidence = propagate(*real_system(block, symbols.axes), symbols.levels.copy(), prices)
    return _demap(evidence, prices, request)


def dpbb(block: Block, request: Request) -> Array:
    """The paper's method, stream by stream, in-phase before quadrature."""
    levels = request.symbols.levels
    A, b = real_system(block, request.symbols.axes)
    try:
        factors = factors_for("dpbb", A)
    except RankError as error:
        raise _dependent("dpbb", block, error.position) from None
    x = np.empty((len(b), A.shape[2]))
    decide(factors, b, np.tile(levels, (A.shape[2], 1)), x, np.empty(len(b)), np.empty(len(b)))
    return np.searchsorted(levels, x)


def beam(block: Block, request: Request) -> Array:
    """The K-best detector. An LLR is from its survivors, and infinite if they all agree."""
    symbols, soft = request.symbols, request.clip is not None
    (A, b), prices = real_system(block, symbols.axes), _prices(block, symbols)
    n, answers = A.shape[2], []
    levels, counts = np.tile(symbols.levels, (n, 1)), np.full(n, len(symbols.levels))
    together = len(A) == len(prices) == 1
    for i, own in enumerate([b] if together else b[:, None]):
        channel, unit = A[i % len(A)], max(float(abs(A[i % len(A)]).max()), 1e-130)
        grid = listed_grid(levels, counts, prices[i % len(prices)] / unit / unit)
        recursion = Recursion((channel / unit).T @ (channel / unit), grid, stop_if_abandoned)
        start = -recursion.centres(own / unit @ (channel / unit))
        found = recursion.search(
            start, np.ones((1, n)), request.width, stop_if_abandoned, request.width if soft else 1
        )
        choices, rises = found.choices.astype(np.int64), found.rises[:, :, None, None] * unit * unit
        if soft:
            bits = symbols.level_labels[choices]
            zero, one = (np.where(bits == bit, rises, np.inf).min(axis=1) for bit in (0, 1))
        answers.append(zero - one if soft else choices[:, 0])
    return np.concatenate(answers)


def zf(block: Block, request: Request) -> Array:
    """Zero forcing: the pseudo-inverse, then each stream alone."""
    evidence, singular = _equalise(block, request.symbols, 0.0)
    if singular >= 0:
        raise _dependent("zf", block, singular)
    return _demap(evidence, _prices(block, request.symbols), request)


def mmse(block: Block, request: Request) -> Array:
    """The unbiased linear MMSE equaliser, then each stream alone."""
    evidence, _ = _equalise(block, request.symbols, 1.0)
    return _demap(evidence, _prices(block, request.symbols), request)


METHODS: dict[str, Callable[[Block, Request], Array]] = {
    "exact": exact,
    "heuristic": heuristic,
    "beam": beam,
    "dpbb": dpbb,
    "mmse": mmse,
    "zf": zf,
}


def _equalise(block: Block, symbols: Constellation, weight: float) -> tuple[Gaussians, int]:
    """The textbook equalisers are complex even for BPSK, whose quadrature part is then dropped."""
    evidence, singular = linear_evidence(*real_system(block, 2), weight)
    return Gaussians(*(part[:, :: 2 // symbols.axes] for part in evidence)), singular


def _prices(block: Block, symbols: Constellation) -> Floats:
    if block.prior is None:
        return np.zeros((1, block.H.shape[2] * symbols.axes, len(symbols.levels)))
    return symbols.prices(block.prior)


def _demap(evidence: Gaussians, prices: Floats, request: Request) -> Array:
    """Answer from each axis's own evidence."""
    metrics = evidence.metrics(request.symbols.levels) + prices
    if request.clip is None:
        return metrics.argmin(axis=2)
    by_level = np.moveaxis(metrics, 2, 0)
    llrs = [
        by_level[ones == 0].min(axis=0) - by_level[ones == 1].min(axis=0)
        for ones in request.symbols.level_labels.T
    ]
    return np.stack(llrs, axis=2)


def _dependent(method: str, block: Block, problem: int) -> InputError:
    antennas, streams = block.H.shape[1:]
    cause = (
        f"H has more streams ({streams}) than antennas ({antennas})"
        if streams > antennas
        else f"H is rank-deficient in {block.name(problem)}"
    )
    return InputError(
        f'method "{method}" needs independent columns, but {cause}; '
        '"exact", "heuristic" and "mmse" take any channel'
    )
