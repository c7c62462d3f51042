"""Tells when an answer is held back by the end of a range that was probably only a guess."""

from collections.abc import Iterator
from typing import Any

import binlsq
from binlsq.cli.outputs import names_of
from binlsq.errors import InputError
from binlsq.files import ProblemData
from binlsq.files.contents import listed
from binlsq.model.domains import Domain, Integer, check_values
from binlsq.result import Result, Status

# A range has more levels than this. The wider search gets this long, or as long as the first took.
FEW_LEVELS, SECONDS = 3, 0.5
_PROBLEM = ("weights", "covariance", "cost", "penalty", "constraints", "workers")


def edge_hint(data: ProblemData, options: dict[str, Any], result: Result) -> Iterator[str]:
    """Search again with the ends that x touches moved out, and speak up if that does better."""
    if (
        result.status != Status.OPTIMAL
        or result.x is None
        or "values" not in options
        or "ones" in options
    ):
        return
    domains = check_values(options["values"], len(result.x))
    given = [domains.distinct[k] for k in domains.which]
    wider = [
        _widened(domain, value) for domain, value in zip(given, result.x.tolist(), strict=True)
    ]
    if not (edges := [i for i, domain in enumerate(given) if wider[i] is not domain]):
        return
    again = {name: options[name] for name in _PROBLEM if name in options}
    try:
        other = binlsq.solve(
            data.A,
            data.b,
            values=wider,
            x0=result.x,
            time_limit=max(SECONDS, result.seconds),
            **again,
        )
    except (InputError, KeyboardInterrupt):
        return
    if other.objective < result.objective - 1e-6 * abs(result.objective):
        names = listed([names_of(data.names, len(given))[i] for i in edges])
        yield f"x is on the edge of its range at {names}."
        yield f"A wider range reaches {other.objective:.6g}: widen it, or give --values integer."


def _widened(domain: Domain, value: Any) -> Any:
    if isinstance(domain, Integer):
        low, high = domain.ends
    elif (
        type(domain) is tuple
        and isinstance(value, int | float)
        and domain == tuple(domain[0] + k for k in range(len(domain)))
    ):
        low, high = domain[0], domain[-1]
    else:
        return domain
    if value not in (low, high) or high - low < FEW_LEVELS or value % 1:
        return domain
    reach = min(high - low, 10**6)
    return Integer(low - reach * (value == low), high + reach * (value == high))
