"""All that was public in release 47ca61a is still there, and takes what it took."""

import json
from pathlib import Path

import pytest

from apnc.proto.settings import Settings
from support import surface

RELEASED = json.loads((Path(__file__).parent / "47ca61a" / "surface.json").read_text())


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_takes_the_calls_that_it_took(name):
    then, now = RELEASED["names"][name], surface.describe_name(name)
    if then is None:
        assert now is None
    elif "bases" in then:
        assert set(then["bases"]) <= set(now["bases"])
    else:
        in_order = [each for each in then["parameters"] if "POSITIONAL" in each[1]]
        assert now["parameters"][: len(in_order)] == in_order
        assert [each for each in then["parameters"] if each not in now["parameters"]] == []
        for added, kind, default in (e for e in now["parameters"] if e not in then["parameters"]):
            assert default is not None or kind.startswith("VAR_"), f"{added} is now required"


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_has_its_flags(command):
    then, now = RELEASED["flags"][command], surface.flags(command)
    for flag, (*form, choices) in then.items():
        assert now[flag][:3] == form, flag
        assert not now[flag][3] or set(choices) <= set(now[flag][3]), flag
    assert [flag for flag in now.keys() - then.keys() if now[flag][1]] == []


def test_settings_keep_their_defaults_and_their_ranges():
    for name, then in RELEASED["settings"].items():
        assert getattr(Settings(), name) == then["default"], name
        for value in then["accepted"]:
            assert getattr(Settings(**{name: value}), name) == value, name


@pytest.mark.parametrize(
    "part",
    [
        "recording_keys",
        "network_keys",
        pytest.param("demo_keys", marks=[pytest.mark.slow, pytest.mark.ci]),
    ],
)
def test_json_keys_routes_and_metrics_are_still_given(part, tmp_path):
    now = getattr(surface, part)(tmp_path)
    for output, keys in RELEASED["keys"][part].items():
        assert set(keys) - set(now[output]) == set(), output
