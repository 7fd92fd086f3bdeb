import json
import subprocess

import numpy as np
import pytest

from apnc.proto.errors import RunError
from apnc.proto.settings import Settings
from apnc.radio.interface import Faults
from apnc.radio.open import open_source
from apnc.radio.soapy import source as soapy_source
from support.processes import APNC
from support.streams import DATA, chunks_of, expected_blocks, joined, read_file, runs

TUNED = Settings(frequency_hz="915M")


def test_an_overflow_is_a_gap_of_the_right_length(device):
    with open_source(device("plain", ",overflow=3000"), TUNED) as source:
        chunks = chunks_of(source, 5000)
    assert runs(chunks) == [(0, 3000), (3777, 5777)]
    assert np.array_equal(joined(chunks), np.r_[0:3000, 3777:5777])
    assert source.faults == Faults(gaps=1, lost_samples=777, overflows=1)


@pytest.mark.parametrize(
    ("personality", "more", "overflows"),
    [
        ("uhd", "", 1),
        ("bladerf", "", 1),
        ("lime", "", 0),
        ("rtlsdr", "", 1),
        ("rtlsdr", ",mended=1", 1),
    ],
)
def test_stamps_give_every_sample_its_true_count(device, personality, more, overflows):
    with open_source(device(personality, f"{more},stall=262144:5000000"), TUNED) as source:
        chunks = chunks_of(source, 600_000)
    (_, before), (after, end) = runs(chunks)
    assert np.array_equal(joined(chunks), np.r_[0:before, after:end])
    assert source.faults == Faults(gaps=1, lost_samples=after - before, overflows=overflows)


@pytest.mark.parametrize("personality", ["hackrf", "airspy"])
def test_without_time_stamps_an_overflow_is_still_counted(device, personality):
    with open_source(device(personality, ",stall=131072:5000000"), TUNED) as source:
        assert len(runs(chunks_of(source, 200_000))) == 1
    assert source.faults == Faults(gaps=1, overflows=1)


@pytest.mark.parametrize(
    ("personality", "cause"), [("uhd", "STREAM_ERROR"), ("pluto", "gave no sample")]
)
def test_an_unplugged_radio_fails_the_run(device, monkeypatch, personality, cause):
    monkeypatch.setattr(soapy_source, "PATIENCE_S", 0.15)
    with (
        open_source(device(personality, ",unplug=2000"), TUNED) as source,
        pytest.raises(RunError, match=cause),
    ):
        chunks_of(source)


def test_antennas_are_channels_of_one_stream(device):
    settings = TUNED.replace(antennas=2, rx_gain_db=9)
    with open_source(device("plain", ",overflow=2000"), settings) as source:
        chunks = chunks_of(source, 3000)
    assert runs(chunks) == [(0, 2000), (2777, 3777)]
    samples = np.concatenate([chunk.samples for chunk in chunks])
    assert np.array_equal(samples, np.r_[0:2000, 2777:3777][:, None] + [0, 1j])
    first, second = ([line[4:] for line in device.logged(name)] for name in ("rx0", "rx1"))
    assert first == [*second, "start timed"]
    assert {"gain 9", "frequency 915000000", "stream CF32"} <= set(second)


@pytest.mark.slow
def test_decode_from_a_radio(device, tmp_path):
    read_file(DATA / "gnuradio-clean").tofile(tmp_path / "replay")
    source = device("plain", f",replay={tmp_path}/replay,unplug=200000")
    flags = "--json", "--frequency=915M", "--uplink-frequency=868M"
    done = subprocess.run([*APNC, "decode", source, *flags], capture_output=True, text=True)
    bursts = map(json.loads, done.stdout.splitlines())
    assert [burst["block"] for burst in bursts if burst["ok"]] == expected_blocks("gnuradio-clean")
    assert done.returncode == 1
    assert device.logged("frequency") == ["rx0 frequency 868000000"]
