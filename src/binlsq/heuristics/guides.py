"""A relaxed point that rounds well, from which the local searches start."""

import numpy as np

from binlsq.model.pace import paced
from binlsq.model.problem import Problem
from binlsq.relax.box import Box
from binlsq.runtime.arrays import Floats

# The relaxation and the push take at most these many steps, and these shares of the time left.
BOX_STEPS, BOX_SHARE = 50, 0.2
PUSH_STEPS, PUSH_SHARE = 150, 0.5
# The push grows between these shares of each unknown's own curvature.
FIRST_PUSH, LAST_PUSH = 0.003, 0.7
FIRST_SLOW_PUSH, SLOW_SHARE = 0.02, 0.85


def relaxed(box: Box) -> Floats:
    """A rough solution of the relaxation."""
    for _ in paced(box.run, BOX_STEPS - box.steps, BOX_SHARE):
        box.step()
    return box.point.x


def pushed_to_levels(box: Box, slowly: int = 0) -> Floats:
    """Go on with the relaxation under a growing concave term that is zero on the levels.

    To do it `slowly` is to take so many steps, which ends far lower on underdetermined images.
    """
    first, share = (FIRST_SLOW_PUSH, SLOW_SHARE) if slowly else (FIRST_PUSH, PUSH_SHARE)
    for progress in paced(box.run, slowly or PUSH_STEPS, share):
        push, x = first * (LAST_PUSH / first) ** progress, box.ahead.x
        box.step(push * box.scale * (_middles(box.problem, x) - x))
    return box.point.x


def _middles(problem: Problem, x: Floats) -> Floats:
    """The midpoint of the two levels that enclose each entry of x."""
    levels = problem.levels
    if levels.shape[1] <= 2:
        return (levels[:, 0] + levels[:, -1]) / 2
    above = np.minimum((levels < x[:, None]).sum(axis=1), problem.counts - 1).clip(1)
    return (problem.values(above - 1) + problem.values(above)) / 2
