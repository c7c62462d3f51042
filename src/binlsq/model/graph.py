"""The interaction graph: unknowns i and j are joined, with weight (AᵀA)ᵢⱼ, if they share a row."""

import math
from typing import NamedTuple

import numpy as np

from binlsq.linalg.sparse import Lines
from binlsq.model.run import Run
from binlsq.model.slices import SLICE, as_int, breathe, in_slices, unsigned
from binlsq.runtime.arrays import EPS, Array, Floats, Ints
from binlsq.runtime.jit import kernel

# A dense A is examined only if this share of the columns barely overlaps a sampled column.
LEAST_APART = 1 / 3
BARELY = 2e-3
# Columns sampled, and rows read for each: the cost on a dense problem against missed structure.
SAMPLED_COLUMNS, SAMPLED_ROWS = 3, 24
# Entries of a dense A are ignored if together they move a residual by less than this times
# `run.size`, a hundredth of the tolerance.
NEGLIGIBLE = 1e-14
# The graph is given up past these, which grow with A's entries: its entries and the products
# that form them. A dense row passes both.
FREE_ENTRIES, ENTRIES_PER_ENTRY, MOST_ENTRIES = 2**22, 16, 2**25
FREE_PRODUCTS, PRODUCTS_PER_ENTRY = 10**8, 64
# Up to this many unknowns, a graph with more than this share of all pairs is left to the dense
# search, whose own narrowing finds what dominance would.
FEW_UNKNOWNS, CROWDED = 200, 0.6
# Stands in for the norm of a column whose square underflows.
LEAST_NORM = 1e-150


class Graph(NamedTuple):
    """G = AᵀA by rows, without its diagonal, laid out as `Lines` are."""

    starts: Ints
    places: Array  # int32
    weight: Floats
    norm: Floats  # The root of the diagonal, but positive.
    rounding: float  # Bounds the relative error of a sum along a column of A or of G.


class Pattern(NamedTuple):
    """A's columns, the diagonal of G, and the rest of G."""

    columns: Lines
    square: Floats
    longest_row: float
    graph: Graph


def find_pattern(run: Run) -> Pattern | None:
    """The pattern of the problem, or None if its graph is dense or too large."""
    memo = run.problem.memo
    if "pattern" not in memo:
        memo["pattern"] = _find_pattern(run)
    return memo["pattern"]


def _find_pattern(run: Run) -> Pattern | None:
    A = run.problem.A
    m, n = A.shape
    if run.problem.sparse:
        columns = Lines(A.indptr.astype(np.int64), A.indices.astype(np.int32, copy=False), A.data)
        rows = _transposed(run, columns, m)
    elif looks_local(A, np.empty(n)) and (found := _significant_rows(run)):
        rows, columns = found, _transposed(run, found, n)
    else:
        return None
    lengths = (rows.starts[1:] - rows.starts[:-1]).astype(float)
    products, longest_row, entries = int(lengths @ lengths), lengths.max(), len(rows.places)
    room = min(FREE_ENTRIES + ENTRIES_PER_ENTRY * entries, MOST_ENTRIES)
    if longest_row**2 > room or products > FREE_PRODUCTS + PRODUCTS_PER_ENTRY * entries:
        return None
    room = min(room, products, n * n) + n
    edges = Lines(np.zeros(n + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    square, longest = np.zeros(n), np.zeros(1, np.int64)
    in_slices(run, n, _multiply, columns, rows, edges, square, longest, np.full(n, -1))
    if edges.starts[n] < 0 or (n <= FEW_UNKNOWNS and edges.starts[n] > CROWDED * n * n):
        return None
    norm = np.maximum(np.sqrt(square), LEAST_NORM)
    graph = Graph(*edges, norm, EPS * (int(longest[0]) + 64))
    return Pattern(columns, square, float(longest_row), graph)


@kernel
def looks_local(A: Floats, overlap: Floats) -> bool:
    """Whether some sampled column has next to nothing in common with many others."""
    m, n = A.shape
    for sample in range(SAMPLED_COLUMNS):
        j = (2 * sample + 1) * n // (2 * SAMPLED_COLUMNS)
        largest = 0.0
        for i in range(m):
            largest = abs(A[i, j]) if abs(A[i, j]) > largest else largest
        for k in range(n):
            overlap[k] = 0.0
        read = 0
        for i in range(m):
            if abs(A[i, j]) > 0.1 * largest:
                for k in range(n):
                    overlap[k] += abs(A[i, k])
                read += 1
                if read == SAMPLED_ROWS:
                    break
        apart = 0
        for k in range(n):
            apart += overlap[k] <= BARELY * overlap[j]
        if apart >= LEAST_APART * n:
            return True
    return False


def _significant_rows(run: Run) -> Lines | None:
    """The rows of a dense A without its negligible entries, or None if too many are left."""
    A = run.problem.A
    m, n = A.shape
    reach = run.problem.traits.largest or 1.0
    least = NEGLIGIBLE * run.size / (n * math.sqrt(m) * reach)
    room = min(m * n, MOST_ENTRIES // 2 + n)
    rows = Lines(np.zeros(m + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    in_slices(run, m, _gather_rows, A, least, rows)
    count = rows.starts[m]
    return Lines(rows.starts, rows.places[:count], rows.entries[:count]) if count >= 0 else None


@kernel
def _gather_rows(A: Floats, least: float, rows: Lines, first: int) -> int:
    m, n = A.shape
    end = rows.starts[first]
    for i in range(first, m):
        if (i - first) * n > SLICE:
            return i
        if end + n > len(rows.places):
            rows.starts[m] = -1
            return m
        for j in range(n):
            if abs(A[i, j]) > least:
                rows.places[end], rows.entries[end] = j, A[i, j]
                end += 1
        rows.starts[i + 1] = end
    return m


def _transposed(run: Run, lines: Lines, count: int) -> Lines:
    entries = lines.starts[-1]
    start = np.zeros(count + 2, np.int64)
    np.bincount(lines.places[:entries], minlength=count).cumsum(out=start[2:])
    breathe(run)
    across = Lines(start[:-1], np.empty(entries, np.int32), np.empty(entries))
    in_slices(run, len(lines.starts) - 1, _scatter, lines, across)
    return across


@kernel
def _scatter(lines: Lines, across: Lines, first: int) -> int:
    """`across.starts[j + 1]` is where line j's next entry goes, and so ends as that line's end."""
    for i in range(first, len(lines.starts) - 1):
        if lines.starts[i] - lines.starts[first] > SLICE // 4:
            return i
        for entry in range(lines.starts[i], lines.starts[i + 1]):
            j = lines.places[entry] + 1
            place = across.starts[j]
            across.places[place], across.entries[place] = i, lines.entries[entry]
            across.starts[j] = place + 1
    return len(lines.starts) - 1


@kernel
def _multiply(
    columns: Lines,
    rows: Lines,
    edges: Lines,
    square: Floats,
    longest: Ints,
    place: Ints,
    first: int,
) -> int:
    """Form AᵀA a column at a time. `place[j]` is where unknown j last appeared in `edges`."""
    n, work = len(square), 0
    for i in range(first, n):
        begin = end = edges.starts[i]
        if begin + n > len(edges.places):
            edges.starts[n] = -1
            return n
        for entry in range(columns.starts[i], columns.starts[i + 1]):
            row, a = columns.places[entry], columns.entries[entry]
            square[i] += a * a
            work += rows.starts[row + 1] - rows.starts[row]
            for t in range(unsigned(rows.starts[row]), unsigned(rows.starts[row + 1])):
                j, product = np.uint32(rows.places[t]), a * rows.entries[t]
                if place[j] >= begin:
                    edges.entries[unsigned(place[j])] += product
                elif j != i:
                    place[j], edges.places[end], edges.entries[end] = end, j, product
                    end += 1
        edges.starts[i + 1] = end
        terms = end - begin + columns.starts[i + 1] - columns.starts[i]
        longest[0] = terms if terms > longest[0] else longest[0]
        if work > SLICE:
            return i + 1
    return n


def components(run: Run, graph: Graph, box: Ints) -> Ints:
    """For each unknown, its component among those that the box leaves free, from 0 up, or −1."""
    label = np.arange(len(box))
    in_slices(run, len(box), _unite, graph, box[:, 0] < box[:, 1], label)
    return label


@kernel
def _unite(graph: Graph, free: Array, link: Ints, first: int) -> int:
    """Union-find in which every link points down. The last slice turns links into labels."""
    n = len(link)
    for i in range(first, n):
        if graph.starts[i] - graph.starts[first] > SLICE:
            return i
        if not free[i]:
            continue
        root = i
        for edge in range(unsigned(graph.starts[i]), unsigned(graph.starts[i + 1])):
            j = as_int(graph.places[edge])
            if j < i and free[j]:
                while link[j] != j:
                    link[j] = link[link[j]]
                    j = link[j]
                root, joined = (j, root) if j < root else (root, j)
                link[joined] = root
    count = 0
    for i in range(n):
        if not free[i]:
            link[i] = -1
        elif link[i] == i:
            link[i] = count
            count += 1
        else:
            link[i] = link[link[i]]
    return n
