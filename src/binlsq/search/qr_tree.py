"""The tree of a QR factorisation, for points that lie closer together than AᵀA can tell."""

import math

import numpy as np

from binlsq.relax.spherical.quadratic import Node
from binlsq.runtime.arrays import EPS, TINY
from binlsq.search.solution_pool import DenseProblem
from binlsq.search.tree import Tree


def build_qr_tree(model: DenseProblem, node: Node, tree: Tree) -> None:
    """Make the node's tree, with the unknowns that move the residual most at the top."""
    A, b, levels, cost = model
    (m, n), every = A.shape, np.arange(len(levels))
    bottom = levels[every, node.low]
    top = levels[every, node.high]
    norms = np.linalg.norm(A, axis=0)
    free = node.low < node.high
    order, depth = np.lexsort((-norms * (top - bottom), ~free)), int(free.sum())
    system = np.column_stack([A[:, order[depth - 1 :: -1]], b - A @ bottom])
    R = np.zeros((depth + 1, depth + 1))
    R[:m] = np.linalg.qr(system, mode="r")
    factor = R[depth - 1 :: -1, depth - 1 :: -1].T
    tree.factor[:depth, :depth], tree.sums[0, :depth] = factor, R[depth - 1 :: -1, depth]

    steps, places = tree.steps[:n], np.arange(levels.shape[1])
    steps["unknown"], steps["diagonal"][:depth] = order, factor.diagonal()
    steps["low"], steps["high"], steps["level"] = node.low[order], node.high[order], node.low[order]
    inside = (node.low[:, None] <= places) & (places <= node.high[:, None])
    cheapest = np.where(inside, cost, np.inf).min(axis=1)
    tree.options["x"], tree.options["point"] = levels[order], (levels - bottom[:, None])[order]
    tree.options["penalty"] = (cost - cheapest[:, None])[order]

    # The factor is exact for data whose residuals differ by at most `error` in norm.
    scale = norms @ (np.abs(bottom) + np.abs(top)) + math.sqrt(b @ b)
    error, header = (m + n + 8) * EPS / 2 * scale + TINY, tree.header[0]
    header["depth"], header["offset"] = depth, R[depth, depth] ** 2 + cheapest.sum()
    header["slack"] = error * error + (n + 8) * EPS * np.abs(cheapest).sum()
    header["drift"], header["tight"], header["blocked"] = 2 * error, True, False
