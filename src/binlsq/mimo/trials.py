"""A simulation's trials, in chunks that each own a random stream.

A chunk's size and draws depend only on the settings and on its first trial, so the counts are
the same wherever, whenever and however often it runs. Any change here that alters the draws
needs a new `checkpoint.VERSION`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from binlsq.mimo.channels import Channel, complex_normal
from binlsq.mimo.constellations import constellation
from binlsq.mimo.detection import detect
from binlsq.runtime.arrays import Ints

# Entries of H in the largest chunk. More spread a scheduler's cost for a task; fewer lose less
# work when a worker dies.
CHUNK_ENTRIES = 2**22
# Entries of H drawn at once. More spread Python's overhead; fewer stay in the cache.
DRAWN_ENTRIES = 2**16
# The first chunk is this fraction of the largest, and later ones grow to GROWTH of the trials
# before them. Smaller fractions overshoot the wanted errors less, and make more tasks.
FIRST_CHUNK = 1 / 1024
GROWTH = 1 / 8


class Chunk(NamedTuple):
    snr_db: float
    start: int
    trials: int


@dataclass(frozen=True, eq=False)
class Experiment:
    """What a worker needs to run any chunk."""

    channel: Channel
    modulation: str
    methods: tuple[str, ...]
    seed: int

    @property
    def bits_per_vector(self) -> int:
        return self.channel.streams * constellation(self.modulation).bits

    def trials_holding(self, entries: float) -> int:
        # Even the smallest trial takes about as long as eight entries of a larger one.
        return max(int(entries / max(self.channel.antennas * self.channel.streams, 8)), 1)

    def chunks(self, snr_db: float, start: int, stop: int) -> Iterator[Chunk]:
        """The chunks from trial `start`, where an earlier one ended, up to trial `stop`."""
        least, most = (self.trials_holding(part * CHUNK_ENTRIES) for part in (FIRST_CHUNK, 1))
        while start < stop:
            trials = min(max(int(GROWTH * start), least), most, stop - start)
            yield Chunk(snr_db, start, trials)
            start += trials


def run_chunk(chunk: Chunk, experiment: Experiment) -> tuple[int, Ints]:
    """The trials made, and each method's bit, vector and squared errors, (3, methods)."""
    key = int(np.float64(chunk.snr_db).view(np.uint64))
    words = (*divmod(key, 2**32), *divmod(chunk.start, 2**32))
    rng = np.random.default_rng(np.random.SeedSequence(experiment.seed, spawn_key=words))
    noise_var, step = 10.0 ** (-chunk.snr_db / 10), experiment.trials_holding(DRAWN_ENTRIES)
    counts = np.zeros((3, len(experiment.methods)), np.int64)
    for done in range(0, chunk.trials, step):
        counts += _count_errors(experiment, rng, min(step, chunk.trials - done), noise_var)
    return chunk.trials, counts


def _count_errors(
    experiment: Experiment, rng: np.random.Generator, trials: int, noise_var: float
) -> Ints:
    channel, modulation = experiment.channel, experiment.modulation
    symbols = constellation(modulation)
    H = channel.draw(rng, trials)
    sent = rng.integers(0, len(symbols.points), (trials, channel.streams))
    y = complex_normal(rng, (trials, channel.antennas), noise_var)
    y += np.einsum("...mk,...k->...m", H, symbols.points.take(sent))
    bits = symbols.labels.take(sent, axis=0)
    counts = []
    for method in experiment.methods:
        found = detect(y, H, noise_var, modulation=modulation, method=method, workers=1)
        wrong = np.bincount(np.flatnonzero(found != bits) // experiment.bits_per_vector)
        counts.append((wrong.sum(), np.count_nonzero(wrong), wrong @ wrong))
    return np.array(counts).T
