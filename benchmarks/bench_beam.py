"""`method="beam"` beside GPTQ on layers of GPT-2, at 2 and 4 bits, on one thread.

`benchmarks/layers.py` builds each problem and has GPTQ, in NumPy. The error is Σ (q − w)ᵀH(q − w)
over the rows, and our time is the whole of `solve_batch`. The beam was tuned on other layers. This
section needs torch and transformers, and downloads the model.
"""

import importlib.util
import time
import tracemalloc

import layers
import numpy as np
from harness import Report, Target, table
from race import geometric_mean

import binlsq

MODEL = "openai-community/gpt2"
LAYERS = (
    "h.2.attn.c_attn",
    "h.6.attn.c_proj",
    "h.9.mlp.c_fc",
    "h.11.attn.c_proj",
    "h.3.mlp.c_proj",
)
WIDTHS = (1, 16, 64)


def timed(call, *arguments):
    start = time.perf_counter()
    return call(*arguments), time.perf_counter() - start


def beam(H, T, top, width):
    return binlsq.solve_batch(
        np.eye(len(H)), T, weights=H, values=range(top + 1), method="beam", width=width, workers=1
    ).x


def compare(H, W, bits):
    """The error and the time at each width, over GPTQ's."""
    T, top = layers.on_grid(W, bits), 2**bits - 1
    Q, seconds = timed(layers.gptq, H, T, top)
    error, runs = layers.loss(H, T, Q).sum(), (timed(beam, H, T, top, width) for width in WIDTHS)
    return [(layers.loss(H, T, x).sum() / error, own / seconds) for x, own in runs]


def measure(first_seed: int) -> Report:
    title = "Rounding weights"
    if not importlib.util.find_spec("transformers"):
        return Report(title, [], "Skipped: transformers is not installed.")
    beam(np.eye(3), np.ones((2, 3)), 3, 2)
    found = {}
    for name in LAYERS:
        H, W = layers.layer(name, MODEL)
        found |= {(name, W.shape, bits): compare(H, W, bits) for bits in (2, 4)}
    tracemalloc.start()
    beam(H, layers.on_grid(W, 4), 15, 16)
    memory = (tracemalloc.get_traced_memory()[1] + H.nbytes + W.nbytes) / 2**20
    errors, times = np.array(list(found.values())).T
    figures = [
        ("width 16: error, geometric mean", 0.88, geometric_mean(errors[1])),
        ("width 16: error, worst layer", 0.95, errors[1].max()),
        ("width 16: time, worst layer", 4, times[1].max()),
        ("width 1: error, worst layer", 1, errors[0].max()),
        ("width 1: time, worst layer", 1 / 3, times[0].max()),
        ("width 64 over width 16: time", 4, geometric_mean(times[2] / times[1])),
        ("MiB for 3,072 unknowns by 768 rows", 1024, memory),
    ]
    targets = [
        Target(what, f"at most {aim:.4g}", f"{own:.3g}", own <= aim) for what, aim, own in figures
    ]
    rows = [
        [
            f"`{name}`",
            f"{shape[0]}×{shape[1]}",
            str(bits),
            *(f"{e:.3f} in {t:.2f}×" for e, t in own),
        ]
        for (name, shape, bits), own in found.items()
    ]
    return Report(
        title,
        targets,
        table(["layer", "rows×unknowns", "bits", *(f"width {w}" for w in WIDTHS)], rows),
    )
