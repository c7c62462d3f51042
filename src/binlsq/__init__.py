"""Binary least squares: find the x in {0,1}ⁿ that minimises ‖Ax − b‖, and prove it.

Names load on first use, so that `binlsq --help` does not wait for NumPy and Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from binlsq import adapters as adapters
    from binlsq import examples as examples
    from binlsq import mimo as mimo
    from binlsq.api.batch import solve_batch as solve_batch
    from binlsq.api.matching import match as match
    from binlsq.api.qubo import solve_qubo as solve_qubo
    from binlsq.api.qubo import to_qubo as to_qubo
    from binlsq.api.ranking import margins as margins
    from binlsq.api.ranking import solutions as solutions
    from binlsq.api.smoothness import smoothness as smoothness
    from binlsq.api.solve import solve as solve
    from binlsq.api.splitting import split as split
    from binlsq.drills.precompile import precompile as precompile
    from binlsq.errors import InputError as InputError
    from binlsq.errors import Interrupted as Interrupted
    from binlsq.errors import MissingExtra as MissingExtra
    from binlsq.files import read_problem as read_problem
    from binlsq.model.domains import Integer as Integer
    from binlsq.model.domains import Real as Real
    from binlsq.paper.trace import trace as trace
    from binlsq.result import BatchResult as BatchResult
    from binlsq.result import Margins as Margins
    from binlsq.result import Result as Result
    from binlsq.result import Solutions as Solutions
    from binlsq.result import Stage as Stage
    from binlsq.result import Status as Status

__version__ = "0.2.0"

_HOMES = {
    "BatchResult": "result",
    "InputError": "errors",
    "Integer": "model.domains",
    "Interrupted": "errors",
    "Margins": "result",
    "MissingExtra": "errors",
    "Real": "model.domains",
    "Result": "result",
    "Solutions": "result",
    "Stage": "result",
    "Status": "result",
    "margins": "api.ranking",
    "match": "api.matching",
    "precompile": "drills.precompile",
    "read_problem": "files",
    "smoothness": "api.smoothness",
    "solutions": "api.ranking",
    "solve": "api.solve",
    "solve_batch": "api.batch",
    "solve_qubo": "api.qubo",
    "split": "api.splitting",
    "to_qubo": "api.qubo",
    "trace": "paper.trace",
}
_MODULES = ("adapters", "examples", "mimo")
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"binlsq.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'binlsq' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"binlsq.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
