"""Imports point down the table of folders, and never up or sideways."""

import ast
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LEVELS = {
    "proto": 0,
    "dsp": 1,
    "phy": 2,
    "radio": 3,
    "relay": 4,
    "nodes": 4,
    "channel": 4,
    "lab": 5,
    "monitor": 5,
    "cli": 6,
}


def imported_folders(source, package):
    """The project's folders that `source`, a module of `package`, imports anywhere in its body."""
    for statement in ast.walk(ast.parse(source)):
        if isinstance(statement, ast.Import):
            targets = [alias.name.split(".") for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            base = package[: len(package) + 1 - statement.level] if statement.level else []
            module = statement.module.split(".") if statement.module else []
            targets = [[*base, *module, alias.name] for alias in statement.names]
        else:
            continue
        yield from (target[1] for target in targets if target[0] == "apnc" and len(target) > 1)


@pytest.mark.parametrize("folder", LEVELS)
def test_imports_point_down(folder):
    modules = sorted((ROOT / folder).rglob("*.py"))
    assert modules
    wrong = [
        f"{path.relative_to(ROOT)} imports {target}"
        for path in modules
        for target in imported_folders(
            path.read_text(), ["apnc", *path.relative_to(ROOT).parent.parts]
        )
        if target != folder and LEVELS[target] >= LEVELS[folder]
    ]
    assert not wrong


def test_every_installed_folder_has_a_level():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert set(project["tool"]["setuptools"]["package-dir"].values()) == set(LEVELS)


@pytest.mark.parametrize(
    "source",
    [
        "from ...cli.main import main",
        "from ... import cli",
        "import apnc.cli.main",
        "from apnc import cli",
        "def lazy():\n    from ...cli import main",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert list(imported_folders(source, ["apnc", "phy", "codes"])) == ["cli"]
