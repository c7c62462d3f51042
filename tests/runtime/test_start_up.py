"""The first answer, precompiling, and running without the compiler."""

import importlib
import json
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.caching import NullCache

import binlsq
from binlsq.drills import precompile, problems
from binlsq.runtime import jit
from binlsq.runtime.kernel_cache import KernelCache

PAPER = Path(__file__).parents[2] / "examples" / "paper2.csv"


def launch(*arguments, **variables):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | variables,
        capture_output=True,
        text=True,
        check=True,
    )


def test_a_small_problem_is_solved_without_compiling(tmp_path):
    ended = launch("-m", "binlsq", "solve", PAPER, "--json", NUMBA_CACHE_DIR=str(tmp_path))
    answer, compiled = json.loads(ended.stdout), binlsq.solve(*binlsq.read_problem(PAPER))
    assert (answer["status"], answer["x"]) == ("optimal", compiled.x.tolist())
    assert "compiling" not in ended.stderr and not list(tmp_path.rglob("*.nbc"))


def test_every_row_runs_with_the_compiler_switched_off():
    code = "from soak import *; bad, deeds = check(range(len(ROWS))); assert deeds and not bad, bad"
    launch("-c", code, NUMBA_DISABLE_JIT="1", PYTHONPATH=str(Path(__file__).parents[1]))


def kernels():
    for found in pkgutil.walk_packages(binlsq.__path__, "binlsq."):
        if not found.name.startswith(("binlsq.__main__", "binlsq.adapters")):
            members = vars(importlib.import_module(found.name)).values()
            yield from (
                own for own in members if isinstance(getattr(own, "_cache", None), KernelCache)
            )


def undrilled():
    jit.always_compile()
    for drill in problems.DRILLS.values():
        drill()
    return {own.py_func.__name__ for own in kernels() if not own.overloads}


def test_the_drills_call_every_kernel():
    """In a process of its own, so that no other test has loaded one."""
    code = "import test_start_up; print(sorted(test_start_up.undrilled()))"
    assert launch("-c", code, PYTHONPATH=str(Path(__file__).parent)).stdout == "[]\n"


def test_precompile_runs_each_drill_in_a_process(monkeypatch):
    monkeypatch.setattr(precompile, "DRILLS", ["groups"])
    binlsq.precompile()
    monkeypatch.setattr(precompile, "DRILLS", ["absent"])
    with pytest.raises(OSError, match="absent"):
        binlsq.precompile(workers=1)


def test_a_bound_kernel_enters_only_the_code_of_its_own_types():
    @jit.kernel
    def add(numbers, more):
        return numbers[0] + more

    add._cache = NullCache()
    whole, real = jit.Bound(add, np.array([1])), jit.Bound(add, np.array([0.5]))
    assert [whole(1), whole(2), real(1), real(2), whole(3)] == [2, 3, 1.5, 2.5, 4]
    assert whole.entry is not None and real.entry is None
