"""Through the real SoapySDR library, to the driver in support/soapy_driver.cpp."""

import ctypes
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from apnc.proto.errors import InputError, RunError
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk
from apnc.radio.open import open_radio, open_sink, open_source, settings_for
from apnc.radio.soapy import device as soapy_device
from support.streams import DATA, chunks_of, expected_blocks, joined, noise, read_file, runs

TUNED = Settings(frequency_hz="915M", sample_rate_hz="2.4M")
SIGNAL = noise(2500)


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    if not (shutil.which("g++") and Path("/usr/include/SoapySDR/Device.hpp").exists()):
        pytest.skip("needs g++ and libsoapysdr-dev")
    folder = tmp_path_factory.mktemp("soapy")
    source = Path(__file__).parents[2] / "support" / "soapy_driver.cpp"
    module = folder / "libapnctest.so"
    subprocess.run(["g++", "-shared", "-fPIC", source, "-o", module, "-lSoapySDR"], check=True)
    with pytest.MonkeyPatch.context() as patch:
        # No installed module may load: some look for radios on the network.
        patch.setenv("SOAPY_SDR_ROOT", str(tmp_path_factory.mktemp("empty")))
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        yield


@pytest.fixture
def address(driver, tmp_path):
    return f"soapy:driver=apnctest,log={tmp_path}/log,sent={tmp_path}/sent"


def logged(tmp_path, *starts):
    return [line for line in (tmp_path / "log").read_text().splitlines() if line.startswith(starts)]


def test_both_directions_are_set_up_on_one_device(address, tmp_path):
    settings = TUNED.replace(rx_gain_db=30, tx_gain_db=-3.5)
    tx = f"{address}?antenna=TX/RX"
    open_radio(f"{address}?channel=1&antenna=RX2", "A", settings, tx).close()
    assert logged(tmp_path, "") == [
        "rx1 antenna RX2",
        "rx1 rate 2400000",
        "rx1 frequency 915000000",
        "rx1 agc 0",
        "rx1 gain 30",
        "rx1 stream CF32",
        "tx0 antenna TX/RX",
        "tx0 rate 2400000",
        "tx0 frequency 915000000",
        "tx0 gain -3.5",
        "tx0 stream CF32",
        "unmake",
    ]


def test_an_overflow_is_a_gap_of_the_right_length(address):
    with open_source(f"{address},overflow=3000", TUNED) as source:
        chunks = chunks_of(source, 5000)
    assert runs(chunks) == [(0, 3000), (3777, 5777)]
    assert np.array_equal(joined(chunks), np.r_[0:3000, 3777:5777])
    assert (source.faults.overflows, source.faults.gaps, source.faults.lost_samples) == (1, 1, 777)


def test_without_time_stamps_an_overflow_is_still_counted(address):
    with open_source(f"{address},overflow=3000,clock=0", TUNED) as source:
        assert runs(chunks_of(source, 5000)) == [(0, 5000)]
    assert (source.faults.overflows, source.faults.gaps) == (1, 1)


def test_writes_go_out_at_their_sample_count(address, tmp_path):
    radio = open_radio(f"{address},overflow=1000", "A", TUNED)
    chunks_of(radio.source, 2000)
    radio.sink.write(Chunk(10_001, SIGNAL[:1500]))
    radio.sink.write(Chunk(11_501, SIGNAL[1500:2000]))
    radio.sink.write(Chunk(20_000, SIGNAL[2000:]))
    radio.close()
    radio.close()
    assert logged(tmp_path, "write") == [
        "write 10001 1000",
        "write 11001 500",
        "write 11501 500",
        "write 12001 1 end",
        "write 20000 500",
        "write 20500 1 end",
    ]
    sent = np.fromfile(tmp_path / "sent", np.complex64)
    assert np.array_equal(sent * TUNED.full_scale, np.insert(SIGNAL, [2000, 2500], 0))
    assert radio.sink.faults.late_writes == 0


def test_a_write_that_misses_its_time_is_counted(address):
    radio = open_radio(address, "A", TUNED)
    chunks_of(radio.source, 5000)
    radio.sink.write(Chunk(100, SIGNAL[:10]))
    assert radio.sink.faults.late_writes == 1
    radio.close()


def test_a_lone_sink_starts_a_little_ahead_of_the_clock(address, tmp_path):
    with open_sink(address, TUNED) as sink:
        sink.write(Chunk(0, SIGNAL[:10]))
    assert logged(tmp_path, "write")[0] == "write 240000 10"


def test_a_device_with_no_clock_gets_zeros_for_silence(address, tmp_path):
    radio = open_radio(f"{address},clock=0", "A", TUNED)
    radio.sink.write(Chunk(50_000, SIGNAL))
    radio.close()
    sent = np.fromfile(tmp_path / "sent", np.complex64)
    assert np.array_equal(sent * TUNED.full_scale, np.r_[np.zeros(50_000), SIGNAL, 0])


def test_a_receiver_alone_makes_a_listener_at_the_rate_it_chose(address):
    radio = open_radio(f"{address},tx=0,step=2500000", "R", TUNED)
    assert radio.sink is None
    assert settings_for(radio.source, TUNED).sample_rate_hz == 2.5e6
    radio.close()


@pytest.mark.parametrize(
    ("opener", "more", "settings", "cause"),
    [
        (open_source, "", TUNED.replace(frequency_hz="9G"), "out of tuning range"),
        (open_source, "?channel=2", TUNED, "no receive channel 2"),
        (open_sink, ",tx=0", TUNED, "no transmit channel"),
        (open_sink, "", Settings(), "give --frequency"),
        (open_sink, ",step=2500000", TUNED, "try --sample-rate 2500000"),
    ],
)
def test_a_refusal_lets_go_of_the_device(address, tmp_path, opener, more, settings, cause):
    with pytest.raises(InputError, match=cause):
        opener(address + more, settings)
    assert logged(tmp_path, "unmake")


def test_an_unplugged_radio_fails_the_run(address):
    with (
        open_source(f"{address},unplug=2000", TUNED) as source,
        pytest.raises(RunError, match="STREAM_ERROR"),
    ):
        chunks_of(source)


def test_a_missing_module_says_what_to_install(driver):
    with pytest.raises(InputError, match="soapysdr-module-"):
        open_source("soapy:driver=absent", TUNED)


def test_a_missing_library_says_what_to_install(monkeypatch):
    monkeypatch.setattr(ctypes.util, "find_library", lambda _: "libSoapySDR-absent.so")
    soapy_device._library.cache_clear()
    with pytest.raises(InputError, match="apt install libsoapysdr"):
        open_source("soapy:driver=absent", TUNED)


@pytest.mark.slow
def test_decode_from_a_radio(address, tmp_path):
    samples = read_file(DATA / "gnuradio-clean")
    samples.tofile(tmp_path / "replay")
    source = f"{address},replay={tmp_path}/replay,unplug=200000"
    command = [sys.executable, "-m", "apnc.cli", "decode", source, "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    bursts = map(json.loads, done.stdout.splitlines())
    assert [burst["block"] for burst in bursts if burst["ok"]] == expected_blocks("gnuradio-clean")
    assert done.returncode == 1


def test_antennas_are_channels_of_one_stream_and_sending_stays_single(address, tmp_path):
    radio = open_radio(f"{address},overflow=2000", "R", TUNED.replace(antennas=2, rx_gain_db=9))
    chunks = chunks_of(radio.source, 3000)
    radio.sink.write(Chunk(10_000, SIGNAL))
    radio.close()
    assert runs(chunks) == [(0, 2000), (2777, 3777)]
    samples = np.concatenate([chunk.samples for chunk in chunks])
    assert np.array_equal(samples, np.r_[0:2000, 2777:3777][:, None] + [0, 1j])
    first, second = ([line[3:] for line in logged(tmp_path, name)] for name in ("rx0", "rx1"))
    assert first == second
    assert {" gain 9", " frequency 915000000", " stream CF32"} <= set(second)
    assert logged(tmp_path, "timed", "tx1") == ["timed start"]


@pytest.mark.parametrize(("options", "antennas"), [("", 3), ("?channel=1", 2)])
def test_more_antennas_than_channels_are_refused(address, options, antennas):
    with pytest.raises(InputError, match=f"no receive channel 2, which {antennas} antennas need"):
        open_source(address + options, TUNED.replace(antennas=antennas))
