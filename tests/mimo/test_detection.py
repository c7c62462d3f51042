import _thread
import importlib.util
import tracemalloc

import link_oracle as oracle
import numpy as np
import pytest

from binlsq import InputError, Interrupted
from binlsq.mimo import METHODS, MODULATIONS, constellation, detect, detection

SMALL = [("bpsk", 3, 6), ("qpsk", 4, 4), ("qpsk", 2, 4), ("qam16", 3, 3), ("qam16", 1, 2)]
SMALL += [("qam64", 2, 2), ("qam256", 3, 1), ("qam256", 2, 2)]


def coloured(modulation, antennas, streams, snr_db, count=4):
    """y, H, and a covariance and a prior for each problem."""
    y, H, noise_var, bits = oracle.draw(modulation, count, antennas, streams, snr_db)
    rng = np.random.default_rng(1)
    mixing = oracle.normal(rng, count, antennas, antennas + 1)
    covariance = noise_var * mixing @ mixing.conj().swapaxes(1, 2)
    return y, H, covariance, 2 * rng.standard_normal(bits.shape)


def each(receiver, y, H, covariance, modulation, prior, *rest):
    problems = zip(y, H, covariance, prior, strict=True)
    return np.array([receiver(y, H, S, modulation, own, *rest) for y, H, S, own in problems])


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_constellations_are_those_of_3gpp(modulation):
    labels, points = oracle.constellation(modulation)
    np.testing.assert_array_equal(constellation(modulation).labels, labels)
    np.testing.assert_allclose(constellation(modulation).points, points, atol=1e-15)


@pytest.mark.parametrize(("modulation", "antennas", "streams"), SMALL)
@pytest.mark.parametrize(("snr_db", "informed"), [(0, True), (12, False), (30, True)])
def test_exact_output_equals_exhaustive_search(modulation, antennas, streams, snr_db, informed):
    y, H, covariance, prior = coloured(modulation, antennas, streams, snr_db)
    llr = each(oracle.exhaustive, y, H, covariance, modulation, prior * informed)

    def found(**options):
        known = prior if informed else None
        return detect(y, H, covariance, modulation=modulation, prior=known, **options)

    np.testing.assert_allclose(found(output="llr", llr_clip=None), llr, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(found(output="llr"), llr.clip(-20, 20), atol=1e-8)
    np.testing.assert_allclose(found(output="llr", llr_clip=1.5), llr.clip(-1.5, 1.5), atol=1e-8)
    np.testing.assert_array_equal(found(), llr > 0)
    index = (llr > 0) @ 2 ** np.arange(llr.shape[2])[::-1]
    np.testing.assert_allclose(found(output="symbols"), oracle.constellation(modulation)[1][index])


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize(("method", "antennas"), [("zf", 5), ("mmse", 5), ("mmse", 2)])
def test_linear_methods_equal_the_textbook_equalisers(modulation, method, antennas):
    y, H, covariance, prior = coloured(modulation, antennas, 3, 15)
    llr = each(oracle.linear, y, H, covariance, modulation, prior, method)
    options = {"modulation": modulation, "method": method, "prior": prior, "llr_clip": None}
    np.testing.assert_allclose(detect(y, H, covariance, output="llr", **options), llr, atol=1e-8)
    np.testing.assert_array_equal(detect(y, H, covariance, **options), llr > 0)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "qam64"])
def test_dpbb_is_decision_feedback_in_stream_order(modulation):
    y, H, noise_var, _ = oracle.draw(modulation, 30, 4, 4, 3)
    expected = [oracle.decision_feedback(*pair, modulation) for pair in zip(y, H, strict=True)]
    found = detect(y, H, noise_var, modulation=modulation, method="dpbb", output="symbols")
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(("size", "snr_db", "count"), [(64, 17, 30), (24, 12, 60), (24, 28, 100)])
def test_the_heuristic_is_as_accurate_as_expectation_propagation(size, snr_db, count):
    y, H, noise_var, bits = oracle.draw("qam16", count, size, size, snr_db)
    found = detect(y, H, noise_var, modulation="qam16", method="heuristic")
    rival = oracle.expectation_propagation(y, H, noise_var, "qam16")
    assert (found != bits).sum() <= (rival != bits).sum() < 0.2 * bits.size


def test_the_heuristic_is_exact_for_orthogonal_streams_and_heeds_the_prior():
    y, H, covariance, prior = coloured("qam16", 3, 1, 5)
    llr = each(oracle.exhaustive, y, H, covariance, "qam16", prior)
    options = {"modulation": "qam16", "method": "heuristic", "output": "llr", "prior": prior}
    np.testing.assert_allclose(detect(y, H, covariance, **options), llr.clip(-20, 20), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise_var", [0, 1e-30])
def test_a_noiseless_link_is_decoded(method, noise_var):
    y, H, _, bits = oracle.draw("qam256", 20, 6, 6, 400)
    np.testing.assert_array_equal(detect(y, H, noise_var, modulation="qam256", method=method), bits)


@pytest.mark.parametrize("method", ["exact", "heuristic", "mmse"])
def test_a_silent_stream_has_no_evidence(method):
    y, H, noise_var, _ = oracle.draw("qpsk", 5, 3, 3, 10)
    H[:, :, 1] = H[4] = 0
    llr = detect(y, H, noise_var, modulation="qpsk", method=method, output="llr")
    np.testing.assert_allclose(llr[:, 1], 0, atol=1e-9)
    np.testing.assert_allclose(llr[4], 0, atol=1e-9)
    assert (np.abs(llr[:4, ::2]) > 1e-3).all()


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_the_scale_of_a_link_does_not_matter(scale):
    y, H, covariance, _ = coloured("qam16", 3, 3, 12)
    options = {"modulation": "qam16", "output": "llr", "llr_clip": None}
    llr = detect(y, H, covariance, **options)
    scaled = detect(scale * y, scale * H, scale**2 * covariance, **options)
    np.testing.assert_allclose(scaled, llr, rtol=1e-8)
    factor = scale ** (2 / 3)
    np.testing.assert_allclose(
        detect(y, H, covariance / factor, **options), factor * llr, rtol=1e-8
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("channels", [(), (5, 1), (7,), (5, 7)])
def test_batches_broadcast_whatever_the_blocks_and_threads(method, channels, monkeypatch):
    rng = np.random.default_rng(2)
    y, H = oracle.normal(rng, 5, 7, 3), oracle.normal(rng, *channels, 3, 2)
    options = {"modulation": "qam16", "method": method}
    pairs = zip(y.reshape(35, 3), np.broadcast_to(H, (5, 7, 3, 2)).reshape(35, 3, 2), strict=True)
    expected = np.reshape([detect(*pair, 0.1, **options) for pair in pairs], (5, 7, 2, 4))
    np.testing.assert_array_equal(detect(y, H, 0.1, workers=1, **options), expected)
    monkeypatch.setattr(detection, "BLOCK_NUMBERS", 200)
    np.testing.assert_array_equal(detect(y, H, 0.1, workers=2, **options), expected)
    assert detect(y[:, :0], H.reshape(-1, 3, 2)[0], 0.1, **options).shape == (5, 0, 2, 4)


@pytest.mark.parametrize("shape", [(), (5,), (5, 1), (3,), (5, 3)])
def test_variances_equal_their_diagonal_covariances(shape):
    y, H, _, _ = oracle.draw("qpsk", 5, 3, 2, 10)
    variance = np.random.default_rng(3).uniform(0.5, 2, shape)
    by_antenna = np.broadcast_to(variance[:, None] if shape == (5,) else variance, (5, 3))
    covariance = by_antenna[:, :, None] * np.eye(3)
    llr = each(oracle.exhaustive, y, H, covariance, "qpsk", np.zeros((5, 2, 2)))
    for noise_var in (variance, covariance):
        found = detect(y, H, noise_var, modulation="qpsk", output="llr", llr_clip=None)
        np.testing.assert_allclose(found, llr, rtol=1e-9)


def test_one_covariance_or_prior_serves_a_batch_and_inputs_are_kept():
    y, H, covariance, prior = coloured("qpsk", 4, 2, 5)
    y, H = y.astype(np.complex64), np.asfortranarray(H)
    y.flags.writeable = False
    before = [array.copy() for array in (H, covariance, prior)]
    found = detect(y, H, covariance[0], modulation="qpsk", output="llr", prior=prior[0].tolist())
    llr = each(oracle.exhaustive, y, H, covariance[[0] * 4], "qpsk", prior[[0] * 4])
    np.testing.assert_allclose(found, llr.clip(-20, 20), rtol=1e-9)
    assert all(map(np.array_equal, before, (H, covariance, prior)))


def test_working_memory_does_not_grow_with_the_batch():
    y, H, noise_var, _ = oracle.draw("qpsk", 400, 4, 4, 10)
    detect(y, H, noise_var, modulation="qpsk")
    tracemalloc.start()
    bits = detect(np.broadcast_to(y, (500, 400, 4)), H, noise_var, modulation="qpsk", workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - bits.nbytes < 20e6


def test_ctrl_c_keeps_the_problems_done(monkeypatch):
    y, H, noise_var, _ = oracle.draw("qpsk", 6, 2, 2, 10)
    options = {"modulation": "qpsk", "method": "zf", "output": "llr", "workers": 1}
    whole, zf = detect(y, H, noise_var, **options), METHODS["zf"]

    def pressed(block, request):
        if block.start == 4:
            _thread.interrupt_main()
        return zf(block, request)

    monkeypatch.setattr(detection, "BLOCK_NUMBERS", 1)
    monkeypatch.setitem(METHODS, "zf", pressed)
    with pytest.raises(Interrupted) as caught:
        detect(y, H, noise_var, **options)
    np.testing.assert_allclose(caught.value.result, [*whole[:4], *0 * whole[4:]])


def spoiled(array, index, value):
    array = array.copy()
    array[index] = value
    return array


Y, CHANNELS = oracle.draw("qpsk", 5, 3, 2, 10)[:2]
WHITE = np.tile(np.eye(3), (5, 1, 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"modulation": "16qam"}, "modulation must be one of bpsk"),
        ({"output": "bit"}, "output must be one of"),
        ({"method": "ml"}, "method must be one of"),
        ({"llr_clip": 0}, "llr_clip"),
        ({"llr_clip": np.nan}, "llr_clip"),
        ({"workers": 0}, "workers"),
        ({"y": "text"}, "y must hold numbers"),
        ({"y": Y[:, :2]}, r"y must have the shape \(..., 3\)"),
        ({"y": Y[:4]}, "do not broadcast"),
        ({"y": spoiled(Y, (3, 1), np.nan)}, r"y\[3, 1\] is NaN"),
        ({"H": CHANNELS[0, 0]}, "H must have the shape"),
        ({"H": spoiled(CHANNELS, (4, 0, 1), np.inf)}, r"H\[4, 0, 1\] is infinite"),
        ({"H": 1e200 * CHANNELS}, "too large or too small"),
        ({"noise_var": None}, "noise_var is not a number"),
        ({"noise_var": np.nan}, "noise_var is NaN"),
        ({"noise_var": 1j}, "not real"),
        ({"noise_var": [1, 1, -1, 1, 1]}, r"positive, but is -1 in problem \[2\]"),
        ({"noise_var": [1, 2]}, r"its shape is \(2,\)"),
        ({"y": Y[:3], "H": CHANNELS[:3], "noise_var": [1, 2, 3]}, "could be .* or"),
        ({"noise_var": spoiled(WHITE, (1, 0, 2), 0.5)}, r"not Hermitian in problem \[1\]"),
        ({"noise_var": spoiled(WHITE, 3, 1.0)}, r"not positive definite in problem \[3\]"),
        ({"prior": np.zeros((5, 2, 3))}, "prior must hold an LLR for each bit"),
        ({"prior": np.inf}, "prior.* is infinite"),
        ({"prior": 1e300}, "prior holds an LLR beyond"),
        ({"prior": 0.0, "method": "dpbb"}, "dpbb.* takes no prior"),
        ({"output": "llr", "method": "dpbb"}, "dpbb.* takes no output"),
        ({"H": spoiled(CHANNELS, 2, 1.0), "method": "zf"}, r"rank-deficient in problem \[2\]"),
        ({"H": spoiled(CHANNELS, 2, 1.0), "method": "dpbb"}, r"rank-deficient in problem \[2\]"),
        (
            {"y": Y[:, :1], "H": CHANNELS[:, :1], "method": "zf"},
            "more streams .2. than antennas .1.",
        ),
        (
            {"y": Y[:, :1], "H": CHANNELS[:, :1], "method": "dpbb"},
            "more streams .2. than antennas .1.",
        ),
    ],
)
@pytest.mark.filterwarnings("error")
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        detect(**{"y": Y, "H": CHANNELS, "noise_var": 0.1, "modulation": "qpsk"} | change)


def test_every_over_the_air_problem_reaches_the_least_residual(data):
    problems = 0
    for path in sorted((data / "mimo").glob("*.npz")):
        with np.load(path) as capture:
            y, H, least = capture["y"], capture["H"], capture["ml_residual"]
        symbols = detect(y, H, 1.0, modulation="qam16", output="symbols")
        residual = np.linalg.norm(np.einsum("...mk,...k->...m", H, symbols) - y, axis=-1)
        np.testing.assert_allclose(residual, least, rtol=1e-6)
        problems += residual.size
    assert problems == 4032


@pytest.mark.skipif(not importlib.util.find_spec("sionna"), reason="sionna is not installed")
def test_llrs_equal_those_of_sionna():
    import torch
    from sionna.phy.mimo import LinearDetector, MaximumLikelihoodDetector

    for modulation, streams in ("bpsk", 3), ("qpsk", 3), ("qam16", 2), ("qam64", 2), ("qam256", 1):
        y, H, S, prior = map(torch.tensor, coloured(modulation, 3, streams, 12))
        family = ("pam" if modulation == "bpsk" else "qam", MODULATIONS[modulation])
        exhaustive = MaximumLikelihoodDetector(
            "bit", "maxlog", streams, *family, precision="double"
        )
        lmmse = LinearDetector("lmmse", "bit", "maxlog", *family, precision="double")
        options = {"modulation": modulation, "output": "llr", "llr_clip": None}
        for ours, theirs in (
            (detect(y, H, S, prior=prior, **options), exhaustive(y, H, S, prior)),
            (detect(y, H, S, method="mmse", **options), lmmse(y, H, S)),
        ):
            np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)
