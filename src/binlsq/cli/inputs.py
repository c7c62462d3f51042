"""Turns the files and option texts of a command into arguments for the library."""

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from binlsq.cli.options import Model, Reading, given
from binlsq.cli.relations import parse_relations
from binlsq.errors import InputError
from binlsq.files import ProblemData, read_array, read_constraints, read_problem

_RANGE = re.compile(r"\s*([+-]?\d+)\s*(?:\.\.|:)\s*([+-]?\d+)\s*")
_COUNTS = re.compile(r"\s*(\d*)\s*(?:\.\.|[:,-])\s*(\d*)\s*")


@dataclass(frozen=True)
class Source:
    """Everything that a command was told about its problem."""

    file: str
    b_file: str | None
    reading: Reading
    model: Model
    x0: str | None = None

    @property
    def paths(self) -> list[str]:
        """The files that will be read, which no output may replace."""
        lists = (self.model.values, self.model.weights, self.model.cost, self.x0)
        named = (self.file, self.b_file, *lists, *(self.model.constraints or ()))
        return [path for path in named if path is not None]

    def read(self, many: bool | None = False, exact: bool = False) -> ProblemData:
        options = given(**asdict(self.reading))
        return read_problem(self.file, self.b_file, many=many, exact=exact, **options)

    def keywords(self, data: ProblemData) -> dict[str, Any]:
        """The keywords of `solve` that were given, for the problem that was read."""
        model, n = self.model, data.A.shape[-1]
        cost = self._array(model.cost, "cost", names=data.names)
        return given(
            values=self._values(),
            weights=self._array(model.weights, "weights"),
            cost=np.full(n, cost.item()) if cost is not None and cost.shape in ((), (1,)) else cost,
            ones=None if model.ones is None else parse_ones(model.ones, n),
            constraints=[self._constraint(text, data) for text in model.constraints or ()] or None,
            x0=self._array(self.x0, "x0", "x", data.names),
        )

    @property
    def _dialect(self) -> dict[str, Any]:
        """The reading options that hold for every file, not just for A and b."""
        reading = self.reading
        return given(
            delimiter=reading.delimiter, decimal=reading.decimal, encoding=reading.encoding
        )

    def _array(
        self,
        text: str | None,
        flag: str,
        variable: str | None = None,
        names: list[str] | None = None,
    ) -> Any:
        if text is None:
            return None
        if _is_file(text):
            return read_array(text, variable or flag, names, **self._dialect)
        return np.array(parse_numbers(text, f"--{flag}", "a file"))

    def _constraint(self, text: str, data: ProblemData) -> Any:
        if _is_file(text) or not re.search("[<>=≤≥]", text):
            return read_constraints(text, data.A.shape[-1], data.names, **self._dialect)
        return parse_relations(text, data.names, data.A.shape[-1])

    def _values(self) -> Any:
        text = self.model.values
        if text is None or _is_file(text):
            return self._array(text, "values")
        each = [_levels(part) for part in text.split(";")]
        return each if len(each) > 1 else each[0]


def _is_file(text: str) -> bool:
    """A list of numbers stays one, even if a file happens to be called 1."""
    return text == "-" or (os.path.exists(text) and not re.fullmatch(r"[-+.,;:\d\s]+", text))


def _levels(text: str) -> Any:
    if found := _RANGE.fullmatch(text):
        first, last = int(found[1]), int(found[2])
        if not 0 <= last - first < 2**31:
            raise InputError(f"--values {text} is {'empty' if last < first else 'too many levels'}")
        return range(first, last + 1)
    return parse_numbers(text, "--values", "a range such as 0..3, or a file")


def parse_numbers(text: str, flag: str, otherwise: str) -> list[float]:
    """Numbers separated by commas or spaces. `otherwise` is what else the flag would take."""
    parts = re.split(r"\s*,\s*|\s+", text.replace("−", "-").strip("[]() "))
    try:
        return [float(part) for part in parts]
    except ValueError:
        missing = ", and no file has that name" if "file" in otherwise else ""
        raise InputError(
            f"{flag} takes numbers with commas between them, or {otherwise}; "
            f"{text!r} is not numbers{missing}"
        ) from None


def parse_ones(text: str, n: int) -> int | tuple[int, int]:
    if text.strip().isdecimal():
        return int(text)
    found = _COUNTS.fullmatch(text)
    if not found or text.lstrip().startswith("-") or not (found[1] or found[2]):
        raise InputError(f"--ones takes a count or a range, such as 3 or 2..5, not {text!r}")
    least = int(found[1] or 0)
    return least, int(found[2] or max(n, least))


def parse_snrs(text: str) -> list[float]:
    """A list, or FIRST:STEP:LAST. The steps must end on LAST, which catches the other order."""
    otherwise = "FIRST:STEP:LAST, such as 0:2:20"
    if ":" not in text:
        return parse_numbers(text, "--snr", otherwise)
    parts = parse_numbers(text.replace(":", ","), "--snr", otherwise)
    first, step, last = (*parts,) if len(parts) == 3 else (0, 0, 0)
    steps = (last - first) / step if step else -1
    if not 0 <= steps < 2**20 or abs(steps - round(steps)) > 1e-6:
        raise InputError(f"--snr takes {otherwise}, with steps that end on LAST, not {text!r}")
    return [round(first + k * step, 12) for k in range(round(steps) + 1)]


def parse_shape(text: str | None, n: int) -> tuple[int, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"\s*(\d+)\s*[xX×,]\s*(\d+)\s*", text)
    if not found:
        raise InputError(f"--shape takes rows and columns, such as 8x8, not {text!r}")
    rows, columns = int(found[1]), int(found[2])
    if rows * columns != n:
        raise InputError(f"--shape {text} has {rows * columns} pixels, but there are {n} unknowns")
    return rows, columns


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """The executor for `--scheduler`, or None."""
    if address is None:
        yield None
        return
    from binlsq.runtime.parallel.cluster import connect

    with connect(address) as client:
        yield client
