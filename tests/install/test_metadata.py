import tomllib

import yaml

from support.checkout import CHECKOUT

PYPROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())


def test_the_citation_names_this_release():
    citation, project = (
        yaml.safe_load((CHECKOUT / "CITATION.cff").read_text()),
        PYPROJECT["project"],
    )
    assert (citation["version"], citation["license"]) == (project["version"], project["license"])


def test_every_installed_folder_is_marked_as_typed():
    folders = PYPROJECT["tool"]["setuptools"]["package-dir"].values()
    assert [folder for folder in folders if not (CHECKOUT / folder / "py.typed").exists()] == []
