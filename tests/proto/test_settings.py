import os

import pytest

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings, chosen_values


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch):
    for variable in [name for name in os.environ if name.startswith("APNC_")]:
        monkeypatch.delenv(variable)


@pytest.fixture
def config(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "apnc.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def load(path=None, **flags):
    return Settings().replace(**chosen_values(path, flags))


def test_flags_beat_variables_beat_the_file(config, monkeypatch):
    monkeypatch.setenv("APNC_SEED", "2")
    monkeypatch.setenv("APNC_ITERATIONS", "2")
    monkeypatch.setenv("APNC_ESN0_DB", "")
    settings = load(config("version = 1\nesn0_db = 1\nseed = 1\niterations = 1"), iterations=3)
    assert settings.given() == {"esn0_db": 1, "seed": 2, "iterations": 3}


@pytest.mark.parametrize("text", ["2400000", "2.4e6", "2.4M", "2400k", " 2.4 MHz", "2.4MS/s"])
def test_rates_as_people_type_them(text):
    assert load(sample_rate_hz=text).sample_rate_hz == 2_400_000


def test_a_config_saved_on_windows_with_any_letter_case(config):
    settings = load(config('solution = "iv"\r\ndetector = "Viterbi"\r\n', "utf-16"))
    assert (settings.solution, settings.detector) == ("IV", "viterbi")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("esn0 = 3", "did you mean 'esn0_db'"),
        ("esn0_db = nan", "esn0_db = nan"),
        ("rolloff = 2", "rolloff = 2"),
        ('sample_rate_hz = "fast"', "2e6 or 2M"),
        ('sample_rate_hz = "1e999"', "sample_rate_hz"),
        ('sample_rate_hz = "1M"', "too low"),
        ("cyclic_guard = 16", "at most half"),
        ('solution = "V"', "solution = 'V'"),
        ("version = 2", "version 2"),
        ("esn0_db = ", "not valid TOML"),
        pytest.param("a = " + "[" * 100_000, "nested too deeply", id="nesting"),
    ],
)
def test_a_bad_config_gets_one_line_with_the_cause(config, text, cause):
    with pytest.raises(InputError, match=cause) as raised:
        load(config(text))
    assert "\n" not in str(raised.value)


def test_an_unknown_variable_is_named(monkeypatch):
    monkeypatch.setenv("APNC_SEEED", "1")
    with pytest.raises(InputError, match=r"APNC_SEEED.*did you mean 'seed'"):
        load()


def test_what_was_given_rebuilds_the_same_settings():
    settings = load(sample_rate_hz="2.048M", seed=5).replace(solution="II")
    assert Settings().replace(**settings.given()) == settings
    assert settings.seed == 5


def test_every_setting_has_help_text():
    assert [name for name, field in Settings.model_fields.items() if not field.description] == []


def test_a_profile_gives_defaults_that_settings_override():
    dense = Settings().replace(profile="Dense", rolloff=0.5)
    assert (dense.modulation, dense.rolloff, dense.truncation) == ("qpsk", 0.5, 3)
    narrow = dense.replace(profile="narrow")
    assert (narrow.modulation, narrow.rolloff, narrow.truncation) == ("bpsk", 0.5, 6)


@pytest.mark.parametrize(
    "values",
    [{}, {"delay_a_symbols": 3.3}, {"full_scale": 2}, {"preset": "realistic", "profile": "dense"}],
)
def test_a_dump_keeps_what_typing_implied(values):
    settings = Settings(**values)
    copy = Settings(**settings.model_dump())
    assert copy.model_dump() == settings.model_dump()
    assert copy.fixed_delays == ("delay_a_symbols" in values)
    assert copy.fixed_scale == ("full_scale" in values)
