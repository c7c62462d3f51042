"""How many cores this process may use, and keeping BLAS from using them a second time."""

import contextlib
import functools
import math
import os
import sys
import threading
from pathlib import Path
from typing import Any


def usable_cores() -> int:
    """The cores that the affinity mask and a container's quota allow."""
    has_mask = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_mask else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, cgroup_quota())))


@functools.cache
def cgroup_quota(root: str = "/sys/fs/cgroup", membership: str = "/proc/self/cgroup") -> float:
    """The tightest CPU quota, in cores, on this process's control group and those above it."""
    quotas = [math.inf]
    for line in ["0::/", "1:cpu:/", *_words(Path(membership))]:
        controllers, _, name = line.partition(":")[2].partition(":")
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                quotas.append(_ratio(_words(Path(root, folder, "cpu.max"))))
            elif "cpu" in controllers.split(","):
                own = Path(root, "cpu", folder)
                quota, period = own / "cpu.cfs_quota_us", own / "cpu.cfs_period_us"
                quotas.append(_ratio(_words(quota) + _words(period)))
    return min(quotas)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").split()
    except OSError:
        return []


def _ratio(words: list[str]) -> float:
    """Quota over period. No quota is written as "max" or as -1."""
    limited = len(words) == 2 and all(word.isdecimal() and int(word) for word in words)
    return int(words[0]) / int(words[1]) if limited else math.inf


class _BlasLimit:
    """Holds BLAS to one thread while any caller is inside.

    The setting belongs to the process, so the first caller in saves it and the last one out
    restores it, whichever threads they are on.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._depths: dict[int, int] = {}  # By thread.
        self._saved: dict[str, tuple[Any, int]] = {}  # By library file.
        self._covers_scipy = False

    def __enter__(self) -> None:
        thread, scipy_loaded = threading.get_ident(), "scipy.linalg._fblas" in sys.modules
        with self._lock:
            if not self._depths or scipy_loaded != self._covers_scipy:
                self._limit(scipy_loaded)
            self._depths[thread] = self._depths.get(thread, 0) + 1

    def __exit__(self, *_: object) -> None:
        thread = threading.get_ident()
        with self._lock:
            depth = self._depths.pop(thread, 1) - 1
            if depth:
                self._depths[thread] = depth
            elif not self._depths:
                self._restore()

    def _limit(self, scipy_loaded: bool) -> None:
        self._covers_scipy = scipy_loaded
        for library in _blas_libraries(scipy_loaded):
            threads = library.get_num_threads()
            if threads is not None and threads > 1:
                self._saved.setdefault(library.filepath, (library, threads))
                _set_threads(library, 1)

    def _restore(self) -> None:
        while self._saved:
            _set_threads(*self._saved.popitem()[1])

    def after_fork(self) -> None:
        """Only the forking thread lives on in the child, so forget the others' holds."""
        thread = threading.get_ident()
        self._lock = threading.RLock()
        self._depths = {thread: self._depths[thread]} if thread in self._depths else {}
        if not self._depths:
            self._restore()


@functools.cache
def _blas_libraries(scipy_loaded: bool) -> list[Any]:
    """The loaded libraries. Finding them takes milliseconds, and SciPy brings its own."""
    import numpy  # noqa: F401
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # Newer threadpoolctl ignores every thread but the first that set a limit, until it lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


_blas_limit = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas_limit.after_fork)


def single_threaded_blas() -> _BlasLimit:
    """A re-entrant context in which BLAS uses one thread. Enter it again after importing SciPy."""
    return _blas_limit


def blas_threads(workers: int) -> contextlib.AbstractContextManager[Any]:
    """A context in which BLAS uses no more than `workers` threads."""
    if workers == 1:
        return _blas_limit
    if workers >= usable_cores():
        return contextlib.nullcontext()
    import threadpoolctl

    return threadpoolctl.threadpool_limits(workers, "blas")
