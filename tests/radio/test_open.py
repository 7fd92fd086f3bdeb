import numpy as np
import pytest

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.radio.open import open_radio, open_sink, open_source, settings_for
from support.streams import DATA, read_file

RECORDING = str(DATA / "gnuradio-radio")


def test_a_recording_makes_a_listener_at_its_own_rate():
    radio = open_radio(RECORDING, "R", Settings())
    assert radio.sink is None
    assert settings_for(radio.source, Settings()).sample_rate_hz == 2.4e6
    radio.close()


def test_an_untimed_sink_starts_with_one_turnaround_of_silence(tmp_path):
    open_radio(RECORDING, "R", Settings(turnaround_ms=10), tx=str(tmp_path / "sent")).close()
    assert np.array_equal(read_file(tmp_path / "sent"), np.zeros(24_000))


def test_a_rate_too_low_for_the_signal_names_the_flag(tmp_path):
    (tmp_path / "x_250k.cu8").touch()
    with pytest.raises(InputError, match="--symbol-rate"):
        open_radio(str(tmp_path / "x_250k.cu8"), "R", Settings())


@pytest.mark.parametrize(
    ("opener", "address", "cause"),
    [
        (open_source, "", "empty"),
        (open_source, "gr-push://127.0.0.1:1", "a source is"),
        (open_sink, "rtl-tcp://127.0.0.1:1", "a sink is"),
        (open_source, "gr-pull://127.0.0.1", "HOST:PORT"),
        (open_source, "GR-PULL://127.0.0.1:99999", "HOST:PORT"),
        (open_source, "gr-pull://127.0.0.1:1?key=a", "unknown option 'key'"),
        (open_sink, "gr-push://127.0.0.1:1?tags=maybe", "from 0 to 1"),
    ],
)
def test_bad_addresses(opener, address, cause):
    with pytest.raises(InputError, match=cause):
        opener(address, Settings())
