import pickle

import pytest

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings


def test_explicit_settings_beat_the_preset_even_at_their_default_values():
    settings = Settings(preset="Realistic", adc_bits=0).replace(esn0_db=10)
    assert (settings.adc_bits, settings.esn0_db, settings.fading) == (0, 10, "rician")
    assert pickle.loads(pickle.dumps(settings)) == settings


def test_a_preset_leaves_nothing_behind():
    settings = Settings(preset="realistic")
    assert settings.given() == {"preset": "realistic"}
    assert settings.replace(preset="none").model_dump() == Settings().model_dump()


def test_the_preset_follows_the_symbol_rate():
    settings = Settings(preset="realistic").replace(symbol_rate_hz="10k")
    assert settings.carrier_offset_a_hz == pytest.approx(155)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("carrier_offset_b_hz", "-1.1M"),
        ("doppler_hz", "30k"),
        ("delay_a_symbols", -1),
        ("clock_offset_a_ppm", 2000),
        ("phase_a_deg", "nan"),
    ],
)
def test_a_value_out_of_range_is_named(name, value):
    with pytest.raises(InputError, match=name):
        Settings().replace(**{name: value})
