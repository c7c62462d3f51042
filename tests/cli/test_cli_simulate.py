"""`binlsq simulate` gives what the library gives, in each of its forms."""

from pathlib import Path

import numpy as np
import pytest
from commandline import rows, run
from scipy.stats import norm

from binlsq.examples import paper
from binlsq.mimo import simulate

H = np.array([[1, 0.5j], [0.2, 1], [1j, 1]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--antennas 3 --streams 2 --seed 5", {"antennas": 3, "streams": 2, "seed": 5}),
        ("--streams 2 --correlation .9,0", {"streams": 2, "correlation": (0.9, 0)}),
        ("--channel paper --modulation BPSK", {"channel": paper(2).A, "modulation": "bpsk"}),
        ("--channel H.npy --errors 7", {"channel": H, "errors": 7}),
        ("--channel problem.npz", {"channel": H}),
        ("--channel column.npy --streams 1", {"channel": H[:, :1]}),
        ("--errors 0 --confidence 0.5", {"errors": None, "confidence": 0.5}),
    ],
)
def test_options_reach_the_simulation(flags, options):
    np.save("H.npy", H)
    np.save("column.npy", H[:, 0])
    np.savez("problem.npz", A=H, b=np.ones(3))
    answer = run(f"simulate --snr -5:5:5 -m zf,mmse --trials 1e3 --json {flags}").json
    rates = simulate([-5, 0, 5], methods=["zf", "mmse"], trials=1000, **options)
    assert answer["ber"] == rates.ber.tolist()
    assert answer["ver_high"] == rates.ver_interval.high.tolist()


def test_the_table_the_file_and_the_plot_show_bpsks_known_rate():
    link = "--channel gaussian --modulation bpsk -m zf --snr 0,40 --trials 1e4 --confidence .999"
    out = run(f"simulate {link} -o rates.csv --plot rates.png").out
    noisy, clean = rows("rates.csv")
    assert float(noisy["ber_low"]) < norm.sf(2**0.5) < float(noisy["ber_high"])
    assert clean["bit_errors"] == "0"
    assert f"{float(noisy['ber']):.2e} [" in out and "SNR is the signal power" in out
    assert Path("rates.png").read_bytes().startswith(b"\x89PNG")


def test_a_checkpoint_serves_only_its_own_settings():
    line = "simulate -m zf --snr 3 --checkpoint run.json"
    first, saved = run(line), Path("run.json").read_bytes()
    assert run(line).out == first.out
    assert run(f"{line} --seed 1").code == run(f"{line} -o run.json").code == 2
    assert Path("run.json").read_bytes() == saved


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--snr 0:20:2", "FIRST:STEP:LAST"),
        ("--snr loud", "--snr"),
        ("--snr 0:1:inf", "--snr"),
        ("--trials 1.5", "--trials"),
        ("--channel rician", "rayleigh"),
        ("--methods guess", "mmse"),
    ],
)
def test_a_mistake_is_named(flags, cause):
    code, out, err = run(f"simulate {flags}")
    assert (code, out) == (2, "")
    assert cause in err
