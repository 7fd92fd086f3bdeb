"""The docs' links lead somewhere, and their examples and the docstrings' run."""

import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from apnc.proto.settings import Settings

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES = sorted({*MANUAL, *ROOT.glob("*.md"), *(ROOT / "tests").rglob("README.md")})
FOLDERS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["pyright"]["include"]


def texts():
    """The project's own text files, by path."""
    kinds = {".py", ".md", ".toml", ".yml", ".js", ".html", ".sh", ".cff"}
    paths = [*ROOT.iterdir()]
    for folder in (*FOLDERS, "docs", "examples", "tests"):
        paths += (ROOT / folder).rglob("*")
    return {path: path.read_text() for path in paths if path.suffix in kinds}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_paths_to_pages_lead_somewhere():
    named = {name for text in texts().values() for name in re.findall(r"\bdocs/[\w/-]+\.md", text)}
    assert len(named) > 20
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_readme_lists_every_page():
    names = [str(page.relative_to(ROOT)) for page in MANUAL[1:] if page.parent.name != "figures"]
    assert [name for name in names if name not in MANUAL[0].read_text()] == []


def test_the_manual_is_short():
    assert sum(len(page.read_text().split()) for page in MANUAL) <= 21_000


def test_the_paper_is_cited_by_its_printed_numbers():
    # A label alone in quotes is an argument, which `apnc reproduce` still takes.
    latex_label = re.compile(r"(?<!\")\b(?:(?:Equ|App)[ABC]|Fig(?:Sim)?|Table)\d\w*")
    assert [
        (path, found) for path, text in texts().items() if (found := latex_label.findall(text))
    ] == []


def test_every_setting_is_described():
    text = "".join(
        (ROOT / "docs/reference" / name).read_text() for name in ("configuration.md", "emulator.md")
    )
    assert [name for name in Settings.model_fields if f"`{name}" not in text] == []


def test_the_public_names_exist_and_the_example_runs():
    text = (ROOT / "docs/reference/api.md").read_text()
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], {})
    rows = re.findall(r"^\|`(apnc[\w.]+)`\|(.*?)\|", text, re.MULTILINE)
    assert len(rows) >= 9
    for module, names in rows:
        for name in re.findall(r"`(\w+)`", names):
            assert hasattr(importlib.import_module(module), name)


def test_the_stage_in_the_manual_can_be_swept(tmp_path):
    text = (ROOT / "docs/guides/stages.md").read_text()
    (tmp_path / "mine.py").write_text(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1])
    subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, check=True)
    assert (tmp_path / "mine.png").stat().st_size > 10_000


@pytest.mark.parametrize("folder", FOLDERS)
def test_docstring_examples_hold(folder):
    package = importlib.import_module(f"apnc.{folder}")
    for found in pkgutil.walk_packages(package.__path__, f"apnc.{folder}."):
        if not found.name.endswith("__main__"):
            assert doctest.testmod(importlib.import_module(found.name)).failed == 0, found.name
