import json

import pytest

from apnc.cli.main import main


@pytest.fixture
def apnc(capsys):
    def run(*words):
        assert main([*map(str, words), "--json"]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return run
