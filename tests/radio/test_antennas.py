"""Several antennas in recordings and on the emulator's wire."""

import contextlib
import json
import threading

import numpy as np
import pytest
import sigmf

from apnc.cli.main import main
from apnc.lab.signal_generator import Pattern, generate
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk
from apnc.radio.open import open_radio, open_sink, open_source, recorded, settings_for
from apnc.runtime.emulator import serve
from support.channel import play
from support.streams import chunks_of, free_port, noise

THREE = Settings(antennas=3)
SIGNAL = noise(3000).reshape(-1, 3)


def read(address, **settings):
    with open_source(str(address), Settings(**settings)) as source:
        samples = np.concatenate([chunk.samples for chunk in chunks_of(source)])
        assert settings_for(source, Settings(**settings)).antennas == samples[0].size
    return samples


@pytest.fixture(params=["x.sigmf-meta", "x.sigmf"])
def recording(request, tmp_path):
    with open_sink(str(tmp_path / request.param), THREE) as sink:
        sink.write(Chunk(10, SIGNAL))
    return tmp_path / request.param


def test_a_recording_gives_its_antennas_or_those_asked_for(recording):
    assert np.array_equal(read(recording), np.r_[np.zeros((10, 3)), SIGNAL])
    assert np.array_equal(sigmf.fromfile(str(recording)).read_samples()[10:], SIGNAL)
    assert np.array_equal(read(recording, antennas=1)[10:], SIGNAL[:, 0])
    assert np.array_equal(read(f"{recording}?channel=2")[10:], SIGNAL[:, 2])
    assert np.array_equal(read(f"{recording}?channel=1", antennas=2)[10:], SIGNAL[:, 1:])
    with pytest.raises(InputError, match="no channel 3, which 4 antennas need"):
        read(recording, antennas=4)


def test_another_programs_channels_are_antennas_only_when_asked(tmp_path):
    overall = {"core:datatype": "cf32_le", "core:sample_rate": 2e6, "core:num_channels": 3}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": overall}))
    SIGNAL.tofile(tmp_path / "x.sigmf-data")
    assert np.array_equal(read(tmp_path / "x"), SIGNAL[:, 0])
    assert np.array_equal(read(tmp_path / "x", antennas=3), SIGNAL)


def test_a_copy_keeps_the_antennas(recording, tmp_path):
    source = open_source(str(recording), Settings())
    with recorded(source, tmp_path / "copy", Settings()) as recorder:
        chunks_of(recorder)
    assert np.array_equal(read(tmp_path / "copy"), read(recording))


def test_transmit_writes_what_each_antenna_hears_and_a_clean_signal_once(tmp_path):
    flags = ["--antennas", "2", "--multipath", "epa", "--bursts", "2", "--seed", "1"]
    assert main(["transmit", str(tmp_path / "heard"), *flags]) == 0
    settings = Settings(antennas=2, multipath="EPA", seed=1)
    sent = generate(Pattern("AB", 2, 200, None, False), settings)
    assert np.array_equal(read(tmp_path / "heard"), np.vstack([s.chunk.samples for s in sent]))
    assert main(["transmit", str(tmp_path / "clean.cf32"), "--clean", *flags]) == 0
    assert read(tmp_path / "clean.cf32", sample_rate_hz=2e6).ndim == 1


def test_what_has_one_channel_is_refused(tmp_path):
    SIGNAL.tofile(tmp_path / "raw.cf32")
    port = free_port()
    for address in (
        tmp_path / "raw.cf32",
        *(f"{s}://127.0.0.1:{port}" for s in ("gr-pull", "rtl-tcp")),
    ):
        with pytest.raises(InputError, match=r"3 antennas need|one channel, and antennas is 3"):
            open_source(str(address), THREE)
    for address in (tmp_path / "x.wav", tmp_path / "x.ci16", "-", f"gr-push://127.0.0.1:{port}"):
        with pytest.raises(InputError, match="one channel, and antennas is 3"):
            open_sink(str(address), THREE)
    assert [path.name for path in tmp_path.iterdir()] == ["raw.cf32"]


@contextlib.contextmanager
def emulator(settings):
    port, stop = free_port(), threading.Event()
    arguments = (settings, f"tcp://127.0.0.1:{port}", False, stop)
    thread = threading.Thread(target=serve, args=arguments, kwargs={"wait_for_all": True})
    thread.start()
    try:
        yield f"emu://127.0.0.1:{port}"
    finally:
        stop.set()
        thread.join()


def test_each_station_gets_as_many_of_the_emulators_antennas_as_it_asks_for():
    # The longest frames, on a fast clock, still fit a message.
    settings = Settings(seed=1, antennas=4, turnaround_ms=40, clock_offset_a_ppm=1000)
    asked, heard = {"A": 4, "B": 1, "R": 2}, {}
    with emulator(settings) as address, contextlib.ExitStack() as stack:
        radios = {
            station: open_radio(address, station, settings.replace(antennas=count))
            for station, count in asked.items()
        }
        for radio in radios.values():
            stack.callback(radio.close)
        for _ in range(3000):
            for station in radios.keys() - heard.keys():
                if chunk := radios[station].source.read(0.01):
                    heard[station] = chunk.samples[:1000]
    expected = play(settings, {}, 1000)
    assert np.array_equal(heard["A"], expected["A"])
    assert np.array_equal(heard["B"], expected["B"][:, 0])
    assert np.array_equal(heard["R"], expected["R"][:, :2])


def test_a_station_that_asks_for_more_is_told_why_not():
    with (
        emulator(Settings()) as address,
        contextlib.closing(open_radio(address, "R", THREE)) as radio,
        pytest.raises(InputError, match="antennas is 3 at the station, 1 at the emulator"),
    ):
        chunks_of(radio.source, 1)
