"""The one rule for pandas labels: entries pair up by position, so labels must not disagree."""

from typing import Any

from binlsq.errors import InputError

Labelled = tuple[str, str, Any]  # An argument's name, which of its axes, and the labels.


def check_labels(A: Any, b: Any, many: bool = False, **others: Any) -> None:
    """Refuse arguments whose labels show the same equations or unknowns in different orders.

    With `many`, b is `solve_batch`'s B, and a frame has a row for each problem.
    """
    equations: list[Labelled] = []
    unknowns: list[Labelled] = []
    problems: list[Labelled] = []
    for name, value in {"A": A, "B" if many else "b": b, **others}.items():
        if not hasattr(value, "iloc"):
            continue
        rows = (name, "row", value.index)
        columns = (name, "column", value.columns) if value.ndim == 2 else rows
        own = equations if name in ("b", "B", "weights", "covariance") else unknowns
        if name == "A":
            unknowns.append(columns)
            equations += [rows] * (value.ndim == 2)
        elif name == "values":  # A flat list of levels belongs to no unknown.
            unknowns += [rows] * (value.ndim == 2 or value.dtype == object)
        elif name in ("weights", "covariance", "penalty"):
            own += [rows, columns]
        elif many and value.ndim == 2:
            own.append(columns)
            problems.append(rows)
        else:
            own.append(columns if len(value) == 1 else rows)
    for axis in (equations, unknowns, problems):
        for place, later in enumerate(axis):
            for earlier in axis[:place]:
                _require_same_order(earlier, later)


def _require_same_order(first: Labelled, second: Labelled) -> None:
    (name, axis, labels), (other, other_axis, others) = first, second
    if len(labels) != len(others) or labels.equals(others) or not disagree(labels, others):
        return
    wanted = f"{name}.{'index' if axis == 'row' else 'columns'}"
    index = wanted if other_axis == "row" else f":, {wanted}"
    raise InputError(
        f"{other} has the {axis} labels of {name} in another order; pass {other}.loc[{index}]"
    )


def disagree(labels: Any, others: Any) -> bool:
    """Whether two lists of labels are one reordered, or have a name at different places.

    Numbers that only overlap say nothing: one list is often just the positions.
    """
    labels, others = list(labels), list(others)
    shared = set(labels) & set(others)
    if len(shared) == len(set(labels)) == len(set(others)):
        return labels != others
    named = {label for label in shared if isinstance(label, str) and not label.isdigit()}
    return any(a != b and (a in named or b in named) for a, b in zip(labels, others, strict=False))
