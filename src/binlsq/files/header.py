"""Tells a table's header from the titles above it and the data below it."""

import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

from binlsq.errors import InputError
from binlsq.files.contents import Options
from binlsq.files.grid import Grid, Row
from binlsq.model.cells import DAMAGED, EMPTY, MISSING, NUMBER, WORD, Cell, as_text, shown

B_NAMES = ("b", "y")
# What else people call b, in a table that has neither of those.
TARGET_NAMES = ("target", "targets", "goal", "rhs", "wanted", "desired", "required")
# Fewer cells than this count 0, 1, 2, … by chance too often to be evidence of anything.
SHORTEST_COUNT = 3
# What people call a column that identifies the rows.
INDEX_NAME = re.compile(
    r"#|index|idx|(\w+[ _])?(id|no\.?|nr\.?|ref\.?)|\w+[ _](number|#)"
    r"|row([ _.]?(names?|id|number))?|obs(ervation)?"
    r"|eq(uation)?|sample|name|label",
    re.IGNORECASE,
)
SUMMARY = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|totaal|sums?|summe|somme|suma|gesamt|all|mean|average)\W*",
    re.IGNORECASE,
)
YEARS = tuple(range(1900, 2100))
_PROSE = re.compile(r"\b(is|are|the|of|and|for|in|by|then|with|from|last|first|columns?)\b|[:=]")


class Sampled(NamedTuple):
    """A row from the top of a table, and the kind of each of its cells."""

    row: Row
    kinds: str

    @property
    def texts(self) -> list[str]:
        return [as_text(cell) for cell in self.row.cells[: len(self.kinds)]]


class Top(NamedTuple):
    """The top of a table, sorted. `model` is a typical row of the `data`."""

    skipped: list[Sampled]
    header: Sampled | None
    data: list[Sampled]
    model: Sampled


def split_top(grid: Grid, sample: list[Sampled], options: Options) -> Top:
    rows = [one for one in sample if not one.row.comment]
    model = _typical(grid, rows)
    start = rows.index(model)
    while start and _is_data(rows[start - 1].kinds, model.kinds):
        start -= 1
    # Words in the midst of the data are a fault, which reading the rows will report.
    start = next((i for i in range(start) if rows[i].kinds.strip(NUMBER) == ""), start)
    above, data = rows[:start], rows[start:]
    header = _worded_header(grid, above, model, options)
    if header is not None:
        after = above[above.index(header) + (options.header is not False) :]
        # Only a row of units may come between the header and the data.
        if options.header is False or not all(_is_units(one, model) for one in after):
            above, data = above[: len(above) - len(after)], after + data
        if options.header is False:
            return Top(above, None, data, model)
        top = Top([one for one in above if one is not header], header, data, model)
        return top if options.header else _with_second_level(grid, top)
    if options.header or (options.header is None and _is_header(grid, data, options)):
        return Top(above, data[0], data[1:], _typical(grid, data[1:]))
    comments = [one for one in sample if one.row.line < data[0].row.line and one.row.comment]
    if options.header is None and comments and _lists_names(grid, comments[-1], model, options):
        header = comments[-1]
    return Top(above, header, data, model)


def _with_second_level(grid: Grid, top: Top) -> Top:
    """Join a second row of column names that are numbers, as pandas writes years, to the first."""
    assert top.header is not None
    first, second, below = top.header.texts, top.data[0], top.data[1:]
    if len(below) < 1 or len(second.kinds) > len(first):
        return top

    def are_years(one: Sampled, start: int) -> bool:
        pairs = zip(one.texts[start:], one.kinds[start:], strict=True)
        numbers = [text for text, own in pairs if own == NUMBER]
        return len(numbers) > 1 and all(text.isdigit() and int(text) in YEARS for text in numbers)

    cornered = (
        first[0] == "" and second.kinds[0] == EMPTY and all(one.kinds[:1] != EMPTY for one in below)
    )
    years = are_years(second, 0) and not any(are_years(one, 1) for one in below)
    if not (cornered or years):
        return top
    if not (cornered or len(set(first)) < len(first) or second.kinds[0] != top.model.kinds[0]):
        raise InputError(
            f"{grid.place(second.row.line)} is all years, so it may be a second row of names or an "
            "equation; remove it, or give --header to keep it"
        )
    lower = second.texts + [""] * len(first)
    names = [
        f"{name} {lower[j]}" if name and first.count(name) > 1 else name
        for j, name in enumerate(first)
    ]
    skipped = [*top.skipped, second]
    if len(below) > 1 and below[0].kinds == WORD:  # The name of the index.
        skipped, below = [*skipped, below[0]], below[1:]
    names[0] = names[0] if second.kinds[0] == NUMBER else ""
    header = Sampled(
        top.header.row._replace(cells=[*names, *top.header.row.cells[len(names) :]]),
        top.header.kinds,
    )
    return Top(skipped, header, below, _typical(grid, below))


def counts_up(cells: list[Cell], starts: tuple[int, ...] = (0, 1)) -> bool:
    """Whether the cells count up from one of the `starts`, written as whole numbers."""
    return any(
        all(as_text(cell) == str(i) for i, cell in enumerate(cells, start)) for start in starts
    )


def names_b(texts: list[str], options: Options) -> bool:
    wanted = (*B_NAMES, str(options.target or "b").lower())
    return any(text.lower() in wanted and not text.isdigit() for text in texts)


def _filled(one: Sampled) -> int:
    return len(one.kinds) - one.kinds.count(EMPTY)


def _is_units(one: Sampled, model: Sampled) -> bool:
    numeric = sum(text.lstrip("+-")[:1].isdigit() for text in one.texts)
    return _filled(one) >= _filled(model) / 2 > numeric


def _typical(grid: Grid, rows: list[Sampled]) -> Sampled:
    """The first row with the pattern of cells that accounts for the most numbers."""
    weight: Counter[str] = Counter()
    for one in rows:
        weight[one.kinds] += one.kinds.count(NUMBER)
    if not any(weight.values()):
        for one in rows:
            if (column := one.kinds.find(DAMAGED)) >= 0:
                hint = "; if it is several, give the --delimiter" if grid.delimiter else ""
                cell = shown(one.row.cells[column])
                raise InputError(
                    f"{grid.place(one.row.line, column)}: {cell} is not a number{hint}"
                )
        hint = " outside its comments" * any(row.comment for row in islice(grid.rows(), 2))
        raise InputError(f"{grid.name} has no rows of numbers{hint}")
    return max(rows, key=lambda one: weight[one.kinds])


def _is_data(kinds: str, model: str) -> bool:
    """Whether a row just above the data is more of it, however damaged."""
    if NUMBER not in kinds:
        values = kinds[model.index(NUMBER) :]
        return kinds in ("", DAMAGED) or (MISSING in values and WORD not in values)
    titled = kinds.lstrip().startswith(WORD) and not model.lstrip().startswith(WORD)
    return not (titled and len(kinds) != len(model))


def _worded_header(
    grid: Grid, above: list[Sampled], model: Sampled, options: Options
) -> Sampled | None:
    """The row that best names the columns, among those that hold no number."""
    width, spaced = len(model.kinds), grid.delimiter == " "

    def fits(one: Sampled) -> bool:
        texts = one.texts
        if NUMBER in one.kinds or not any(map(str.isalnum, "".join(texts))):
            return False
        if spaced:
            sentence = _PROSE.search(" ".join(texts))
            return len(texts) in (width, width - 1) and not (sentence and len(texts) < width)
        if len(texts) > width:
            return len(one.row.cells) == len(model.row.cells) or " " not in "".join(texts)
        if len(texts) == 1 < width:
            return width == 2 == len(one.row.cells) + 1 and " " not in texts[0]
        return names_b(texts, options) or _filled(one) >= model.kinds.count(NUMBER) - 1

    def merit(one: Sampled) -> tuple[bool, ...]:
        texts = one.texts
        units = all(text[:1] in "([" for text in texts) or len(set(texts)) < len(texts)
        prose = bool(_PROSE.search(" ".join(texts)))
        return len(texts) >= width, not prose or not spaced, names_b(texts, options), not units

    # Among equals, units come below a header; but with spaces, any title can look like one.
    candidates = list(filter(fits, above[::-1] if spaced else above))
    return max(candidates, key=merit, default=None)


def _is_header(grid: Grid, data: list[Sampled], options: Options) -> bool:
    """Whether the first row is a header although it holds numbers, such as pandas' 0, 1, 2."""
    first, below = data[0], data[1:]
    if not below:
        return False
    cells = first.row.cells[: len(first.kinds)]
    if WORD in first.kinds[1:] or (first.kinds[:1] == WORD and below[0].kinds[:1] == NUMBER):
        return names_b(first.texts, options) and WORD not in below[0].kinds[1:]
    side = [one.row.cells[0] for one in below]
    worded_side = all(one.kinds[:1] == WORD for one in below)
    if first.kinds[:1] == EMPTY and below[0].kinds[:1] != EMPTY:
        indexed = counts_up(side) and len(side) >= (SHORTEST_COUNT if side[0] != "0" else 2)
        numbered = counts_up(cells[1:], (0,)) and all(as_text(c).isdigit() for c in side)
        distinct = len(set(side)) == len(side) and len(set(cells)) == len(cells)
        return distinct and (worded_side or indexed or numbered)
    if len(cells) == len(below[0].kinds) - 1:
        return counts_up(cells, (0,)) and (worded_side or counts_up(side, (0,)))
    labelled = worded_side and first.kinds[0] == WORD
    if labelled and INDEX_NAME.fullmatch(first.texts[0]):
        return True
    counted = cells[labelled:]
    if not options.guess or len(counted) < 2 or not counts_up(counted, (0, *YEARS)):
        return False
    whole = (as_text(c).lstrip("-").isdigit() for one in below for c in one.row.cells[labelled:])
    if len(below) >= SHORTEST_COUNT and not any(whole):
        return True
    if len(counted) < SHORTEST_COUNT:
        return False
    raise InputError(
        f"{grid.place(first.row.line)} counts up from {as_text(counted[0])}, so it may be a header "
        "or an equation; say which with --header or --no-header"
    )


def _lists_names(grid: Grid, comment: Sampled, model: Sampled, options: Options) -> bool:
    """Whether a comment is a header, as `numpy.savetxt` writes one."""
    texts = comment.texts
    if len(texts) != len(model.kinds) or NUMBER in comment.kinds or WORD not in comment.kinds:
        return False
    prose = _PROSE.search(" ".join(texts))
    if names_b(texts, options):
        return not (prose and grid.delimiter == " ")
    if prose:
        return False
    if grid.delimiter == " " or len(texts) == 1:
        return all(text[-1:].isdigit() for text in texts[:-1] or texts)
    return True
