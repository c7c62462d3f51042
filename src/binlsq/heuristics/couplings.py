"""G = AᵀA as annealing needs it: a column at a time, and each unknown's strongest couplings."""

from typing import NamedTuple

import numpy as np

from binlsq.heuristics.moves import SLICE
from binlsq.linalg.gram import squared_norms
from binlsq.linalg.sparse import Lines, add_line, lines_of, overlap
from binlsq.model.run import Run
from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import inner, kernel, subroutine

# How many others each unknown may move together with: more cross more ridges, and slow each sweep.
PARTNERS = 8
# Partners are not sought through rows longer than this, since that takes the length squared.
LONGEST_ROW = 400


class Couplings(NamedTuple):
    """Column i of G is the sum of `rows` weighted by line i of `columns`.

    For a sparse A those are its own rows and columns, so G is never stored. For a dense G they are
    G and the identity. bonds[i,k] = G[i, partners[i,k]], and i itself fills any vacancy. The first
    owned[i] partners of each i make up every pair once.
    """

    columns: Lines
    rows: Lines
    diagonal: Floats
    partners: Ints
    bonds: Floats
    owned: Ints


def couplings_of(run: Run, gram: Floats | None) -> Couplings:
    """From `gram` if there is one; otherwise A must be sparse."""
    A, n = run.problem.A, run.problem.n
    if gram is None:
        columns, diagonal = lines_of(A), squared_norms(run.problem.A, run.tick)
        by_rows = A.tocsr()
        run.tick()
        rows = lines_of(by_rows)
    else:
        columns, diagonal = Lines(np.arange(n + 1), np.arange(n), np.ones(n)), gram.diagonal()
        rows = Lines(np.arange(n + 1) * n, np.zeros(0, np.int64), gram.reshape(-1))
    run.tick()
    partners, bonds = np.empty((n, PARTNERS), np.int64), np.zeros((n, PARTNERS))
    couplings = Couplings(columns, rows, diagonal.copy(), partners, bonds, np.zeros(n, np.int64))
    column, done = np.zeros(n), 0
    while done < n:
        done = _find_partners(couplings, column, done)
        run.tick()
    return couplings


@inner
def add_column(couplings: Couplings, i: int, factor: float, total: Floats) -> int:
    """total += factor · G[i]. Returns the work done."""
    columns, work = couplings.columns, 0
    for k in range(columns.starts[i], columns.starts[i + 1]):
        work += add_line(couplings.rows, columns.places[k], factor * columns.entries[k], total)
    return work


@subroutine
def bond(couplings: Couplings, i: int, j: int) -> float:
    """G[i,j]."""
    if _is_dense(couplings):
        return couplings.rows.entries[couplings.rows.starts[i] + j]
    return overlap(couplings.columns, i, j)


@inner
def _is_dense(couplings: Couplings) -> bool:
    return len(couplings.rows.places) < len(couplings.rows.entries)


@kernel
def _find_partners(couplings: Couplings, column: Floats, i: int) -> int:
    """Find the partners of unknowns from i on, for a slice of work. Returns where to go on.

    `column` gathers G[i], and is cleared again as its entries are ranked.
    """
    columns, rows, dense, work = couplings.columns, couplings.rows, _is_dense(couplings), 0
    while i < len(column) and work < SLICE:
        for place in range(PARTNERS):
            couplings.partners[i, place] = i
        whole = i >= 0  # True; as a constant it would compile `_claim` twice.
        for ranking in range(2):
            for k in range(columns.starts[i], columns.starts[i + 1]):
                row = columns.places[k]
                first, last = rows.starts[row], rows.starts[row + 1]
                if last - first > LONGEST_ROW and not dense:
                    whole = False
                elif ranking:
                    for p in range(first, last):
                        j = p - first if dense else rows.places[p]
                        _rank(couplings, i, j, column[j])
                        column[j] = 0.0
                    work += 3 * (last - first)
                else:
                    add_line(rows, row, columns.entries[k], column)
        _claim(couplings, i, whole)
        work += 20 * PARTNERS * (1 if whole else columns.starts[i + 1] - columns.starts[i])
        i += 1
    return i


@inner
def _rank(couplings: Couplings, i: int, j: int, value: float) -> None:
    """Keep the largest couplings of unknown i, largest first, by insertion."""
    partners, bonds, place = couplings.partners, couplings.bonds, PARTNERS - 1
    if abs(value) > abs(bonds[i, place]) and j != i:
        while place > 0 and abs(bonds[i, place - 1]) < abs(value):
            partners[i, place], bonds[i, place] = partners[i, place - 1], bonds[i, place - 1]
            place -= 1
        partners[i, place], bonds[i, place] = j, value


@inner
def _claim(couplings: Couplings, i: int, whole: bool) -> None:
    """Bring to the front the partners of i that have not claimed it, with their whole bonds."""
    partners, bonds = couplings.partners, couplings.bonds
    for place in range(PARTNERS):
        j, front = partners[i, place], couplings.owned[i]
        value = bonds[i, place] if whole else bond(couplings, i, j)
        claimed = j == i
        for other in range(couplings.owned[j]):
            claimed |= partners[j, other] == i
        if not claimed:
            partners[i, place], bonds[i, place] = partners[i, front], bonds[i, front]
            partners[i, front], bonds[i, front] = j, value
            couplings.owned[i] += 1
