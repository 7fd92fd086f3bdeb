import numpy as np
import pytest

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.radio.open import open_radio, open_source
from support.recordings import pcm, sigmf_pair
from support.rtl_server import rtl_server
from support.streams import chunks_of, joined, noise, read_file

SIGNAL = noise(1000) / 2


def above_centre(hertz, counts=range(1000)):
    return (SIGNAL * np.exp(2j * np.pi * hertz / 2e6 * np.array(counts))).astype(np.complex64)


@pytest.mark.parametrize("shift", [250e3, -1e6])
def test_the_signal_comes_to_the_centre_with_its_phase_kept_over_a_gap(tmp_path, shift):
    captures = [
        {"sample_start": 0, "global_index": 0},
        {"sample_start": 400, "global_index": 10**9},
    ]
    heard = above_centre(shift, [*range(400), *range(10**9, 10**9 + 600)])
    path = sigmf_pair(tmp_path, heard.tobytes(), captures=captures)
    np.testing.assert_allclose(read_file(path, shift_hz=shift), SIGNAL, atol=1e-5)


def test_a_station_shifts_every_antenna(tmp_path):
    heard = above_centre(3e5)[:, None] * np.array([1, 1j], np.complex64)
    path = sigmf_pair(tmp_path, heard.tobytes(), num_channels=2)
    with open_radio(str(path), "R", Settings(shift_hz="300k", antennas=2)).source as source:
        np.testing.assert_allclose(source.read(1).samples, SIGNAL[:, None] * [1, 1j], atol=1e-5)


def test_a_radio_is_tuned_below_the_signal():
    settings = Settings(frequency_hz="915M", shift_hz="250k")
    with (
        rtl_server(pcm(above_centre(250e3), "u1", 128, 127.5)) as server,
        open_source(server.address, settings) as source,
    ):
        np.testing.assert_allclose(joined(chunks_of(source)), SIGNAL, atol=0.01)
    assert dict(server.commands)[1] == 914_750_000


def test_a_shift_past_the_band_is_refused(tmp_path):
    with pytest.raises(InputError, match="half the sample rate"):
        read_file(sigmf_pair(tmp_path, b""), shift_hz="1.1M")


def test_the_frequency_is_followed_as_the_radio_is_retuned(tmp_path):
    captures = [{"frequency": 914.75e6}, {"sample_start": 400, "frequency": 915.1e6}]
    heard = np.concatenate([above_centre(250e3)[:400], above_centre(-100e3)[400:]])
    path = sigmf_pair(tmp_path, heard.tobytes(), captures=captures)
    np.testing.assert_allclose(read_file(path, frequency_hz="915M"), SIGNAL, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "flags", "note"),
    [
        ("x_2M.cf32", {}, "centre is unknown"),
        ("x_868M_2M.cf32", {}, "out of the band"),
        ("x_915.1M_2M.cf32", {"shift_hz": 2e-9}, "--shift overrides it"),
    ],
)
def test_a_frequency_that_cannot_be_used_is_pointed_out(tmp_path, name, flags, note, caplog):
    SIGNAL.tofile(tmp_path / name)
    np.testing.assert_allclose(read_file(tmp_path / name, frequency_hz="915M", **flags), SIGNAL)
    assert note in caplog.text
