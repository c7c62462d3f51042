"""Small problems that between them call every kernel. Each group shares few with the others."""

import contextlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import binlsq
from binlsq.api.statement import Statement
from binlsq.model.run import Budget, LimitReached, Run, complete
from binlsq.relax.triangles import Triangles
from binlsq.runtime.jit import always_compile
from binlsq.solver.scheduler import schedule
from binlsq.solver.strategies import STRATEGIES

WORK = 5e7


def _noisy(A: Any, noise: float = 1.0) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    return A, A @ rng.integers(0, 2, A.shape[1]) + noise * rng.standard_normal(A.shape[0])


def _gaussian(m: int, n: int, noise: float = 1.0) -> tuple[Any, Any]:
    return _noisy(np.random.default_rng(1).standard_normal((m, n)), noise)


def _alone(name: str, A: Any, b: Any, **options: Any) -> None:
    """Run one row of the strategy table for a moment. It gets no help with any part."""
    run = Run(Statement.of(A, b, **options).problem, Budget(work_limit=WORK))
    (row,) = (row for row in STRATEGIES if row.name == name)
    with contextlib.suppress(LimitReached):
        complete(row.start(run, lambda part: schedule(part, [])))


def _image(side: int) -> Any:
    import scipy.sparse as sp

    line = sp.diags_array([1.0, 2.0, 1.0], offsets=(-1, 0, 1), shape=(side, side))
    return sp.kron(line, line, "csc")


def trees() -> None:
    A, b = _gaussian(12, 10)
    binlsq.solve(A, b)
    binlsq.solutions(A, b, 2, ones=4)
    binlsq.margins(A, b)
    _alone("sphere search", *_gaussian(60, 60, 8.0))
    binlsq.solve(*_gaussian(60, 60), values=[(0, 1)] * 59 + [binlsq.Real()])
    _alone("normal equations", *_gaussian(20, 10))
    for values in ((0, 1), (0, 0.5)):
        for method in ("exact", "dpbb"):
            binlsq.solve_batch(A, [b, b], values=values, method=method, workers=1)
    binlsq.solve(A, b, method="dpbb")


def elimination() -> None:
    for A in (_image(12), _image(12).toarray()):
        _alone("elimination", *_noisy(A, 2.0))
    offsets = np.arange(-5, 125)[:, None] - np.arange(120)
    _alone("elimination", *_noisy(np.exp(-(offsets**2) / 4.5), 0.2))
    _alone("elimination", *_noisy(_image(40)[:300, :40]), ones=5)
    _alone("minimum cut", *_noisy(abs(_image(9))[:, ::2][:, :5]))
    _alone("roof duality", *_noisy(_image(30)[:60, :30]))


def subset_sums() -> None:
    rng = np.random.default_rng(0)
    for shape, top, options in (
        ((1, 30), 10**3, {}),
        ((1, 44), 10**9, {}),
        ((3, 30), 10**3, {"ones": 15}),
        ((1, 300), 10**9, {"ones": 3}),
        ((2, 24), 50, {"cost": rng.random(24)}),
    ):
        _alone("subset sum", *_noisy(rng.integers(1, top, shape) * 1.0, 0.2), **options)
    binlsq.solutions(*_noisy(rng.integers(1, 10**6, (1, 40)) * 1.0, 0), max_sse=0, time_limit=1)


def local_search() -> None:
    for ones in (None, 20):
        binlsq.solve(*_noisy(_image(9), 2.0), method="heuristic", node_limit=2000, ones=ones)
    binlsq.solve(*_gaussian(140, 140, 30.0), method="beam")
    _alone("triangles", *_gaussian(60, 60, 30.0))
    Triangles.of(np.ones((4, 4)), 0.0).merged(0, 1, 1)


def relaxations() -> None:
    A, b = _gaussian(6, 12)
    for name in ("quadratic relaxation", "diving"):
        _alone(name, A, b, ones=2)
    _alone("linear relaxation", np.eye(6), b, ones=2)
    binlsq.solve(*_gaussian(8, 6), values=binlsq.Integer())


def groups() -> None:
    binlsq.split(np.random.default_rng(0).random((60, 2)), 3, node_limit=3, time_limit=None)


def radio() -> None:
    H = np.random.default_rng(0).standard_normal((3, 4, 2, 2)) @ np.array([1, 1j])
    for method in ("exact", "heuristic", "mmse"):
        binlsq.mimo.detect(
            H[..., 0], H, np.eye(4)[None], modulation="qpsk", method=method, output="llr"
        )
    binlsq.mimo.simulate([0.0], antennas=2, methods=["exact", "dpbb", "zf"], trials=10, workers=1)


DRILLS: dict[str, Callable[[], None]] = {
    drill.__name__: drill
    for drill in (trees, elimination, subset_sums, local_search, groups, relaxations, radio)
}

if __name__ == "__main__":
    always_compile()
    DRILLS[sys.argv[1]]()
