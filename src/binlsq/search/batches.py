"""A second walk of a `Tree`, for two levels, at a quarter of the cost of a node.

The depth-first walk spends most of its time on jumps that the processor guesses wrong. This one
values all sixteen paths through a stage of four depths at once, in lanes, for a batch of nodes.
After a block of two stages it goes on, depth first, with a batch of the survivors. What a path has
taken off the targets is looked up, a stage at a time.
"""

import math
from typing import NamedTuple

import numpy as np

from binlsq.model.slices import as_int
from binlsq.runtime.arrays import Array, Floats, Records, record
from binlsq.runtime.jit import inner
from binlsq.runtime.lanes import WIDTH, bits_below, index, lane_matrix, load, lowest_bit, store
from binlsq.search.tree import Tree

STAGE, PATHS = 4, 16
# Nodes that enter a stage together, at first and at most.
FIRST_BATCH, LARGEST_BATCH = 4, 192
# The tables grow with the square of the depth, and past this they outgrow the cache.
DEEPEST = 640

# The nodes above a block are `count`, and wait from `next` on. `batch` is 0 until it is reached.
_BLOCK = record(next=int, count=int, batch=int, distinct=int)


class Batches(NamedTuple):
    """The state of the walk. `Tree.header.top` is 1 more than the block that it is in.

    Attributes:
        values, codes: For each block the nodes above it. A code is 256 times the node's parent,
            above the block before, plus a bit for each level in that block.
        taken: For each block, each stage up to its first, and each path, the lanes to take off
            the block's targets.
        fitted: For each stage, what its paths take off its own targets: three rows of lanes for
            the first three levels, and two for the fourth.
        parents, targets: The batch's distinct ancestors above each block, and the targets that
            those of one block, and of the next, leave.
        scratch, alive, places: The value of each path from each node, a bit for those under the
            limit, and a row for each stage that lists these.
    """

    blocks: Records
    values: Floats
    codes: Array
    taken: Floats
    fitted: Floats
    parents: Array
    targets: Floats
    scratch: Floats
    alive: Array
    words: Array  # The same memory as `alive`.
    places: Array


def new_batches(n: int) -> Batches:
    count, room = -(-n // WIDTH), PATHS * LARGEST_BATCH
    alive = np.zeros(LARGEST_BATCH + 8, "<u2")
    return Batches(
        np.zeros(count + 1, _BLOCK),
        np.empty((count + 1, room)),
        np.empty((count + 1, room), np.uint32),
        lane_matrix(PATHS * count * count, WIDTH),
        lane_matrix(2 * count, 5 * WIDTH),
        np.empty((count + 1, LARGEST_BATCH + 1), np.uint32),
        lane_matrix(2, LARGEST_BATCH * WIDTH),
        lane_matrix(2, room),
        alive,
        alive.view("<i8"),
        np.empty((2, room + 1), np.uint32),
    )


@inner
def restart_batches(tree: Tree, batches: Batches) -> None:
    """Put the walk at the root. Depths past the last get a target of 0, and one level."""
    header, root = tree.header[0], batches.blocks[0]
    for block in batches.blocks:
        block.batch = 0
    for past in range(header.depth, (header.depth + WIDTH - 1) & -WIDTH):
        tree.sums[0, past] = 0.0
        for d in range(header.depth):
            tree.factor[d, past] = 0.0
    root.next, root.count, batches.values[0, 0] = 0, 1, header.offset
    header.top, header.nodes = 1, 0


@inner
def _tabulate(tree: Tree, batches: Batches, block: int) -> None:
    first, taken, depth = index(block * WIDTH), batches.taken, tree.header[0].depth
    for stage in range(2 * block + 1):
        row = index(PATHS * (block * block + stage))
        store(taken, row, 0, 0.0)
        for k in range(STAGE):
            d = index(min(STAGE * stage + k, depth - 1))
            column = load(tree.factor, d, first) * (1.0 if STAGE * stage + k < depth else 0.0)
            for path in range(row, row + (1 << k)):
                before = load(taken, path, 0)
                store(taken, path, 0, before + column * tree.options[d, 0].point)
                store(taken, path + (1 << k), 0, before + column * tree.options[d, 1].point)
    for d in range(first, first + WIDTH):
        k, line = d % STAGE, batches.fitted[index(d // STAGE)]
        for path in range(WIDTH if k < STAGE - 1 else PATHS):
            own = math.inf if path >> k & 1 else 0.0
            if d < depth:
                own = tree.steps[d].diagonal * tree.options[d, index(path >> k & 1)].point
                for j in range(k):
                    above = index(d - k + j)
                    own += tree.factor[above, d] * tree.options[above, index(path >> j & 1)].point
            line[index(k * WIDTH + path)] = own


@inner
def next_leaf_of_batches(tree: Tree, batches: Batches, stop: int) -> float:
    """As `next_leaf`."""
    header, last = tree.header[0], (tree.header[0].depth + WIDTH - 1) // WIDTH
    while header.top > 0 and header.nodes < stop:
        block = index(header.top - 1)
        waiting = batches.blocks[block]
        if waiting.next == waiting.count:
            header.top -= 1
        elif block < last:
            if not waiting.batch:
                _tabulate(tree, batches, block)
                waiting.batch = FIRST_BATCH
                _best_first(batches.values[block], batches.codes[block], waiting.count)
            _descend(tree, batches, block, _find_targets(tree, batches, block))
            header.top += 1
        else:
            value = batches.values[block, index(waiting.next)]
            waiting.next += 1
            if value < header.limit:
                _read_path(tree, batches.codes, last, waiting.next - 1)
                return value
    return math.inf


@inner
def _best_first(values: Floats, codes: Array, count: int) -> None:
    """Make the first batch the best, so that the first descent is a beam that lowers the limit."""
    for i in range(min(FIRST_BATCH, count)):
        best = i
        for j in range(i + 1, count):
            best = j if values[index(j)] < values[index(best)] else best
        values[i], values[best], codes[i], codes[best] = (
            values[best],
            values[i],
            codes[best],
            codes[i],
        )


@inner
def _read_path(tree: Tree, codes: Array, block: int, node: int) -> None:
    for back in range(block):
        code, first = as_int(codes[block - back, node]), (block - 1 - back) * WIDTH
        for d in range(first, min(first + WIDTH, tree.header[0].depth)):
            tree.steps[d].level = (code >> (d - first)) & 1
        node = code >> 8


@inner
def _find_targets(tree: Tree, batches: Batches, block: int) -> int:
    """Leave the next batch's in row `block % 2`, and return its size. Ancestors are shared."""
    blocks, codes, parents, targets = (
        batches.blocks,
        batches.codes,
        batches.parents,
        batches.targets,
    )
    size = count = min(blocks[block].batch, blocks[block].count - blocks[block].next)
    for i in range(size):
        parents[block, i] = blocks[block].next + i
    for back in range(block):  # Each node gives way to its code, with the parent renumbered.
        k, distinct, before = index(block - back), 0, -1
        blocks[k].distinct = count
        for i in range(count):
            code = as_int(codes[k, parents[k, i]])
            distinct, before = distinct + (code >> 8 != before), code >> 8
            parents[index(k - 1), index(distinct - 1)] = before
            parents[k, i] = (distinct - 1) << 8 | code & 255
        count = distinct
    store(targets, 0, 0, load(tree.sums, 0, block * WIDTH))
    for k in range(block):
        row = PATHS * (block * block + 2 * k)
        for i in range(blocks[k + 1].distinct):
            code = as_int(parents[k + 1, i])
            first = load(batches.taken, row + (code & 15), 0)
            both = first + load(batches.taken, row + PATHS + (code >> STAGE & 15), 0)
            store(targets, ~k & 1, i * WIDTH, load(targets, k & 1, (code >> 8) * WIDTH) - both)
    return size


@inner
def _descend(tree: Tree, batches: Batches, block: int, size: int) -> None:
    """Take the batch through its block, and leave the survivors above the next."""
    header, waiting, places = tree.header[0], batches.blocks[block], batches.places
    targets, first, limit = batches.targets[index(block & 1)], index(waiting.next), header.limit
    for i in range(size):
        a, b, c, d = targets[8 * i], targets[8 * i + 1], targets[8 * i + 2], targets[8 * i + 3]
        _value_paths(batches, 2 * block, i, batches.values[block, first + i], (a, b, c, d), limit)
    count = most = _list_alive(batches, 0, size)
    header.nodes += STAGE * (size + min(count, LARGEST_BATCH))
    if count > LARGEST_BATCH:  # The rest of the batch waits for the next.
        count, size = LARGEST_BATCH, places[0, LARGEST_BATCH] >> STAGE
        while places[0, index(count - 1)] >> STAGE == size:
            count -= 1
    taken = batches.taken[PATHS * (block * block + 2 * block) :]
    for i in range(count):
        place = as_int(places[0, i])
        own, path = index((place >> STAGE) * WIDTH), index(place & 15)
        a, b = targets[own + 4] - taken[path, 4], targets[own + 5] - taken[path, 5]
        c, d = targets[own + 6] - taken[path, 6], targets[own + 7] - taken[path, 7]
        _value_paths(batches, 2 * block + 1, i, batches.scratch[0, place], (a, b, c, d), limit)
    count = _list_alive(batches, 1, count)
    for i in range(count):
        place = as_int(places[1, i])
        parent = as_int(places[0, place >> STAGE])
        batches.values[block + 1, i] = batches.scratch[1, place]
        path = (place & 15) << STAGE | parent & 15
        batches.codes[block + 1, i] = (first + (parent >> STAGE)) << 8 | path
    batches.blocks[block + 1].next, batches.blocks[block + 1].count = 0, count
    waiting.next += size
    fitting = min(waiting.batch, max(size, 1)) * (3 * LARGEST_BATCH // 4) // max(most, 1)
    waiting.batch = max(min(fitting, 8 * waiting.batch, LARGEST_BATCH), 1)


@inner
def _value_paths(
    batches: Batches, stage: int, i: int, value: float, targets: tuple[float, ...], limit: float
) -> None:
    a = load(batches.fitted, stage, 0) - targets[0]
    b = load(batches.fitted, stage, WIDTH) - targets[1]
    c = load(batches.fitted, stage, 2 * WIDTH) - targets[2]
    low = load(batches.fitted, stage, 3 * WIDTH) - targets[3]
    high = load(batches.fitted, stage, 4 * WIDTH) - targets[3]
    three = value + a * a + b * b + c * c
    low, high = three + low * low, three + high * high
    store(batches.scratch, stage & 1, PATHS * i, low)
    store(batches.scratch, stage & 1, PATHS * i + WIDTH, high)
    batches.alive[i] = bits_below(low, limit) | bits_below(high, limit) << WIDTH


@inner
def _list_alive(batches: Batches, row: int, size: int) -> int:
    """List the places of the set bits. Eight at a time is usually all, which spares a jump."""
    count = 0
    for i in range(size, size + 4):
        batches.alive[index(i)] = 0
    for word in range((size + 3) // 4):
        bits = batches.words[word]
        while bits:
            for _ in range(8):
                batches.places[row, index(count)] = 64 * word + lowest_bit(bits)
                bits, count = bits & (bits - 1), count + (bits != 0)
    return count
