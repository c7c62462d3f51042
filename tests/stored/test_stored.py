"""What release 0.1.0 (commit 102a39a) wrote still opens. It wrote the files beside this."""

import pickle
import shutil
from pathlib import Path

import pytest
from commandline import run

import binlsq

HERE = Path(__file__).parent
PROBLEM = HERE.parents[1] / "examples" / "paper2.csv"
A, B = binlsq.read_problem(PROBLEM)


def test_pickled_results():
    result, batch, ranked, sure = pickle.loads((HERE / "results.pickle").read_bytes())
    now = binlsq.solve(A, B)
    assert (result.x == now.x).all() and result.sse == pytest.approx(now.sse)
    assert (
        result.status is binlsq.Status.OPTIMAL and result.stages == () and "optimal" in repr(result)
    )
    assert (batch[1].x == now.x).all() and batch[1].stages == ()
    assert len(ranked) == 3 and sure.unique


@pytest.mark.parametrize("suffix", ["csv", "json", "npz", "mat"])
def test_a_saved_answer_is_a_start(suffix):
    command = [
        "solve",
        str(PROBLEM),
        "--x0",
        str(HERE / f"answer.{suffix}"),
        "--json",
        "--node-limit",
        "0",
    ]
    assert run(command).json["x"] == binlsq.solve(A, B).x.tolist()


def test_a_checkpoint_is_resumed(tmp_path):
    given = {"antennas": 2, "errors": None, "trials": 20_000, "workers": 1}
    resumed = binlsq.mimo.simulate(
        [0, 6], **given, checkpoint=shutil.copy(HERE / "checkpoint.json", tmp_path)
    )
    assert (resumed.ber == binlsq.mimo.simulate([0, 6], **given).ber).all()
