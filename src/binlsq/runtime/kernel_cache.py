"""Keeps compiled kernels on disk.

A file is named after the fingerprint of the code in it, and appears only once it is whole. There
is no index that could point to another version's code, so stale code cannot run.
"""

import contextlib
import functools
import os
import pickle
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from binlsq.runtime import fingerprint
from binlsq.runtime.clock import compiling

# Another version of a kernel is removed at this age. Until then another install may be using it.
KEPT_SECONDS = 30 * 24 * 3600


class KernelCache(caching.NullCache):
    """The files of one kernel, one for each signature, as Numba's dispatcher asks for them."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self.name = f"{function.__module__}.{function.__name__}".replace("<", "").replace(">", "")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Loading counts as compiling: the first load starts Numba, and would use up a short limit.
        with compiling():
            target_context.refresh()
            name = self._file_name(sig, target_context.codegen())
            for folder in _folders(numba.config.CACHE_DIR):
                with contextlib.suppress(Exception):  # Absent or damaged.
                    payload = pickle.loads((folder / name).read_bytes())
                    return compiler.CompileResult._rebuild(target_context, *payload)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if data.library.has_dynamic_globals:  # It holds addresses in this process.
            return
        name = self._file_name(sig, data.codegen)
        for folder in _folders(numba.config.CACHE_DIR):
            with contextlib.suppress(OSError):  # A cache that cannot be written only costs time.
                _write_whole(folder / name, serialize.dumps(data._reduce()))
                self._remove_old_versions(folder)
                return

    def has_code(self) -> bool:
        """Whether this version has been compiled, for any signature."""
        pattern = f"{self._version}-*.nbc"
        return any(next(folder.glob(pattern), None) for folder in _folders(numba.config.CACHE_DIR))

    @property
    def _version(self) -> str:
        return f"{self.name}-{fingerprint.of_function(self.function)}"

    def _file_name(self, sig: Any, codegen: Any) -> str:
        tools = sys.implementation.cache_tag, numba.__version__, bool(numba.config.BOUNDSCHECK)
        types = fingerprint.of_type(tuple(getattr(sig, "args", sig)))
        return f"{self._version}-{fingerprint.digest(tools, codegen.magic_tuple(), types)}.nbc"

    def _remove_old_versions(self, folder: Path) -> None:
        for path in folder.glob(f"{self.name}-*.nbc"):
            old = time.time() - path.stat().st_mtime > KEPT_SECONDS
            if old and not path.name.startswith(self._version):
                path.unlink()


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.urandom(8).hex()}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _folders(chosen: str) -> Iterator[Path]:
    """Where kernels may be, in order. Each is read, and the first that is writable is written."""
    if chosen:
        yield Path(chosen, "binlsq")
        if _is_writable(Path(chosen)):
            return
    yield (inside := Path(__file__).parent.parent / "__pycache__")
    if _is_writable(inside):
        return
    with contextlib.suppress(RuntimeError):  # There is no home folder.
        yield (home := Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "binlsq"))
        if _is_writable(home):
            return
    if private := _private_temporary_folder():
        yield private


@functools.cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> Path | None:
    """A folder that only this user can write: a cache holds code that gets run."""
    try:
        folder = Path(tempfile.gettempdir(), f"binlsq-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except (OSError, AttributeError):
        return None
    private = stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o077
    return folder if private and found.st_uid == os.getuid() else None
