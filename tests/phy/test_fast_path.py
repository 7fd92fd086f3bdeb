"""The vector kernels, each against a plain version of itself."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

from apnc.dsp.polyphase import Polyphase
from apnc.dsp.split_complex import split
from apnc.phy.cascade import Cascade
from apnc.phy.decoding.crc import contributors
from apnc.phy.equalisation import beliefs
from apnc.phy.equalisation.max_log import MaxLog
from apnc.phy.equalisation.turbo import Turbo
from apnc.phy.layout import Layout
from apnc.proto.block import Block
from apnc.proto.settings import Settings
from support.uplink import detections, exchange, lost, stream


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
    real, imag, scale = split(np.array([[1 + 2j, -3 - 8j, 4j] * 7], np.complex64), 0, 21)
    assert scale == 8
    assert list(real[18:22] + 1j * imag[18:22]) == [0.125 + 0.25j, -0.375 - 1j, 0.5j, 0]


@pytest.mark.parametrize(("nodes", "tau"), [("AB", -0.3), ("AB", 0.02), ("AB", -0.8), ("B", None)])
def test_max_log_matches_the_trellis(nodes, tau, monkeypatch):
    monkeypatch.setattr(beliefs, "_TRUNCATION_MATTERS", np.inf)  # one pass, as max-log makes
    settings = Settings(esn0_db=14, gain_b_db=-2, carrier_offset_b_hz=30)
    found = detections(settings, stream(settings, 3, nodes=nodes, tau=tau)[1])
    fast, plain = (each.equalise(found.windows, found.rough) for each in (MaxLog(), Turbo(2)))
    # The trellis's LLRs stop near 30, and max-log takes what lies beyond the ends for data.
    expected, llr = (np.clip(each.llr[:, 3:-3], -28, 28) for each in (plain, fast))
    assert len(llr) == 3
    assert np.sqrt(np.mean((llr - expected) ** 2)) < 1.2  # most of it from the short interpolator
    assert fast.channel.carrier.mean(axis=0) * 1e6 == pytest.approx([0, 30], abs=12)


def test_the_batch_crc_matches_the_blocks_own():
    rng = np.random.default_rng(1)
    blocks = [Block(*rng.integers(0, 3, 2).tolist(), rng.bytes(20)) for _ in range(200)]
    rows = np.array([list(bytes(block)) for block in blocks] + [[0] * 28], np.uint8)
    rows[np.arange(100), rng.integers(0, 28, 100)] ^= 4
    parsed = [Block.parse(row.tobytes()) for row in rows]
    layout = Layout(Settings(code="none:224"))
    assert contributors(layout, rows, 1)[:, 0].tolist() == [block is not None for block in parsed]
    assert contributors(layout, rows, 2).tolist() == [
        [bool(block and block.tag(node)) for node in "AB"] for block in parsed
    ]


@pytest.mark.parametrize("values", [{}, Settings().model_dump()], ids=["default", "typed"])
def test_good_bursts_take_the_fast_path(values, monkeypatch):
    calls = []
    monkeypatch.setattr(Cascade, "retry", lambda *arguments: calls.append(arguments))
    assert lost(exchange(200, **values | {"esn0_db": 4, "swap_iq": "no"})) == 0
    assert len(calls) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("cpu", ["haswell", "generic"])
def test_kernels_are_right_on_other_processors(cpu, tmp_path):
    if cpu == "haswell" and "avx2" not in cpu_features():
        pytest.skip("this processor cannot run AVX2")
    target = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-m", "not slow", __file__]
    command.append(str(Path(__file__).parent / "codes" / "test_liftings.py"))
    run = subprocess.run(command, env=os.environ | target, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def cpu_features():
    return {name for name, present in get_host_cpu_features().items() if present}
