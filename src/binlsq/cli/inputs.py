"""Turns the files and option texts of a command into arguments for the library."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from binlsq.api.smoothness import smoothness
from binlsq.cli.options import Model, Reading, given
from binlsq.cli.relations import parse_relations
from binlsq.errors import InputError
from binlsq.files import ProblemData, read_array, read_constraints, read_problem
from binlsq.model.checks import check_penalty
from binlsq.model.domains import Integer, Real

_RANGE = re.compile(r"\s*([+-]?\d+)?\s*(?:\.\.|:)\s*([+-]?\d+)?\s*")
_INTERVAL = re.compile(
    r"\s*(int|real)(?:eger)?s?\s*(?:[:(]\s*(\S*?)\s*(?:\.\.|[:,])\s*(\S*?)\s*\)?)?\s*",
    re.IGNORECASE,
)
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
        model = self.model
        lists = (model.values, model.weights, model.covariance, model.penalty, model.cost, self.x0)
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
            values=self._values(data),
            weights=self._array(model.weights, "weights", names=data.labels),
            covariance=self._array(model.covariance, "covariance", names=data.labels),
            penalty=self._penalty(data),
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

    def _penalty(self, data: ProblemData) -> Any:
        model, n = self.model, data.A.shape[-1]
        penalty = self._array(model.penalty, "penalty", names=data.names)
        if model.smooth is None:
            return penalty
        if model.shape is None:
            raise InputError(f"--smooth needs --shape, such as 8x8, or {n} for a signal")
        smooth = smoothness(parse_sides(model.shape, n), model.smooth)
        return smooth if penalty is None else smooth + check_penalty(penalty, n)

    def _values(self, data: ProblemData) -> Any:
        text = self.model.values
        if text is None or _is_file(text):
            return self._array(text, "values", names=data.names)
        each = [_levels(part) for part in text.split(";")]
        return each if len(each) > 1 else each[0]


def _is_file(text: str) -> bool:
    """A list of numbers stays one, even if a file happens to be called 1."""
    return text == "-" or (os.path.exists(text) and not re.fullmatch(r"[-+.,;:\d\s]+", text))


def _levels(text: str) -> Any:
    otherwise = "a range such as 0..3, integer, real, real:0..1, or a file"
    if found := _RANGE.fullmatch(text):
        first, last = (end and int(end) for end in found.groups())
        if isinstance(first, int) and isinstance(last, int) and last < first:
            raise InputError(f"--values {text} is empty")
        return Integer(first, last)  # type: ignore[arg-type]
    if found := _INTERVAL.fullmatch(text):
        ends = [
            parse_numbers(end, "--values", otherwise)[0] if end else None
            for end in found.groups()[1:]
        ]
        return (Integer if found[1].lower() == "int" else Real)(*ends)
    return parse_numbers(text, "--values", otherwise)


def parse_numbers(text: str, flag: str, otherwise: str) -> list[Any]:
    """Numbers separated by commas or spaces. `otherwise` is what else the flag would take."""
    parts = re.split(r"\s*,\s*|\s+", text.replace("−", "-").strip("[]() "))
    try:
        return [_number(part, flag == "--values" or flag == "--x0") for part in parts]
    except ValueError:
        missing = ", and no file has that name" if "file" in otherwise else ""
        raise InputError(
            f"{flag} takes numbers with commas between them, or {otherwise}; "
            f"{text!r} is not numbers{missing}"
        ) from None


def _number(text: str, level: bool) -> Any:
    """A level may be complex, or an integer that a float would round."""
    if level and text[-1:] in ("i", "j"):
        return complex(text[:-1] + "j")
    return int(text) if level and re.fullmatch(r"[-+]?[0-9]{16,}", text) else float(text)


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


def parse_sides(text: str, n: int) -> list[int]:
    if not re.fullmatch(r"\s*\d+\s*([xX×,]\s*\d+\s*){0,2}", text):
        raise InputError(f"--shape takes rows and columns, such as 8x8, not {text!r}")
    sides = [int(side) for side in re.findall(r"\d+", text)]
    if math.prod(sides) != n:
        raise InputError(
            f"--shape {text} has {math.prod(sides)} pixels, but there are {n} unknowns"
        )
    return sides


def parse_shape(text: str | None, n: int) -> tuple[int, int] | None:
    """The rows and columns in which to show x. A volume's slices follow each other."""
    sides = [] if text is None else parse_sides(text, n)
    return (n // sides[-1], sides[-1]) if len(sides) > 1 else None


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """The executor for `--scheduler`, or None."""
    if address is None:
        yield None
        return
    from binlsq.runtime.parallel.cluster import connect

    with connect(address) as client:
        yield client
