"""`detect`: checks the arguments, and runs a method over the batch block by block."""

import math
from typing import Any

import numpy as np

from binlsq.errors import InputError, Interrupted
from binlsq.heuristics.beam.single import WIDTH
from binlsq.mimo.constellations import check_name, constellation
from binlsq.mimo.link import Link, check_link
from binlsq.mimo.methods import METHODS, Request
from binlsq.runtime.arguments import check_amount, check_count
from binlsq.runtime.arrays import Array
from binlsq.runtime.parallel.pool import check_workers, open_pool, stop_if_abandoned

OUTPUTS = {"bits": np.int64, "symbols": np.complex128, "llr": np.float64}
# Numbers held for a block of problems. More spread Python's overhead; fewer stay in the cache.
BLOCK_NUMBERS = 2**19
# Below this many numbers, a block is not worth handing to another thread.
LEAST_SHARED_NUMBERS = 2**13


def detect(
    y: Any,
    H: Any,
    noise_var: Any,
    *,
    modulation: str,
    output: str = "bits",
    method: str = "exact",
    prior: Any = None,
    llr_clip: float | None = 20.0,
    width: int = WIDTH,
    workers: int | None = None,
) -> Array:
    """Recover the symbols s of K streams from y = Hs + noise at M antennas.

    Symbols have unit mean energy and the Gray labels of 3GPP TS 38.211. An LLR is
    ln P(1)/P(0), as in Sionna; MATLAB's have the opposite sign.

    Args:
        y: (..., M).
        H: (..., M, K). The leading axes of y and H broadcast. K may exceed M.
        noise_var: E|noise|² of the complex noise: a scalar, one for each problem (...), one for
            each antenna (..., M), or a covariance (..., M, M).
        modulation: "bpsk", "qpsk", "qam16", "qam64" or "qam256".
        output: "bits" (..., K, bits), "symbols" (..., K) as complex points, or "llr"
            (..., K, bits), the max-log values with the prior included.
        method: "exact" (the most probable vector, proved), "heuristic" (for sizes beyond
            proof), "beam" (K-best), "mmse", "zf", or "dpbb" (the paper's method; no LLRs and
            no prior).
        prior: LLRs known beforehand, which broadcast to (..., K, bits).
        llr_clip: The largest magnitude of an LLR; smaller is faster. None for no clipping.
        width: The survivors that "beam" keeps.
        workers: Threads; None is every usable core.

    Raises:
        InputError: An argument is unusable, or the method cannot take this channel.
        Interrupted: After Ctrl-C. Its `result` has zeros for the problems not reached.
    """
    symbols = constellation(modulation)
    check_name(output, "output", OUTPUTS)
    check_name(method, "method", METHODS)
    clip = math.inf if llr_clip is None else check_amount(llr_clip, "llr_clip")
    if clip == 0:
        raise InputError("llr_clip must be positive, or None for no clipping")
    workers = check_workers(workers)
    link = check_link(y, H, noise_var, prior, symbols.bits)
    if method == "dpbb" and (output == "llr" or prior is not None):
        refused = 'output="llr"' if output == "llr" else "prior"
        raise InputError(f'method "dpbb" makes hard decisions from y alone, and takes no {refused}')
    if check_count(width, "width", 1) != WIDTH and method != "beam":
        raise InputError(f'method "{method}" cannot use width; "beam" can')
    if method == "beam" and output == "llr" and clip == math.inf:
        raise InputError(
            'method "beam" needs an llr_clip, for the bits on which its survivors agree'
        )
    request = Request(symbols, clip if output == "llr" else None, int(width))
    own = link.H.shape[-1:] + (() if output == "symbols" else (symbols.bits,))
    result: Array = np.zeros((link.count, *own), OUTPUTS[output])

    def detect_span(span: range) -> None:
        stop_if_abandoned()
        answer, part = METHODS[method](link.block(span), request), result[span.start : span.stop]
        if output == "llr":
            np.clip(symbols.by_symbol(answer), -clip, clip, out=part)
        else:
            table = symbols.labels if output == "bits" else symbols.points
            table.take(symbols.indices(answer), axis=0, out=part, mode="clip")

    size = _block_size(link, len(symbols.levels), method, workers)
    spans = (range(link.count)[start : start + size] for start in range(0, link.count, size))
    try:
        with open_pool(workers if link.count > size else 1) as pool:
            for _ in pool.map(detect_span, spans):
                pass
    except KeyboardInterrupt:
        raise Interrupted(result.reshape(link.batch + own)) from None
    return result.reshape(link.batch + own)


def _block_size(link: Link, levels: int, method: str, workers: int) -> int:
    """Problems in a block: as many as fit, but few enough to give each thread several blocks."""
    antennas, streams = link.H.shape[-2:]
    channel = 4 * max(antennas, streams) * streams + math.prod(link.noise.shape[-link.noise_axes :])
    factored_once = link.one_channel and method != "heuristic"
    numbers = 2 * (antennas + streams * levels) + (0 if factored_once else channel)
    most = max(BLOCK_NUMBERS // numbers, 1)
    if workers == 1:
        return most
    return min(most, max(link.count // (4 * workers), LEAST_SHARED_NUMBERS // numbers, 1))
