"""What a simulation returns: error counts, their rates, and confidence intervals."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from binlsq.runtime.arrays import Array, Floats, Ints


class Interval(NamedTuple):
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False, repr=False)
class ErrorRates:
    """Errors against SNR. Counts, rates and intervals have the shape (methods, SNRs).

    A point that has no trials yet has the rate NaN and the interval [0, 1].

    Attributes:
        snr_db: (SNRs,).
        methods: Their names.
        trials: (SNRs,), the vectors sent at each SNR. Every method saw the same ones.
        bit_errors: Wrong bits.
        vector_errors: Vectors with at least one wrong bit.
        squared_errors: The sum over vectors of (wrong bits)², which measures the bursts.
        bits_per_vector: Streams times bits in a symbol.
        confidence: The level of the intervals.
        progress: From 0 to 1, the mean over SNRs of the way to the nearer stopping rule.
    """

    snr_db: Floats
    methods: tuple[str, ...]
    trials: Ints
    bit_errors: Ints
    vector_errors: Ints
    squared_errors: Ints
    bits_per_vector: int
    confidence: float
    progress: float

    @property
    def complete(self) -> bool:
        """Whether every point has reached its number of errors or of trials."""
        return self.progress == 1.0

    @property
    def ber(self) -> Floats:
        """The bit error rate."""
        return self._per_trial(self.bit_errors) / self.bits_per_vector

    @property
    def ver(self) -> Floats:
        """The vector error rate."""
        return self._per_trial(self.vector_errors)

    @property
    def ver_interval(self) -> Interval:
        """Clopper and Pearson's interval: vectors are independent."""
        return _binomial_interval(self.ver, self.trials, self.confidence)

    @property
    def ber_interval(self) -> Interval:
        """The binomial interval for as many independent bits as would give the variance seen.

        That number lies between the vectors sent (all bits fail together) and the bits sent.
        It is lowered by Student's factor when few vectors have failed, since they say little
        about the bursts. This follows Korn and Graubard's interval for clustered samples.
        """
        from scipy.special import ndtri, stdtrit

        rate, bits, level = self.ber, self.bits_per_vector, (1.0 + self.confidence) / 2
        variance = self._per_trial(self.squared_errors) / bits**2 - rate**2
        doubt = (ndtri(level) / stdtrit(np.maximum(self.vector_errors, 1), level)) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            independent = np.where(variance > 0, doubt * rate * (1.0 - rate) / variance, 1.0)
        return _binomial_interval(rate, self.trials * independent.clip(1, bits), self.confidence)

    def columns(self) -> dict[str, Array]:
        """A table with a row for each method and SNR, as `pandas.DataFrame` takes it."""
        ber, ver = self.ber_interval, self.ver_interval
        columns: dict[str, Any] = {
            "method": np.array(self.methods)[:, None],
            "snr_db": self.snr_db,
            "trials": self.trials,
            "bit_errors": self.bit_errors,
            "ber": self.ber,
            "ber_low": ber.low,
            "ber_high": ber.high,
            "vector_errors": self.vector_errors,
            "ver": self.ver,
            "ver_low": ver.low,
            "ver_high": ver.high,
        }
        shape = self.bit_errors.shape
        return {name: np.broadcast_to(column, shape).flatten() for name, column in columns.items()}

    def __repr__(self) -> str:
        padded = []
        for name, column in self.columns().items():
            style = ".2e" if name.startswith(("ber", "ver")) else "g" if name == "snr_db" else ""
            cells = [name, *(format(value, style) for value in column.tolist())]
            padded.append([cell.rjust(max(map(len, cells))) for cell in cells])
        return "\n".join("  ".join(row) for row in zip(*padded, strict=True))

    def _per_trial(self, counts: Ints) -> Floats:
        return counts / np.where(self.trials > 0, self.trials, np.nan)


def _binomial_interval(rate: Floats, size: Array, confidence: float) -> Interval:
    from scipy.special import betaincinv

    tail, failed, passed = (1.0 - confidence) / 2, rate * size, (1.0 - rate) * size
    low = np.where(failed > 0, betaincinv(failed, passed + 1.0, tail), 0.0)
    high = np.where(passed > 0, betaincinv(failed + 1.0, passed, 1.0 - tail), 1.0)
    return Interval(low, high)
