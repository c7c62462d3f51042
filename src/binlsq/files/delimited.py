"""Splits text into cells: finds the delimiter, and knows about quotes and comments."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from binlsq.errors import InputError
from binlsq.files.contents import Options
from binlsq.files.decoding import Chunk, Text
from binlsq.files.grid import Block, Grid, Layout, Row
from binlsq.model.cells import DAMAGED, NUMBER, SHEET_ERROR, WORD, Cell, kind
from binlsq.runtime.arrays import Floats

# The lines, and the characters of each, that decide the delimiter: trades time against titles.
SAMPLE_LINES, SAMPLE_CHARACTERS = 50, 300
# Stands for any run of spaces and tabs.
SPACES = " "
_SPELLED = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE)
_COMMENT = re.compile(
    rf"\s*(?!{SHEET_ERROR}|#{{3,}}[,;\t ]+[-\d#][^a-df-z]*$)(?:#+|%+|//|```)", re.IGNORECASE
)
_END_COMMENT = re.compile(r"(?<=\d)\s+#\s.*")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ([-+]) (?=[\d.][-+.,\deE]*(?:i|j|im)\b)")
_PADDED_COMPLEX = re.compile(r"\([-+.\deE ]+j *\)")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\u00a0\u2009\u202f](?=\d{3}(?!\d))")


class TextGrid(Grid):
    """Delimited text, read afresh for each pass so that it is never all in memory."""

    delimiter: str

    def __init__(
        self,
        name: str,
        chunks: Callable[[], Iterable[Chunk]],
        delimiter: str,
        comments: bool = True,
    ) -> None:
        super().__init__(name, unit="line")
        self._chunks, self.delimiter, self.comments = chunks, delimiter, comments

    def blocks(self, line: int = 0) -> Iterator[Block]:
        for first, text in self._chunks():
            if first < line:
                text = "".join(text.split("\n", line - first)[line - first :])
            if text and not text.isspace():
                yield _Lines(self, max(first, line), text)


def text_grid(text: Text, options: Options) -> TextGrid:
    """The cells of a text, split as `options` say, or as the text declares, or as suits it best."""
    sample = list(islice(_sample_lines(text), SAMPLE_LINES))
    declared = _DECLARATION.match(sample[0]) if sample else None
    if options.delimiter is not None:
        delimiter = _SPELLED.get(options.delimiter, options.delimiter)
        if not isinstance(delimiter, str) or not re.fullmatch(r'[^\w"\n\r.+-]', delimiter):
            raise InputError(
                f"--delimiter must be one separating character, tab or space, not {delimiter!r}"
            )
    else:
        delimiter = declared[1] if declared else _best_delimiter(sample, options)
    return TextGrid(text.name, text.chunks, delimiter, comments=not options.records)


def _sample_lines(text: Text) -> Iterator[str]:
    for chunk in text.chunks():
        if chunk.text.isspace():
            continue
        lines = (line[:SAMPLE_CHARACTERS] for line in chunk.text.split("\n"))
        yield from (line for line in lines if line.strip() and not _COMMENT.match(line))
        if len(chunk.text) > SAMPLE_LINES * SAMPLE_CHARACTERS and not _COMMENT.match(chunk.text):
            return


def _best_delimiter(lines: list[str], options: Options) -> str:
    """The one that leaves the most digits in numbers. Spaces also pad, so they come last."""
    if options.records:
        return _evenest_delimiter(lines, options)
    marks = "\t;|" if _commas_are_decimal(lines, options) else "\t;|,"
    scores = {mark: _score([line for line in lines if mark in line], mark) for mark in marks}
    best = max(scores, key=lambda mark: scores[mark][0])
    digits, sound_lines = scores[best]
    spaced_digits, spaced_lines = _score(lines, SPACES)
    if digits and (digits >= spaced_digits or 2 * sound_lines >= max(spaced_lines, 1)):
        return best
    return SPACES if spaced_digits else next((m for m in marks if m in "".join(lines)), SPACES)


def _evenest_delimiter(lines: list[str], options: Options) -> str:
    """For records, which may be all text: the one that gives most lines the same several cells."""
    amounts = options.vector and lines and all(kind(line) == NUMBER for line in lines[1:])
    if amounts and (kind(lines[0]) == NUMBER or not set(lines[0]) & set("\t;|,")):
        return "\t"

    def evenness(mark: str) -> int:
        counts = Counter(len(_split(line, mark)) for line in lines if mark in line)
        return max((count for cells, count in counts.items() if cells > 1), default=0)

    best = max("\t;|,", key=evenness)
    if 2 * evenness(best) >= len(lines):
        return best
    return SPACES if 2 * evenness(SPACES) > len(lines) and _score(lines, SPACES)[0] else "\t"


def _score(lines: list[str], delimiter: str) -> tuple[int, int]:
    """The digits that are in numbers, and the lines that have numbers and no damaged one."""
    digits = sound_lines = 0
    for line in lines:
        cells = _split(line, delimiter)
        found = list(map(kind, cells))
        numbers = (cell for cell, what in zip(cells, found, strict=True) if what == NUMBER)
        digits += sum(max(sum(map(str.isdigit, cell)), 1) for cell in numbers)
        sound_lines += NUMBER in found and DAMAGED not in found
    return digits, sound_lines


def _commas_are_decimal(lines: list[str], options: Options) -> bool:
    if options.decimal == ",":
        return not any('",' in line or ',"' in line for line in lines)
    if not (options.vector and lines):
        return False
    one_name = kind(lines[0]) == WORD and "," not in lines[0] and " " not in lines[0].strip()
    single = all(kind(line) == NUMBER for line in lines[one_name:])
    return single and (one_name or options.decimal_comma)


def _split(line: str, delimiter: str, strict: bool = False) -> list[str]:
    if "j" in line and "(" in line:
        line = _PADDED_COMPLEX.sub(lambda found: "".join(found[0].split()), line)
    if delimiter == SPACES:
        if " + " in line or " - " in line:
            line = _SPACED_COMPLEX.sub(r"\1", line)
        if not line.isascii():
            line = _SPACED_THOUSANDS.sub("'", line)
        if '"' not in line:
            return line.rstrip("; \t").split()  # MATLAB ends a row with a semicolon.
        line = line.replace("\t", " ").strip()
    elif '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=strict))


class _Lines(Block):
    def __init__(self, grid: TextGrid, line: int, text: str) -> None:
        self._grid, self._line, self._text = grid, line, text

    def rows(self) -> Iterator[Row]:
        delimiter = self._grid.delimiter
        lines = enumerate(self._text.split("\n"), self._line)
        for number, line in lines:
            if number == 1 and _DECLARATION.match(line):
                continue
            comments = self._grid.comments or delimiter not in line
            if comments and (comment := _COMMENT.match(line)):
                words = line[comment.end() :].replace('"', "")
                yield Row(number, list(_split(words, delimiter)), comment=True)
                continue
            cells: list[Cell]
            if '"' in line:
                cells = list(self._quoted_cells(number, line, lines))
            else:
                cells = list(
                    _split(
                        _END_COMMENT.sub("", line) if comments and "#" in line else line, delimiter
                    )
                )
            # pandas writes a hole in a single column as "".
            if line == '""' or any(map(str.strip, cells)):  # type: ignore[arg-type]
                quoted = line.startswith('"') and not line.rstrip(delimiter + " ").endswith('"')
                yield Row(number, cells, quoted=quoted)

    def _quoted_cells(self, number: int, line: str, later: Iterator[tuple[int, str]]) -> list[str]:
        """The cells of a line, and of the later lines that a quoted cell runs on into."""
        delimiter = self._grid.delimiter
        with suppress(csv.Error):
            cells = _split(line + "\n", delimiter)
            if line.count('"') % 2 == 0 or not (cells[-1].endswith("\n") or delimiter == SPACES):
                return cells
            parts = [line]
            for _, more in later:
                parts.append(more)
                if more.count('"') % 2:
                    return _split(" ".join(parts), delimiter, strict=True)
        raise InputError(f"{self._grid.place(number)}: a quotation mark is not closed")

    def may_hold(self, mark: str) -> bool:
        if mark != self._grid.delimiter:
            return mark in self._text
        return '"' in self._text and mark in "".join(self._text.split('"')[1::2])

    def at_once(self, layout: Layout, decimal: str) -> tuple[Floats, list[list[str]]] | None:
        text, delimiter = self._text, self._grid.delimiter
        if any(mark in text for mark in "#%`") or ("/" in text and "//" in text):
            return None
        if delimiter == SPACES and not text.isascii():
            return None
        if decimal == ",":
            if "." in text or delimiter == ",":
                return None
            text = text.replace(",", ".")
        lines, width = text.split("\n"), len(layout.model.cells)
        others: dict[int, list[str]] = {}
        if len(layout.numeric) < width:
            others = {j: [] for j in set(range(width)).difference(layout.numeric)}
        try:
            numbers = np.loadtxt(
                lines,
                delimiter=None if delimiter == SPACES else delimiter,
                comments=None,
                quotechar='"',
                converters={j: _collector(cells) for j, cells in others.items()} or None,
                ndmin=2,
            )
        except ValueError:
            return None
        if numbers.shape[1] != width or max(layout.numeric[-1], *layout.text, 0) >= width:
            return None
        if '"' in text and len(numbers) != len(lines) - lines.count(""):
            return None
        texts = [others.pop(j) for j in layout.text]
        if any(any(cells) for cells in others.values()):
            return None
        if decimal == ",":  # The block had no points of its own.
            texts = [[cell.replace(".", ",") for cell in cells] for cells in texts]
        return (numbers if len(layout.numeric) == width else numbers[:, layout.numeric]), texts


def _collector(cells: list[str]) -> Callable[[str], Any]:
    def collect(cell: str) -> float:
        cells.append(cell.strip())
        return 0.0

    return collect
