"""What every command shares: help, flags, settings and exit statuses."""

import argparse
import subprocess
import sys
from pathlib import Path

import pytest

from apnc.cli.commands import relay
from apnc.cli.flags import add_setting_flags, flag_name, given_flags
from apnc.cli.main import main
from apnc.proto.errors import RunError
from apnc.proto.settings import Settings

RECORDING = str(Path(__file__).parent.parent / "data/gnuradio-clean.sigmf-meta")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def settings_of(monkeypatch):
    """The settings that a command would run with."""

    def settings_of(*flags):
        seen = []
        monkeypatch.setattr(
            "apnc.cli.commands.demo.run", lambda _, settings: seen.append(settings) or 0
        )
        assert main(["demo", *flags]) == 0
        return seen[0]

    return settings_of


def test_the_top_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "apnc.cli", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "demo" in result.stdout
    assert not [name for name in ("numpy", "numba", "pydantic", "zmq") if name in result.stderr]


def test_every_setting_has_its_own_flag():
    parser = argparse.ArgumentParser()
    add_setting_flags(parser, Settings.__bases__)
    for name, field in Settings.model_fields.items():
        value = [] if field.annotation is bool else ["1"]
        assert list(given_flags(parser.parse_args([flag_name(name), *value]))) == [name]


@pytest.mark.parametrize("text", ["-3", "-3.0", "-3e0", "-.3e1"])
def test_negative_values(settings_of, text):
    assert settings_of("--esn0", text).esn0_db == -3


def test_flags_override_variables_which_override_the_file(settings_of, tmp_path, monkeypatch):
    (tmp_path / "run.toml").write_text("esn0_db = 1\nseed = 1\nrolloff = 0.5\niq_swapped = true\n")
    monkeypatch.setenv("APNC_ESN0_DB", "2")
    monkeypatch.setenv("APNC_SEED", "2")
    flags = ("--seed", "3", "--no-iq-swapped", "--carrier-offset-a", "-1.5k")
    got = settings_of("--config", "run.toml", *flags)
    assert (got.rolloff, got.esn0_db, got.seed) == (0.5, 2, 3)
    assert (got.iq_swapped, got.carrier_offset_a_hz) == (False, -1500)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "give a command"),
        (["dmeo"], "dmeo"),
        (["demo", "--esn", "3"], "--esn"),
        (["demo", "--esn0", "loud"], "esn0_db"),
        (["demo", "--config", "absent.toml"], "absent.toml"),
        (["demo", "--send-a", "absent.bin"], "absent.bin"),
        (["demo", "--send-b", "."], "not a regular file"),
        (["demo", "--health-file", "absent/health"], "absent/health"),
        (["node", "C", "--radio", RECORDING], "'C'"),
        (["node", "a", "--radio", RECORDING], "--tx"),
        (["relay", "--radio", RECORDING, "--esn0", "3"], "--esn0"),
        (["relay", "--radio", "absent.cf32"], "absent.cf32"),
        (["channel", "--bind", "127.0.0.1"], "tcp://"),
    ],
)
def test_bad_input_is_one_line_and_status_2(words, cause, capsys):
    assert main(words) == 2
    output = capsys.readouterr()
    assert not output.out
    assert output.err.count("\n") == 1
    assert cause in output.err


@pytest.mark.parametrize(
    "words",
    [
        "channel --bind tcp://192.0.2.1:0",
        "transmit gr-push://192.0.2.1:5600 --clean --full-scale 2",
        "transmit gr-pub://192.0.2.1:5600 --clean --full-scale 2",
    ],
)
def test_an_address_beyond_loopback_needs_insecure(words, capsys):
    """No machine has this address, so a bind that is allowed fails, and exposes nothing."""
    assert main(words.split()) == 2
    assert "beyond loopback" in capsys.readouterr().err
    assert main([*words.split(), "--insecure"]) == 2
    assert "cannot listen" in capsys.readouterr().err


def test_a_failed_run_is_one_line_and_status_1(monkeypatch, capsys):
    def fail(*_):
        raise RunError("it broke\nbadly")

    monkeypatch.setattr(relay, "run", fail)
    assert main(["relay", "--radio", RECORDING]) == 1
    assert capsys.readouterr().err == "apnc relay: it broke badly\n"


def test_a_health_file_never_replaces_a_file_with_content(tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert main(["demo", "--health-file", "notes"]) == 2
    assert (tmp_path / "notes").read_text() == "mine"
