"""The vector kernels, each against a plain version of itself."""

import os
import subprocess
import sys

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

from apnc.dsp.polyphase import Polyphase
from apnc.dsp.split_complex import split
from apnc.phy.burst_window import Window
from apnc.phy.codes import load_code, min_sum
from apnc.phy.demodulator import Demodulator
from apnc.phy.equalisation.beliefs import Equaliser
from apnc.phy.equalisation.max_log import equalise
from apnc.phy.frontend.matched_filter import filtered
from apnc.phy.layout import Layout
from apnc.phy.sync.preamble_fit import Estimator
from apnc.proto.settings import Settings
from support.uplink import exchange, lost, stream


@pytest.mark.parametrize("step", [0.5, 0.7, 1, 2, 2.3])
def test_polyphase_matches_its_definition(step):
    def response(lag):
        return np.exp(-(lag**2) / 4) * (1 + lag)

    samples = (np.random.default_rng(1).normal(size=(90, 2)) @ [1, 1j]).astype(np.complex64)
    times = -12.25 + step * np.arange(131)
    expected = response(times[:, None] - np.arange(90)) @ samples
    filtered = Polyphase(response, reach=9, phases=1000)(samples, -12.25, step, 131)
    np.testing.assert_allclose(filtered, expected, atol=1e-4)


def test_split_scales_to_a_peak_of_one():
    real, imag, scale = split(np.array([1 + 2j, -3 - 8j, 4j] * 7, np.complex64))
    assert scale == 8
    assert list(real[18:22] + 1j * imag[18:22]) == [0.125 + 0.25j, -0.375 - 1j, 0.5j, 0]


def plain_min_sum(code, llr, iterations):
    graph = code.graph
    beliefs = np.zeros(graph.variables, int)
    beliefs[graph.sent] = np.floor(np.clip(llr, -30, 30) + 0.5)
    layers = [graph.layers.edges[at:][: d * w].reshape(d, w) for at, d, w in graph.layers.shapes]
    replies = [np.zeros(layer.shape, int) for layer in layers]
    for iteration in range(iterations):
        for layer, reply in zip(layers, replies, strict=True):
            asked = np.clip(beliefs[layer] - reply, -127, 127)
            for edge in range(len(layer)):
                others = np.delete(asked, edge, axis=0)
                size = np.clip(abs(others).min(axis=0) - 1, 0, 40)
                reply[edge] = size * np.where(others < 0, -1, 1).prod(axis=0)
            beliefs[layer] = np.clip(asked + reply, -128, 127)
        if not any(((beliefs[layer] < 0).sum(axis=0) % 2).any() for layer in layers):
            return iteration + 1, beliefs[: code.k] < 0
    return 0, beliefs[: code.k] < 0


@pytest.mark.parametrize("spec", ["nr:1024,512", "nr:768,512"])
@pytest.mark.parametrize("deviation", [0.1, 0.8, 1.3])
def test_min_sum_matches_a_plain_loop(spec, deviation):
    code, rng = load_code(spec), np.random.default_rng(2)
    signs = 1 - 2.0 * code.encode(rng.integers(0, 2, code.k, np.uint8))
    llr = (10 * (signs + deviation * rng.normal(size=code.n))).astype(np.float32)
    message = np.empty(code.block_bytes, np.uint8)
    used = min_sum.decode(min_sum.circulants(code), llr, 12, message)
    expected_used, expected_bits = plain_min_sum(code, llr, 12)
    assert (used, message.tobytes()) == (expected_used, np.packbits(expected_bits).tobytes())


@pytest.mark.parametrize("spec", ["nr:1000,500", "nr:2048,1024", "none:512"])
def test_other_codes_have_no_min_sum(spec):
    assert min_sum.circulants(load_code(spec)) is None


@pytest.mark.parametrize(("nodes", "tau"), [("AB", -0.3), ("AB", -0.02), ("AB", -0.8), ("A", None)])
def test_the_first_pass_matches_the_full_equaliser(nodes, tau):
    settings = Settings(esn0_db=14, gain_b_db=-2, carrier_offset_a_hz=30)
    (sent,), samples = stream(settings, 1, nodes=nodes, tau=tau)
    layout, window = Layout(settings), Window(filtered(settings, samples))
    estimator = Estimator(layout, "AB")
    channel = estimator.fit(window, sent.sample("A") / 2, [0, 0], tune=False).channel
    full = Equaliser(layout, window, channel, truncation=2)
    full.infer()

    paths = [channel.paths[node] for node in nodes]
    times, gains = np.array([p.time for p in paths]), np.array([p.gain for p in paths])
    carriers, llr = np.zeros(len(nodes)), np.empty(1024, np.float32)
    scale = min(abs(gains)) ** 2 / channel.noise
    equalise(window.samples, times, gains, carriers, estimator.templates, llr)
    llr *= layout.xor_signs if len(nodes) == 2 else layout.signs["A"]
    # The full equaliser's LLRs stop near 30, and the first pass takes the preamble for data.
    expected, found = (np.clip(each[1:], -28, 28) for each in (full.llr(), llr * scale))
    assert np.sqrt(np.mean((found - expected) ** 2)) < 0.5
    assert carriers * 1e6 == pytest.approx([30, 0][: len(nodes)], abs=12)


def test_good_bursts_do_not_need_the_full_receiver(monkeypatch):
    calls = []
    monkeypatch.setattr(Demodulator, "demodulate", lambda *arguments: calls.append(arguments))
    assert lost(exchange(200, esn0_db=4, swap_iq="no")) == 0
    assert len(calls) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("cpu", ["haswell", "generic"])
def test_kernels_are_right_on_other_processors(cpu, tmp_path):
    if cpu == "haswell" and "avx2" not in cpu_features():
        pytest.skip("this processor cannot run AVX2")
    target = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-m", "not slow", __file__]
    run = subprocess.run(command, env=os.environ | target, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def cpu_features():
    return {name for name, present in get_host_cpu_features().items() if present}
