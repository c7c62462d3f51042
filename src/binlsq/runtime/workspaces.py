"""Small workspaces kept from one solve to the next: fresh pages cost a fifth of a short solve."""

from collections.abc import Callable
from typing import Any, TypeVar

Workspace = TypeVar("Workspace")

# Workspaces are kept if no size is above LARGEST, and at most MOST of them: a few megabytes.
LARGEST, MOST = 160, 8

_idle: dict[tuple[Any, ...], Any] = {}


class WorkspacePool:
    """The workspaces that one thread has taken. Kernels must not rely on what they held before."""

    def __init__(self) -> None:
        self._taken: dict[tuple[Any, ...], Any] = {}

    def take(self, make: Callable[..., Workspace], *sizes: int) -> Workspace:
        """An idle make(*sizes), or else a new one."""
        key = (make, *sizes)
        workspace = _idle.pop(key, None) or make(*sizes)
        if max(sizes) <= LARGEST:
            self._taken[key] = workspace
        return workspace

    def release(self) -> None:
        """Nothing may use the workspaces after this."""
        if len(_idle) + len(self._taken) > MOST:
            _idle.clear()
        _idle.update(self._taken)
        self._taken = {}
