"""Recordings that apnc's own emulator did not make."""

import json

import pytest

from apnc.cli.main import main
from support.streams import DATA, expected_blocks


@pytest.mark.parametrize(
    ("name", "found"),
    [
        ("echoes", set()),
        ("steady-tone", {"tones_hz"}),
        ("gain-step", {"gain_steps_db"}),
        ("crystal-45k", set()),
    ],
)
def test_it_decodes_whole_and_names_its_interference(name, found, capsys):
    assert main(["decode", str(DATA / f"{name}.sigmf-meta"), "--json"]) == 0
    bursts = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [burst["block"] for burst in bursts] == expected_blocks(name)
    reports = [burst.get("interference", {}) for burst in bursts]
    assert {kind for report in reports for kind, value in report.items() if value} == found
