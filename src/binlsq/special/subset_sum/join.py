"""Finds the pairs, one from each of two lists of partial sums, whose total has a low penalty.

Each list is a k-d tree that is split only where the search goes. A pair of nodes is dropped when
the sum of their boxes already costs too much. With one equation this is a quicksort of both
lists and a merge; more equations, costs and constraints are just more sides of the boxes.
"""

from typing import NamedTuple

import numpy as np

from binlsq.runtime.arrays import Floats, Ints
from binlsq.runtime.jit import inner, kernel, subroutine
from binlsq.special.subset_sum.table import FORBIDDEN, Windows

# Nodes this small are compared point by point: vectorised comparisons against further splits.
LEAF = 48
# No node is smaller than this, which bounds their number.
SMALLEST = 8
# Visiting a pair of nodes takes about as long as this many operations on a point's feature.
VISIT = 12


class Tree(NamedTuple):
    points: Ints  # (features + 1, size); the last row numbers the points, as they get reordered.
    nodes: Ints  # Start, stop and first child (0 if not yet split).
    least: Ints  # (node, feature): the corners of each node's box.
    most: Ints
    used: Ints  # One entry: the number of nodes.


class Join(NamedTuple):
    """A search in progress. `shift` is added to every pair."""

    left: Tree
    right: Tree
    windows: Windows
    shift: Ints
    extent: Floats  # The width of each feature, against which a box's sides are compared.
    stack: Ints  # Pairs of nodes.
    pairs: Ints  # The pairs found, by their numbers,
    values: Floats  # and their penalties.
    sizes: Ints  # Of the stack and of the pairs found.
    corners: Ints  # Workspace, (2, features).
    scores: Floats  # Workspace, (2, LEAF).


def plant(points: Ints) -> Tree:
    """The unsplit tree over `points`, whose last row it overwrites."""
    features, size = len(points) - 1, points.shape[1]
    points[-1] = np.arange(size)
    capacity = 2 * (size // SMALLEST) + 1
    nodes = np.empty((capacity, 3), np.int64)
    least, most = np.empty((2, capacity, features), np.int64)
    nodes[0], least[0], most[0] = (0, size, 0), points[:-1].min(axis=1), points[:-1].max(axis=1)
    return Tree(points, nodes, least, most, np.ones(1, np.int64))


def prepare(left: Tree, right: Tree, windows: Windows, room: int) -> Join:
    """A join that can be asked for up to `room` pairs at a time."""
    features = len(windows.low)
    extent = 1.0 + np.maximum(left.most[0] - left.least[0], right.most[0] - right.least[0])
    fitted = windows.square > 0
    if fitted.any():
        spacing = np.sqrt(windows.square[fitted])
        extent[fitted] = (extent[fitted] * spacing).max() / spacing
    # Each split halves one side of a box, or a box of equal points.
    deepest = 64 * (features + 1)
    room += LEAF * LEAF
    return Join(
        left,
        right,
        windows,
        np.zeros(features, np.int64),
        extent,
        np.zeros((2 * deepest, 2), np.int64),
        np.empty((room, 2), np.int64),
        np.empty(room),
        np.zeros(2, np.int64),
        np.empty((2, features), np.int64),
        np.empty((2, LEAF)),
    )


def restart(join: Join, shift: Ints) -> None:
    join.shift[:], join.stack[0], join.sizes[0] = shift, 0, 1


@kernel
def advance(join: Join, limit: float, enough: int, budget: int) -> int:
    """Search on until `enough` pairs are within `limit` or `budget` is spent; return the work."""
    left, right, stack = join.left, join.right, join.stack
    depth, work = join.sizes[0], 0
    join.sizes[1] = 0
    while depth > 0 and work < budget and join.sizes[1] < enough:
        depth -= 1
        a, b = stack[depth, 0], stack[depth, 1]
        work += VISIT * len(join.shift)
        slack = limit - _bound(join, a, b)
        if slack < 0:
            continue
        size_a, size_b = left.nodes[a, 1] - left.nodes[a, 0], right.nodes[b, 1] - right.nodes[b, 0]
        if max(size_a, size_b) <= LEAF:
            work += _compare(join, a, b, limit)
            continue
        side = 0 if size_a >= size_b else 1
        tree, node = (left, a) if side == 0 else (right, b)
        if tree.nodes[node, 2] == 0:
            _split(tree, node, _feature_to_split(join, tree, node, a, b, slack))
            work += 2 * max(size_a, size_b) * len(tree.points)
        child = tree.nodes[node, 2]
        stack[depth + 1, 0], stack[depth + 1, 1] = a, b
        stack[depth, side], stack[depth + 1, side] = child, child + 1
        later = _bound(join, stack[depth, 0], stack[depth, 1])
        if later < _bound(join, stack[depth + 1, 0], stack[depth + 1, 1]):
            stack[depth, side], stack[depth + 1, side] = child + 1, child
        depth += 2
    join.sizes[0] = depth
    return work


@kernel
def penalise(points: Ints, start: int, corners: Ints, windows: Windows, out: Floats) -> None:
    """out[k] = the least penalty of point start + k plus anything in the box `corners`."""
    for k in range(len(out)):
        out[k] = 0.0
    for f in range(len(windows.low)):
        row, least, most = points[f, start:], corners[0, f], corners[1, f]
        low, high = windows.low[f], windows.high[f]
        square, linear = windows.square[f], windows.linear[f]
        for k in range(len(out)):
            excess = max(low - (row[k] + most), (row[k] + least) - high, 0.0)
            out[k] += excess * (square * excess + linear)


@subroutine
def _bound(join: Join, a: int, b: int) -> float:
    """The least penalty in the sum of the boxes of left node a and right node b."""
    windows, total = join.windows, 0.0
    for f in range(len(join.shift)):
        least = join.left.least[a, f] + join.right.least[b, f] + join.shift[f]
        most = join.left.most[a, f] + join.right.most[b, f] + join.shift[f]
        excess = max(windows.low[f] - most, least - windows.high[f], 0.0)
        total += excess * (windows.square[f] * excess + windows.linear[f])
    return total


@inner
def _compare(join: Join, a: int, b: int, limit: float) -> int:
    """Record the pairs of two leaves that are within `limit`, and return the work."""
    left, right, corners = join.left, join.right, join.corners
    features, first_a, first_b = len(join.shift), left.nodes[a, 0], right.nodes[b, 0]
    near = join.scores[0, : left.nodes[a, 1] - first_a]
    exact = join.scores[1, : right.nodes[b, 1] - first_b]
    for f in range(features):
        corners[0, f] = right.least[b, f] + join.shift[f]
        corners[1, f] = right.most[b, f] + join.shift[f]
    penalise(left.points, first_a, corners, join.windows, near)
    passes = 1
    for i in range(len(near)):
        if near[i] > limit:
            continue
        for f in range(features):
            corners[0, f] = corners[1, f] = left.points[f, first_a + i] + join.shift[f]
        penalise(right.points, first_b, corners, join.windows, exact)
        passes += 1
        for j in range(len(exact)):
            if exact[j] <= limit:
                found = join.sizes[1]
                join.pairs[found, 0] = left.points[features, first_a + i]
                join.pairs[found, 1] = right.points[features, first_b + j]
                join.values[found] = exact[j]
                join.sizes[1] += 1
    return passes * (features + 1) * LEAF // 2


@inner
def _feature_to_split(join: Join, tree: Tree, node: int, a: int, b: int, slack: float) -> int:
    """An equality; else an equation too wide for `slack`; else the widest side that matters."""
    windows, best, best_score = join.windows, 0, 0.0
    for f in range(len(join.shift)):
        width = float(tree.most[node, f] - tree.least[node, f])
        score = width / join.extent[f]
        if windows.linear[f] == FORBIDDEN:
            least = join.left.least[a, f] + join.right.least[b, f] + join.shift[f]
            most = join.left.most[a, f] + join.right.most[b, f] + join.shift[f]
            if windows.low[f] <= least and most <= windows.high[f]:
                score *= 1e-30
            elif windows.high[f] - windows.low[f] < 1e-3 * width:
                score += 4.0
        elif windows.square[f] * width * width > slack:
            score += 2.0
        if width > 0 and score > best_score:
            best, best_score = f, score
    return best


@inner
def _split(tree: Tree, node: int, feature: int) -> None:
    """Give `node` two children, parted at the middle of its box along `feature`."""
    start, stop, rows = tree.nodes[node, 0], tree.nodes[node, 1], len(tree.points)
    least, most = tree.least[node, feature], tree.most[node, feature]
    keys, middle, cut = tree.points[feature, start:stop], least + (most - least) // 2, np.uint64(0)
    # Every row undergoes the same branch-free swaps; the row that decides them goes last.
    for turn in range(1, rows + 1):
        row, cut = tree.points[(feature + turn) % rows, start:stop], np.uint64(0)
        for k in range(len(row)):
            below = keys[k] <= middle
            row[k], row[cut] = row[cut], row[k]
            cut += np.uint64(below)
    size = len(keys) // 2 if least == most else int(np.int64(cut))
    border = start + min(max(size, SMALLEST), len(keys) - SMALLEST)
    tree.nodes[node, 2] = tree.used[0]
    for first, last in ((start, border), (border, stop)):
        child = tree.used[0]
        tree.used[0] += 1
        tree.nodes[child, 0], tree.nodes[child, 1], tree.nodes[child, 2] = first, last, 0
        for f in range(rows - 1):
            row = tree.points[f, first:last]
            least = most = row[0]
            for k in range(len(row)):
                least, most = min(least, row[k]), max(most, row[k])
            tree.least[child, f], tree.most[child, f] = least, most
