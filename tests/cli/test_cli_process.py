"""What only a real process shows: terminals, pipes, Ctrl-C and what gets imported."""

import json
import os
import select
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import binlsq
from binlsq.runtime import interrupts

pty = pytest.importorskip("pty")

BINLSQ = [sys.executable, "-m", "binlsq"]
PATIENCE = 240  # Seconds; a first run compiles.


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "p.csv").write_text("größe,長さ,b\n1,0,1\n0,1,0\n", encoding="utf-8")
    return tmp_path


def run(arguments, folder, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run(BINLSQ + arguments.split(), cwd=folder, timeout=PATIENCE, **options)


def read_until(terminal, words):
    seen = b""
    while words not in seen:
        assert select.select([terminal], [], [], PATIENCE)[0], seen
        seen += os.read(terminal, 4096)
    return seen


def test_help_imports_nothing_heavy(folder):
    imports = run("solve --help", folder, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert b"typer" in imports
    assert b"numpy" not in imports and b"numba" not in imports


def test_pipes_get_clean_text_in_any_encoding(folder):
    table, environment = (folder / "p.csv").read_bytes(), os.environ | {"PYTHONIOENCODING": "ascii"}
    done = run("solve -", folder, input=table, env=environment)
    assert done.returncode == 0
    assert b"gr\\xf6\\xdfe" in done.stdout
    assert not set(done.stdout + done.stderr) & set(b"\x1b\r")


def test_a_closed_pipe_is_no_error_and_the_answer_is_saved(folder):
    reader, writer = os.pipe()
    os.close(reader)
    done = run("trace p.csv -o x.json", folder, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert json.loads((folder / "x.json").read_text())["x"] == [1, 0]


def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_best_so_far(folder):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 300))
    b = A @ rng.random(300)
    np.savez(folder / "hard.npz", A=A, b=b)
    terminal, its_end = pty.openpty()
    with subprocess.Popen(
        [*BINLSQ, "solve", "hard.npz", "--json", "-o", "x.npz", "--workers", "1"],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=its_end,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "100"},
        # A test runner in the background has Ctrl-C ignored, and would pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(its_end)
        try:
            assert b"best SSE" in read_until(terminal, b"gap")
            process.send_signal(signal.SIGINT)
            read_until(terminal, b"Interrupted")
            answer = json.loads(process.communicate(timeout=PATIENCE)[0])
        finally:
            process.kill()
            os.close(terminal)
    assert (process.returncode, answer["status"]) == (130, binlsq.Status.FEASIBLE)
    assert answer["sse"] == pytest.approx(np.sum((A @ answer["x"] - b) ** 2))
    assert np.load(folder / "x.npz")["x"].tolist() == answer["x"]


def test_compiling_is_announced_once_and_only_when_it_happens(folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    first, second = (run("solve p.csv --method dpbb", folder, env=environment) for _ in range(2))
    assert first.stderr.count(b"compiling") == 1
    assert (second.returncode, second.stderr) == (0, b"")


@pytest.fixture
def press():
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, usual)


def test_ctrl_c_is_not_lost_where_python_discards_exceptions(press):
    class Pressing:
        def __del__(self):
            press()

    with interrupts.reliable(), pytest.raises(KeyboardInterrupt):
        Pressing()
        for _ in range(100 * PATIENCE):
            time.sleep(0.01)


def test_ctrl_c_waits_for_a_save(press):
    steps = []
    with interrupts.reliable(), pytest.raises(KeyboardInterrupt), interrupts.postponed():
        press()
        steps.append("saved")
    assert steps == ["saved"]
