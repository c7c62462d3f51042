"""`simulate`: adds up chunks of trials, in their own order, until each point has enough."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from binlsq.errors import InputError, Interrupted
from binlsq.mimo.channels import check_channel
from binlsq.mimo.checkpoint import Checkpoint, Tally
from binlsq.mimo.constellations import MODULATIONS, check_name
from binlsq.mimo.methods import METHODS
from binlsq.mimo.rates import ErrorRates
from binlsq.mimo.trials import Experiment, run_chunk
from binlsq.model.numeric import as_numbers
from binlsq.runtime.arguments import check_amount, check_count
from binlsq.runtime.arrays import Floats
from binlsq.runtime.parallel.pool import Pool, open_pool

# Between saves of the checkpoint. Shorter loses less to a kill, and waits for the disk more.
SAVE_SECONDS = 1.0
# Beyond this many decibels, either the signal or the noise is lost in the other's rounding.
WIDEST_SNR_DB = 300
# Points on a curve. This keeps a checkpoint small enough to rewrite every second.
MOST_SNRS = 10_000


def simulate(
    snr_db: Any,
    *,
    modulation: str = "qpsk",
    methods: str | Sequence[str] = ("exact",),
    channel: Any = "rayleigh",
    antennas: int | None = None,
    streams: int | None = None,
    correlation: Any = 0.0,
    errors: int | None = 200,
    trials: int = 1_000_000,
    confidence: float = 0.95,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[ErrorRates], Any] | None = None,
) -> ErrorRates:
    """Measure bit and vector error rates against SNR, with the same draws for every method.

    SNR is the mean signal power that one antenna receives from all streams, over the power of
    its complex noise. The result does not depend on `workers`, `executor` or interruptions.

    Args:
        snr_db: One SNR or several, in decibels.
        modulation: As in `detect`.
        methods: One or several of `detect`'s methods.
        channel: "rayleigh" (a new matrix for each trial), "gaussian" (the identity matrix), or
            matrices (..., antennas, streams), of which each trial picks one at random.
        antennas: At the receiver. Left out, it equals `streams`, or both are 1.
        streams: Sent at once. Left out, it equals `antennas`.
        correlation: ρ, or a pair (receiver, transmitter): Rayleigh gains i antennas apart are
            correlated by ρ^i.
        errors: A point stops once every method has this many wrong vectors. None never does.
        trials: A point stops after this many vectors at the latest.
        confidence: The level of the intervals.
        seed: Chooses the draws.
        workers: Threads; None is every usable core.
        executor: A `concurrent.futures.Executor` or a Dask Client, in place of the threads.
        checkpoint: A file in which progress is saved, and from which it resumes.
        callback: Called with the rates so far after each chunk. Returning True stops the run.

    Raises:
        InputError: An argument is unusable, or the checkpoint is damaged or has other settings.
        Interrupted: After Ctrl-C. Its `result` has the rates so far.
    """
    experiment = Experiment(
        check_channel(channel, antennas, streams, correlation),
        check_name(modulation, "modulation", MODULATIONS),
        _check_methods(methods),
        check_count(seed, "seed"),
    )
    wanted = None if errors is None else check_count(errors, "errors", 1)
    plan = Plan(experiment, _check_snrs(snr_db), wanted, check_count(trials, "trials", 1))
    if not 0 < check_amount(confidence, "confidence") < 1:
        raise InputError(f"confidence must be between 0 and 1, such as 0.95, not {confidence!r}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r:.60}")
    file = None if checkpoint is None else Checkpoint(checkpoint, plan.settings())
    tally = saved = plan.fresh() if file is None else file.load(plan.fresh())
    saved_at = -math.inf
    try:
        with open_pool(workers, executor) as pool, contextlib.closing(plan.run(tally, pool)) as run:
            for tally in run:
                if file is not None and time.monotonic() - saved_at >= SAVE_SECONDS:
                    file.save(tally)
                    saved, saved_at = tally, time.monotonic()
                if callback is not None and callback(plan.rates(tally, confidence)):
                    break
    except KeyboardInterrupt:
        raise Interrupted(plan.rates(tally, confidence)) from None
    finally:
        if file is not None and tally is not saved:
            file.save(tally)
    return plan.rates(tally, confidence)


@dataclass(frozen=True, eq=False)
class Plan:
    """The points to measure, and when each one stops."""

    experiment: Experiment
    snr_db: Floats
    errors: int | None
    trials: int

    def fresh(self) -> Tally:
        shape = (3, len(self.experiment.methods), len(self.snr_db))
        return Tally(np.zeros(len(self.snr_db), np.int64), np.zeros(shape, np.int64))

    def run(self, tally: Tally, pool: Pool) -> Generator[Tally, None, None]:
        """Carry on from `tally`, and yield a new one after each chunk.

        Chunks count in their own order, whichever finishes first, and those that ran ahead of
        the stopping rule are dropped. So the number of workers leaves no trace.
        """
        shared = pool.share(self.experiment)
        for point in np.flatnonzero(self.progress(tally) < 1):
            start = int(tally.trials[point])
            chunks = self.experiment.chunks(float(self.snr_db[point]), start, self.trials)
            with contextlib.closing(pool.map(run_chunk, chunks, shared)) as results:
                for trials, counts in results:
                    tally = Tally(tally.trials.copy(), tally.counts.copy())
                    tally.trials[point] += trials
                    tally.counts[:, :, point] += counts
                    yield tally
                    if self.progress(tally)[point] == 1:
                        break

    def progress(self, tally: Tally) -> Floats:
        """How far each point is on its way to the nearer stopping rule, from 0 to 1."""
        by_errors = tally.counts[1].min(axis=0) / float(self.errors or math.inf)
        return np.maximum(by_errors, tally.trials / float(self.trials)).clip(max=1.0)

    def rates(self, tally: Tally, confidence: float) -> ErrorRates:
        bit_errors, vector_errors, squared_errors = tally.counts.copy()
        return ErrorRates(
            self.snr_db.copy(),
            self.experiment.methods,
            tally.trials.copy(),
            bit_errors,
            vector_errors,
            squared_errors,
            self.experiment.bits_per_vector,
            float(confidence),
            float(self.progress(tally).mean()),
        )

    def settings(self) -> dict[str, Any]:
        """All that the counts depend on, as JSON holds it."""
        experiment, channel = self.experiment, self.experiment.channel
        return {
            "snr_db": self.snr_db.tolist(),
            "modulation": experiment.modulation,
            "methods": list(experiment.methods),
            "channel": channel.name,
            "antennas": channel.antennas,
            "streams": channel.streams,
            "correlation": list(channel.correlation),
            "errors": self.errors,
            "trials": self.trials,
            "seed": experiment.seed,
        }


def _check_methods(methods: Any) -> tuple[str, ...]:
    listed = [methods] if isinstance(methods, str) or not np.iterable(methods) else list(methods)
    if not listed:
        raise InputError(f"methods is empty; choose from {', '.join(METHODS)}")
    return tuple(
        dict.fromkeys(str(check_name(name, "each of methods", METHODS)) for name in listed)
    )


def _check_snrs(snr_db: Any) -> Floats:
    # Adding zero turns −0 into 0, which would otherwise name another random stream.
    snrs: Floats = np.atleast_1d(as_numbers(snr_db, "snr_db", real=True)) + 0.0
    if snrs.ndim != 1 or not 0 < len(snrs) <= MOST_SNRS:
        raise InputError(
            f"snr_db must be a number or a list of 1 to {MOST_SNRS}, but its shape is {snrs.shape}"
        )
    usable = np.abs(snrs) <= WIDEST_SNR_DB
    if not usable.all():
        raise InputError(
            f"snr_db must lie within ±{WIDEST_SNR_DB} dB, but holds {snrs[usable.argmin()]:g}"
        )
    return snrs
