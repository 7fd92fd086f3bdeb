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
    "runtime": 5,
    "lab": 6,
    "monitor": 6,
    "cli": 7,
}
# Each may import only those after it.
SUBFOLDERS = {
    "cli": ["commands", "output"],
    "lab": ["paper", "bench", "montecarlo", "diagnosis"],
    "runtime": ["ports", "telemetry"],
    "nodes": ["apps", "link", "sync"],
    "radio": ["files", "gnuradio", "soapy"],
    "phy": ["paper", "decoding", "equalisation", "estimation", "sync", "frontend", "codes"],
    "proto": ["settings"],
}
MAX_MODULES = 13


def imported_names(source, package):
    """The paths below `apnc` that `source`, a module of `package`, imports anywhere in its body."""
    for statement in ast.walk(ast.parse(source)):
        if isinstance(statement, ast.Import):
            targets = [alias.name.split(".") for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            base = package[: len(package) + 1 - statement.level] if statement.level else []
            module = statement.module.split(".") if statement.module else []
            targets = [[*base, *module, alias.name] for alias in statement.names]
        else:
            continue
        yield from (target[1:] for target in targets if target[0] == "apnc" and len(target) > 1)


def imports(folder):
    modules = [path.relative_to(ROOT) for path in sorted((ROOT / folder).rglob("*.py"))]
    assert modules
    for path in modules:
        for name in imported_names((ROOT / path).read_text(), ["apnc", *path.parent.parts]):
            yield path, name


def packages(folder):
    return sorted(path.parent for path in (ROOT / folder).rglob("__init__.py"))


@pytest.mark.parametrize("folder", LEVELS)
def test_imports_point_down(folder):
    assert not [
        f"{path} imports {name[0]}"
        for path, name in imports(folder)
        if name[0] != folder and LEVELS[name[0]] >= LEVELS[folder]
    ]


@pytest.mark.parametrize("folder", LEVELS)
def test_subfolders_import_only_those_after_them(folder):
    order = SUBFOLDERS.get(folder, [])
    assert {path.name for path in packages(folder) if path.parent.name == folder} <= set(order)
    assert not [
        f"{path} imports {'.'.join(name)}"
        for index, subfolder in enumerate(order)
        for path, name in imports(f"{folder}/{subfolder}")
        if name[0] == folder and set(name[1:2]) & set(order[:index])
    ]


@pytest.mark.parametrize("folder", LEVELS)
def test_no_folder_is_crowded(folder):
    counts = {path: len(list(path.glob("*.py"))) - 1 for path in packages(folder)}
    assert not {path: count for path, count in counts.items() if count > MAX_MODULES}


def test_every_package_is_installed_and_enters_the_image():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    found = {path.relative_to(ROOT).parts for folder in LEVELS for path in packages(folder)}
    assert set(project["tool"]["setuptools"]["packages"]) == {".".join(["apnc", *p]) for p in found}
    assert set(project["tool"]["pyright"]["include"]) >= set(LEVELS)
    assert {f"!{folder}" for folder in LEVELS} <= set((ROOT / ".dockerignore").read_text().split())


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
    assert [name[0] for name in imported_names(source, ["apnc", "phy", "codes"])] == ["cli"]
