"""A simulation's progress in a JSON file, with its settings and a checksum."""

import hashlib
import json
import os
from typing import Any, NamedTuple

import numpy as np

from binlsq.errors import InputError
from binlsq.files.paths import atomic_write, check_output
from binlsq.runtime.arrays import Ints

FORMAT = "binlsq simulation checkpoint"
# Covers the layout of the file, and the draws and chunks that its counts come from.
VERSION = 1
# No checkpoint comes near this size, so a larger file is not read to its end.
MOST_BYTES = 2**24


class Tally(NamedTuple):
    """Trials (SNRs,), and bit, vector and squared errors (3, methods, SNRs)."""

    trials: Ints
    counts: Ints


class Checkpoint:
    """The file at `path`, for a simulation with these settings."""

    def __init__(self, path: Any, settings: dict[str, Any]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise InputError(f"checkpoint must be the path of a file, not {path!r:.60}")
        check_output(path, suffixes=None)
        self.path, self.settings = path, settings

    def save(self, tally: Tally) -> None:
        record = {
            "format": FORMAT,
            "version": VERSION,
            "settings": self.settings,
            "trials": tally.trials.tolist(),
            "counts": tally.counts.tolist(),
        }
        with atomic_write(self.path, "w") as stream:
            stream.write(json.dumps(record | {"sha256": _digest(record)}) + "\n")

    def load(self, fresh: Tally) -> Tally:
        """The saved progress, or `fresh` if there is no file yet."""
        if not os.path.exists(self.path):
            return fresh
        record = self._read()
        try:
            differences = [
                f"{name} is {record['settings'][name]!r:.80} there and {value!r:.80} here"
                for name, value in self.settings.items()
                if record["settings"][name] != value
            ]
            saved = Tally(*(np.array(record[name], np.int64) for name in Tally._fields))
        except (KeyError, TypeError, ValueError, OverflowError):
            raise self._refusal("is damaged") from None
        if differences:
            raise self._refusal(f"was made with other settings ({'; '.join(differences)})")
        if (saved.trials.shape, saved.counts.shape) != (fresh.trials.shape, fresh.counts.shape):
            raise self._refusal("is damaged")
        return saved

    def _read(self) -> dict[str, Any]:
        try:
            with open(self.path, "rb") as stream:
                record = json.loads(stream.read(MOST_BYTES))
        except OSError as error:
            raise self._refusal(f"cannot be read ({error.strerror})") from None
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict) or record.get("format") != FORMAT:
            raise self._refusal("is damaged, or is not a checkpoint")
        if record.get("version") != VERSION:
            found = record.get("version")
            raise self._refusal(f"has version {found!r:.20}, and this binlsq reads {VERSION}")
        if record.pop("sha256", None) != _digest(record):
            raise self._refusal("is damaged: its checksum does not match")
        return record

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"the checkpoint {self.path} {cause}. It was left untouched; "
            "to start afresh, name another file or remove it"
        )


def _digest(record: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()
