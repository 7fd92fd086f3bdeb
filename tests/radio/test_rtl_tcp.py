import numpy as np
import pytest

from apnc.proto.errors import InputError, RunError
from apnc.proto.settings import Settings
from apnc.radio import rtl_tcp
from apnc.radio.open import open_source
from support.rtl_server import rtl_server
from support.streams import chunks_of, free_port, joined

BYTES = np.random.default_rng(0).integers(256, size=200_000, dtype=np.uint8)
SAMPLES = ((BYTES - 127.5) / 128).view(complex)


def test_tunes_and_receives():
    settings = Settings(sample_rate_hz="2.4M", frequency_hz="433.92M", rx_gain_db=19.7)
    with (
        rtl_server(BYTES.tobytes()) as server,
        open_source(f"{server.address}?ppm=-3", settings) as source,
    ):
        assert np.array_equal(joined(chunks_of(source)), SAMPLES)
        assert source.faults.gaps == 0
    assert server.commands == [(2, 2_400_000), (5, -3), (1, 433_920_000), (3, 1), (4, 197)]


def test_by_default_gain_is_automatic_and_the_tuning_stays():
    with rtl_server(b"") as server, open_source(server.address, Settings()) as source:
        assert chunks_of(source) == []
    assert server.commands == [(2, 2_000_000), (3, 0)]


def test_a_stalled_reader_loses_counted_samples(monkeypatch):
    monkeypatch.setattr(rtl_tcp, "BUFFERED_SAMPLES", 10_000)
    # Far more than the kernel's socket buffers hold, so that some has to be dropped.
    with (
        rtl_server(BYTES.tobytes() * 200, piece_bytes=1 << 20) as server,
        open_source(server.address, Settings()) as source,
    ):
        assert server.sent.wait(60)
        chunks = chunks_of(source)
    assert source.faults.gaps > 0
    assert len(joined(chunks)) + source.faults.lost_samples == 200 * len(SAMPLES)
    for chunk in chunks:
        assert chunk.samples[0] == SAMPLES[chunk.start % len(SAMPLES)]


def test_another_kind_of_server():
    with (
        rtl_server(b"", greeting=b"HTTP/1.1 400") as server,
        pytest.raises(InputError, match="not an rtl_tcp server"),
    ):
        open_source(server.address, Settings())


def test_no_server():
    with pytest.raises(RunError, match="cannot connect"):
        open_source(f"rtl-tcp://127.0.0.1:{free_port()}", Settings())
