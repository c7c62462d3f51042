"""Sparse matrices as the kernels see them."""

from typing import NamedTuple

import numpy as np

from binlsq.runtime.arrays import Array, Floats, Ints, Matrix
from binlsq.runtime.jit import inner


class Lines(NamedTuple):
    """The rows of a CSR array or the columns of a CSC array: line i begins at `starts[i]`.

    The functions here need each line sorted, and one that is full then needs no `places`.
    """

    starts: Ints
    places: Array  # int64 from `lines_of`; int32 where memory counts.
    entries: Floats


def lines_of(matrix: Matrix) -> Lines:
    if not matrix.has_sorted_indices:
        matrix = matrix.sorted_indices()
    return Lines(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


def empty_lines(count: int) -> Lines:
    return Lines(np.zeros(count + 1, np.int64), np.zeros(0, np.int64), np.zeros(0))


@inner
def add_line(lines: Lines, line: int, factor: float, total: Floats) -> int:
    """total += factor · line. Returns the work done."""
    entries = lines.entries[lines.starts[line] : lines.starts[line + 1]]
    if len(entries) == len(total):
        for k in range(len(entries)):
            total[k] += factor * entries[k]
        return len(entries) // 4
    places = lines.places[lines.starts[line] : lines.starts[line + 1]]
    for k in range(len(entries)):
        total[np.uint64(places[k])] += factor * entries[k]
    return len(entries)


@inner
def entry_at(lines: Lines, line: int, place: int) -> float:
    """One entry of a line, by bisection."""
    low, end = lines.starts[line], lines.starts[line + 1]
    high = end
    while low < high:
        middle = (low + high) >> 1
        if lines.places[middle] < place:
            low = middle + 1
        else:
            high = middle
    return lines.entries[low] if low < end and lines.places[low] == place else 0.0


@inner
def overlap(lines: Lines, i: int, j: int) -> float:
    """The scalar product of two lines."""
    p, q, total = lines.starts[i], lines.starts[j], 0.0
    while p < lines.starts[i + 1] and q < lines.starts[j + 1]:
        left, right = lines.places[p], lines.places[q]
        if left == right:
            total += lines.entries[p] * lines.entries[q]
        p += left <= right
        q += right <= left
    return total
