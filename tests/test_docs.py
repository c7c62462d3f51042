"""Everything that the README, the docs and examples/ show is run.

A page runs from top to bottom, in a folder that holds only a copy of examples/: its ```python
blocks in one namespace, and the `binlsq` lines of its ```sh blocks, which must exit with 0. In a
```console block, the lines under each `$ binlsq` must be what it prints; ... is any text.
What needs a cluster or outside data goes in a ```text block.
"""

import re
import runpy
import shlex
import shutil
import sys
from doctest import ELLIPSIS, OutputChecker
from pathlib import Path

import pytest
from commandline import run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PROGRAM = r"(?:\.venv/bin/)?binlsq"


def run_line(line):
    outcome = run(shlex.split(line, comments=True))
    assert outcome.code == 0, f"binlsq {line}\n{outcome.err}"
    return outcome.out


def run_commands(language, code):
    code = code.replace("\\\n", " ")
    if language in ("sh", "bash", "shell"):
        for line in re.findall(rf"^{PROGRAM} (.*)", code, re.MULTILINE):
            run_line(line)
    elif language == "console":
        for line, shown in re.findall(rf"^\$ {PROGRAM} (.*)\n((?:[^$].*\n)*)", code, re.MULTILINE):
            printed = run_line(line)
            assert OutputChecker().check_output(shown, printed, ELLIPSIS), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "python":
            lines_before = "\n" * text.count("\n", 0, block.start(2))
            exec(compile(lines_before + code, page, "exec"), namespace)
        else:
            run_commands(language, code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(ROOT / "examples")
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_demos_three_methods_differ(run_example):
    rows = re.findall(r"^  (?:pinv|dpbb|exact) .* ([01]{10}) +(\d+) ", run_example("demo"), re.M)
    assert len({x for x, _ in rows}) == 3
    assert rows[-1][1] == "0"


def test_recovery_rates_rank_the_methods(run_example):
    rates = re.findall(r"` \| ([\d.]+)%", run_example("recovery", "--size", "200"))
    pinv, dpbb, exact = map(float, rates)
    assert pinv < 6 and 35 < dpbb < 57 and exact == 100


@pytest.mark.parametrize(
    ("name", "size"), [("tomography", 6), ("deblurring", 6), ("equalisation", 300)]
)
def test_an_example_fits_as_well_as_the_truth_and_draws(name, size, run_example, tmp_path):
    text = run_example(name, "--size", str(size))
    truth, rival, ours = map(float, re.findall(r"objective +(\S+)", text))
    assert ours <= min(truth, rival)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
