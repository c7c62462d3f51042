"""How much memory this process may use."""

import contextlib
import functools
import math
import os
from pathlib import Path

from binlsq.errors import InputError

_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def physical_memory() -> float:
    """The machine's bytes, or a container's limit if that is less; infinite if neither is known."""
    found = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _LIMITS:
        with contextlib.suppress(ValueError, OSError):
            found.append(int(Path(path).read_text()))
    return min(found)


def require_memory(m: int, n: int) -> None:
    """Refuse a problem whose A and three n×n arrays would not fit."""
    if (needed := 8 * n * (m + 3 * n)) > (memory := physical_memory()):
        raise InputError(
            f"factoring A for {n:,} unknowns needs {needed / 2**30:.1f} GiB, and there are "
            f"{memory / 2**30:.1f}; use method='heuristic', or 'exact' if A is sparse"
        )
