import importlib
import re
import shlex

import pytest

from apnc.cli.flags import flag_name
from apnc.cli.main import COMMANDS, main
from apnc.proto.settings import Settings


@pytest.fixture
def page(capsys):
    def page(*words):
        with pytest.raises(SystemExit, match="0"):
            main(words)
        return capsys.readouterr().out

    return page


def module(command):
    return importlib.import_module(f"apnc.cli.commands.{command}")


def flags(text):
    return set(re.findall(r"^  (--[\w-]+)", text, re.MULTILINE))


def assert_one_screen(text):
    assert len(text.splitlines()) <= 50
    assert max(map(len, text.splitlines())) <= 80


def test_the_top_help_is_one_screen(page, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert_one_screen(page("--help"))


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_one_screen_with_examples_that_parse(command, page, monkeypatch):
    text = page(command, "--help")
    assert text.startswith(f"usage: apnc {command}")
    assert_one_screen(text)
    examples = re.findall(rf"^  apnc ({command}\b.*)", text.partition("examples:")[2], re.MULTILINE)
    assert examples
    monkeypatch.setattr(module(command), "run", lambda *_: 0)
    for example in examples:
        assert main(shlex.split(example)) == 0, example
        assert set(re.findall(r"--[\w-]+", example)) <= flags(text)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_all_has_the_rest(command, page):
    brief, full = page(command, "--help"), page(command, "--help-all")
    assert flags(brief) <= flags(full)
    promised = re.search(r"--help-all lists (\d+) more", brief)
    assert len(flags(full) - flags(brief) - {"--help-all"}) == (int(promised[1]) if promised else 0)
    groups = getattr(module(command), "SETTINGS", Settings.__bases__)
    settings = {name for group in groups for name in group.model_fields}
    unused = set(getattr(module(command), "UNUSED", ()))
    assert unused <= settings
    assert {name for name in settings if flag_name(name) not in flags(full)} == unused


@pytest.mark.parametrize(
    "words",
    [
        "demo --rx-gain 3",
        "channel --format cu8",
        "decode x --tx-gain 3",
        "keys x --config /dev/null",
    ],
)
def test_a_flag_that_does_nothing_is_accepted_and_not_listed(words, page, monkeypatch):
    command = words.split()[0]
    assert re.search(r"--\S+", words)[0] not in flags(page(command, "--help-all"))
    monkeypatch.setattr(module(command), "run", lambda *_: 0)
    assert main(words.split()) == 0


def test_more_flags_push_the_least_wanted_off_the_screen(page, monkeypatch):
    relay = module("relay")
    add_arguments, added = relay.add_arguments, {f"--new-{number}" for number in range(25)}

    def add_more(parser):
        add_arguments(parser)
        for flag in added:
            parser.add_argument(flag, help="is new")

    monkeypatch.setattr(relay, "add_arguments", add_more)
    assert_one_screen(text := page("relay", "--help"))
    assert flags(text) >= {"--radio", "--profile", *added}
