"""Finds the problems of a stack whose squares could leave a float's range."""

import math

import numpy as np

from binlsq.model.checks import SAFE_EXPONENT
from binlsq.model.problem import Stack, traits_of
from binlsq.runtime.arrays import Array, Bools, Floats
from binlsq.runtime.jit import inner, kernel


def defused(stack: Stack, usual: Array) -> Stack:
    """The stack with a harmless problem in place of each extreme one, which goes singly."""
    A, cost = stack.A, stack.cost
    if len(A) == len(usual):
        A = np.where(usual[:, None, None], A, np.eye(*A.shape[1:]))
    if len(cost) == len(usual):
        cost = np.where(usual[:, None, None], cost, 0.0)
    return stack._replace(A=A, b=np.where(usual[:, None], stack.b, 0.0), cost=cost)


def ordinary(stack: Stack) -> Bools:
    """Which problems are finite, and of a scale whose squares need no care."""
    usual, largest = np.empty(len(stack.b), bool), traits_of(stack.levels).largest
    A, cost = (array.reshape(len(array), -1) for array in (stack.A, stack.cost))
    _find_ordinary(A, largest, stack.b, cost, usual)
    return usual


@kernel
def _find_ordinary(A: Floats, largest: float, B: Floats, cost: Floats, usual: Bools) -> None:
    of_A = of_cost = 0.0
    for i in range(len(B)):
        if i < len(A):
            of_A = _square(A, i) * largest * largest
        if i < len(cost):
            of_cost = math.sqrt(_square(cost, i))
        own = of_A + _square(B, i)
        usual[i] = (own > 4.0**-SAFE_EXPONENT) & (own + of_cost < 4.0**SAFE_EXPONENT)


@inner
def _square(rows: Floats, i: int) -> float:
    square = 0.0
    for j in range(rows.shape[1]):
        square += rows[i, j] * rows[i, j]
    return square
