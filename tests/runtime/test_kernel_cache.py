"""The cache of compiled kernels never makes a call fail, and never runs stale code."""

import errno
import runpy
from pathlib import Path

import numba
import pytest

SOURCE = """
from typing import NamedTuple
from binlsq.runtime.jit import inner, kernel

FACTOR = 2

class Pair(NamedTuple):
    left: int
    right: int

@inner
def pick(pair):
    return pair.left

@kernel
def scaled(pair):
    return FACTOR * pick(pair)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a source as a new process would. Gives its answer, and whether the cache had it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)

    def run(source=SOURCE):
        script = tmp_path / "kernels.py"
        script.write_text(source)
        names = runpy.run_path(str(script), run_name=__name__)
        return names["scaled"](names["Pair"](21, 5)), bool(names["scaled"].stats.cache_hits)

    return run


@pytest.mark.parametrize("damage", [b"junk", b"", b"cgone_in_this_release\nType\n."])
def test_an_unreadable_cache_is_replaced(damage, run, tmp_path):
    assert [run(), run()] == [(42, False), (42, True)]
    (file,) = Path(tmp_path, "cache").rglob("*.nbc")
    file.write_bytes(damage)
    assert [run(), run()] == [(42, False), (42, True)]


@pytest.mark.parametrize(
    ("old", "new", "answer"),
    [
        ("FACTOR = 2", "FACTOR = 3", 63),
        ("pair.left", "pair.right", 10),
        ("left: int\n    right: int", "right: int\n    left: int", 10),
    ],
)
def test_an_edit_to_a_constant_a_callee_or_a_field_takes_effect(old, new, answer, run):
    assert [run(), run(SOURCE.replace(old, new))] == [(42, False), (answer, False)]


def test_a_full_disk_leaves_no_way_to_the_old_code(run, monkeypatch):
    def half_written(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    later = SOURCE.replace("FACTOR = 2", "FACTOR = 3")
    assert run() == (42, False)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", half_written)
        assert run(later) == (63, False)
    assert [run(later), run(later)] == [(63, False), (63, True)]
