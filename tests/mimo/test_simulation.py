import json
import math
import multiprocessing
import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

from binlsq import InputError, Interrupted, examples
from binlsq.mimo import ErrorRates, simulate
from binlsq.mimo.channels import check_channel

SETTINGS = {"snr_db": [4, 12, 30], "antennas": 3, "streams": 2, "methods": ["zf", "mmse"]}
SETTINGS |= {"errors": 300, "trials": 20_000, "seed": 5}


def counts(rates):
    fields = (rates.trials, rates.bit_errors, rates.vector_errors, rates.squared_errors)
    return [field.tolist() for field in fields]


@pytest.fixture(scope="module")
def whole():
    return simulate(**SETTINGS, workers=1)


def rayleigh_ber(snr, branches):
    """BPSK with maximal-ratio combining (Proakis, Digital Communications)."""
    p = (1 - np.sqrt(snr / (1 + snr))) / 2
    return p**branches * sum(math.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))


@pytest.mark.parametrize(
    ("options", "closed_form"),
    [
        ({"channel": "gaussian"}, lambda snr: special.erfc(np.sqrt(snr)) / 2),
        ({"channel": [[3j, 0], [0, -3]]}, lambda snr: special.erfc(np.sqrt(snr)) / 2),
        (
            {"channel": [[[0]], [[5]]], "methods": "mmse"},
            lambda snr: 1 / 4 + special.erfc(np.sqrt(2 * snr)) / 4,
        ),
        (
            {"channel": "gaussian", "modulation": "qpsk", "methods": "heuristic"},
            lambda snr: special.erfc(np.sqrt(snr / 2)) / 2,
        ),
        ({}, lambda snr: rayleigh_ber(snr, 1)),
        ({"antennas": 2, "streams": 1}, lambda snr: rayleigh_ber(snr, 2)),
        ({"antennas": 4, "streams": 3, "methods": "zf"}, lambda snr: rayleigh_ber(snr / 3, 2)),
    ],
)
def test_rates_match_the_closed_forms(options, closed_form):
    snr_db = np.array([-3, 2, 6])
    rates = simulate(snr_db, **{"modulation": "bpsk"} | options, errors=2000, confidence=0.9999)
    low, high = rates.ber_interval
    expected = closed_form(10 ** (snr_db / 10))
    assert ((low < expected) & (expected < high) & (high < 1.25 * low)).all()


def test_correlated_gains_fall_off_exponentially():
    H = check_channel("rayleigh", 3, 2, (0.7, -0.4)).draw(np.random.default_rng(0), 100_000)
    gains, apart = H.reshape(-1, 6), np.abs(np.arange(3)[:, None] - np.arange(3))
    expected = np.kron(0.7**apart, (-0.4) ** apart[:2, :2]) / 2
    np.testing.assert_allclose(gains.T @ gains.conj() / len(H), expected, atol=0.01)


def test_methods_rank_as_they_should_on_the_papers_matrix():
    methods = ("exact", "dpbb", "zf")
    A = examples.paper(2).A
    rates = simulate(20, channel=A, modulation="bpsk", methods=methods, trials=3000)
    exact, dpbb, zf = rates.ver[:, 0]
    assert exact < dpbb < zf


def test_all_methods_see_the_same_draws():
    rates = simulate([0, 10], antennas=2, streams=1, methods=["exact", "dpbb", "zf", "mmse"])
    assert (rates.bit_errors == rates.bit_errors[0]).all() and rates.bit_errors.all()


def test_a_point_stops_at_its_errors_or_its_trials(whole):
    assert whole.complete
    assert whole.trials[0] < whole.trials[1] < whole.trials[2] == SETTINGS["trials"]
    assert 300 <= whole.vector_errors[:, 1].min() < 375
    assert simulate(0, methods="zf", errors=None, trials=7001).trials.tolist() == [7001]
    alone = simulate(**SETTINGS | {"snr_db": 12})
    assert alone.bit_errors[:, 0].tolist() == whole.bit_errors[:, 1].tolist()
    assert counts(simulate(**SETTINGS | {"seed": 6})) != counts(whole)


def test_the_table_has_a_row_for_each_method_and_snr(whole):
    columns = whole.columns()
    assert columns["method"].tolist() == ["zf"] * 3 + ["mmse"] * 3
    assert columns["ber"][4] == whole.bit_errors[1, 1] / (4 * whole.trials[1])
    assert repr(whole).splitlines()[5].split()[:3] == ["mmse", "12", str(whole.trials[1])]


def rates_of(wrong, bits):
    """Each row of `wrong` is one point's wrong bits in each vector."""
    sums = [values.sum(axis=1)[None] for values in (wrong, wrong > 0, wrong**2)]
    trials = np.full(len(wrong), wrong.shape[1])
    return ErrorRates(np.zeros(len(wrong)), ("zf",), trials, *sums, bits, 0.95, 1.0)


@pytest.mark.parametrize("failing", [0.01, 0.2, 1.0])
@pytest.mark.parametrize("burst", [0.03, 0.5, 1.0])
def test_intervals_cover_the_rate_when_errors_come_in_bursts(failing, burst):
    rng = np.random.default_rng(0)
    wrong = rng.binomial(32, burst, (1000, 500)) * (rng.random((1000, 500)) < failing)
    rates = rates_of(wrong, 32)
    low, high = rates.ber_interval
    assert np.mean((low <= failing * burst) & (failing * burst <= high)) > 0.93
    if 0.01 < failing < 1:  # With enough failed vectors, no wider than the scatter calls for.
        assert np.median(high - low) == pytest.approx(2 * 1.96 * rates.ber.std(), rel=0.15)


@pytest.mark.parametrize("failed", [0, 3, 50])
def test_independent_errors_get_the_exact_binomial_interval(failed):
    rates = rates_of((np.arange(50) < failed)[None] * 1, 1)
    for interval in (rates.ber_interval, rates.ver_interval):
        np.testing.assert_allclose(np.ravel(interval), stats.binomtest(failed, 50).proportion_ci())


def test_results_do_not_depend_on_the_workers(whole):
    assert counts(simulate(**SETTINGS, workers=3)) == counts(whole)
    spawn = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, spawn)):
        with executor:
            assert counts(simulate(**SETTINGS, executor=executor)) == counts(whole)


def test_memory_is_flat_in_the_trials(whole):
    tracemalloc.start()
    simulate(10, methods="zf", antennas=2, errors=None, trials=400_000, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_the_callback_sees_progress_and_can_stop_the_run(whole):
    seen = []
    simulate(**SETTINGS, callback=seen.append)
    assert (np.diff([rates.progress for rates in seen]) > 0).all()
    assert counts(seen[-1]) == counts(whole)
    assert np.isnan(seen[0].ber[0, 2]) and np.transpose(seen[0].ber_interval)[2, 0].tolist() == [
        0,
        1,
    ]
    stopped = simulate(**SETTINGS, callback=lambda rates: True)
    assert not stopped.complete and counts(stopped) == counts(seen[0])


def test_a_run_resumes_after_ctrl_c_to_the_same_result(whole, tmp_path):
    def press(rates):
        if rates.progress > 0.5:
            signal.raise_signal(signal.SIGINT)

    file, seen = tmp_path / "run.json", []
    with pytest.raises(Interrupted) as caught:
        simulate(**SETTINGS, workers=2, checkpoint=file, callback=press)
    resumed = simulate(**SETTINGS, workers=1, checkpoint=file, callback=seen.append)
    assert 0.5 < caught.value.result.progress < seen[0].progress
    assert counts(resumed) == counts(whole)
    assert counts(simulate(**SETTINGS, checkpoint=file, callback=pytest.fail)) == counts(whole)
    assert list(tmp_path.iterdir()) == [file]


def test_a_run_resumes_after_a_kill_to_the_same_result(whole, tmp_path):
    file, seen = tmp_path / "run.json", []
    script = (
        "from binlsq.mimo import simulate\n"
        "def hang(rates): print(flush=True); input()\n"
        f"simulate(**{SETTINGS}, checkpoint={str(file)!r}, callback=hang)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        process.stdout.readline()
        process.kill()
    done = sum(json.loads(file.read_text())["trials"])
    assert counts(simulate(**SETTINGS, checkpoint=file, callback=seen.append)) == counts(whole)
    assert 0 < done < seen[0].trials.sum()


@pytest.mark.parametrize(
    ("edit", "change", "message"),
    [
        (str, {"seed": 6}, "other settings .seed is 5 there and 6 here"),
        (str, {"snr_db": [4, 12]}, "other settings .snr_db"),
        (str, {"methods": ["mmse", "zf"]}, "other settings .methods"),
        (str, {"modulation": "qam16"}, "other settings .modulation"),
        (str, {"correlation": 0.5}, "other settings .correlation"),
        (str, {"channel": np.eye(3, 2)}, "other settings .channel"),
        (str, {"errors": None, "trials": 5}, "other settings .errors.*; trials"),
        (lambda text: text[:-40], {}, "damaged"),
        (lambda text: "", {}, "damaged"),
        (lambda text: "[1, 2]", {}, "not a checkpoint"),
        (lambda text: text.replace('"counts": [[[', '"counts": [[[1'), {}, "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), {}, "has version 2"),
    ],
)
def test_a_foreign_or_damaged_checkpoint_is_refused_and_kept(edit, change, message, tmp_path):
    file = tmp_path / "run.json"
    simulate(**SETTINGS, checkpoint=file, callback=lambda rates: True)
    text = edit(file.read_text())
    file.write_text(text)
    with pytest.raises(InputError, match=message):
        simulate(**SETTINGS | change, checkpoint=file)
    assert file.read_text() == text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"snr_db": []}, "snr_db"),
        ({"snr_db": [0, np.nan]}, "snr_db .* holds nan"),
        ({"methods": []}, "methods is empty"),
        ({"methods": ["zf", "ml"]}, "methods must be one of"),
        ({"streams": 4}, "more streams .4. than antennas .3."),
        ({"antennas": 10**6}, "antennas is 1000000"),
        ({"channel": "rice"}, "channel must be one of"),
        ({"channel": "gaussian"}, "must be equal"),
        ({"channel": np.ones((4, 2))}, "antennas is 3, but"),
        ({"channel": np.zeros((3, 2))}, "all zeros"),
        ({"channel": np.full((3, 2), np.nan)}, "is NaN"),
        ({"channel": np.eye(3, 2), "correlation": 0.5}, "correlation applies only"),
        ({"correlation": 1}, "correlation must be"),
        ({"errors": 0}, "errors"),
        ({"trials": 0.5}, "trials"),
        ({"confidence": 95}, "confidence"),
        ({"seed": -1}, "seed"),
        ({"callback": 3}, "callback"),
        ({"checkpoint": 3}, "checkpoint must be the path"),
        ({"checkpoint": "no/such/folder/run.json"}, "there is no folder"),
    ],
)
def test_bad_settings_are_named(change, message):
    with pytest.raises(InputError, match=message):
        simulate(**SETTINGS | change)
