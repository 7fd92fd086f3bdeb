"""The package as a user gets it: in a fresh environment, with no extras, far from the checkout."""

import json
import os
import re
import sys
import zipfile

import pytest

from support.checkout import CHECKOUT, copy_checkout, run

pytestmark = pytest.mark.slow

CONSTRAINTS = f"--constraint={CHECKOUT / 'constraints.txt'}"


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = copy_checkout(tmp_path_factory.mktemp("repository"))
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.org")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("GIT_")}
    environment["GIT_CONFIG_GLOBAL"] = os.devnull
    for command in (["init"], ["add", "."], ["commit", "--message=All"]):
        run(*git, *command, cwd=folder, env=environment)
    return folder


def run_demo(bin_folder, folder):
    folder.mkdir()
    (folder / "hello.txt").write_text("Hello through the relay.\n" * 100)
    inherited = os.environ.items()
    user = {k: v for k, v in inherited if not k.startswith(("APNC_", "PYTHON", "NUMBA_"))}
    user["NUMBA_CACHE_DIR"] = str(folder.parent / "kernels")
    demo = (bin_folder / "apnc", "demo", "--send-a=hello.txt", "--out=out", "--json")
    assert json.loads(run(*demo, cwd=folder, env=user))["ok"]
    assert (folder / "out/B/hello.txt").read_bytes() == (folder / "hello.txt").read_bytes()


def check_types(bin_folder, folder):
    """Pyright takes types from the installed package only if that is marked as typed."""
    manual = (CHECKOUT / "docs/reference/api.md").read_text()
    rows = re.findall(r"^\|`(apnc[\w.]+)`\|(.*?)\|", manual, re.MULTILINE)
    lines = [f"from {module} import {names.replace('`', '')}" for module, names in rows]
    lines.append('reveal_type(Receiver(Settings()).flush(), expected_text="list[Burst]")')
    folder.mkdir()
    (folder / "user.py").write_text("\n".join(lines))
    config = {"useLibraryCodeForTypes": False, "reportMissingTypeStubs": "error"}
    (folder / "pyrightconfig.json").write_text(json.dumps(config))
    run(sys.executable, "-m", "pyright", "--pythonpath", bin_folder / "python", cwd=folder)


def test_the_demo_runs_from_a_wheel_and_from_a_git_url(repository, tmp_path):
    """One test, so that both installs use one set of dependencies and compile the kernels once."""
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    bin_folder = tmp_path / "venv" / "bin"
    pip = bin_folder / "pip"

    run(pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, repository)
    [wheel] = tmp_path.glob("apnc-*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    # The demo imports only some of the modules, so a folder left out of the wheel could go unseen.
    tracked = run("git", "ls-files", cwd=repository).splitlines()
    packages = {path.parent.name for path in repository.glob("*/__init__.py")}
    assert packed == {f"apnc/{name}" for name in tracked if name.split("/")[0] in packages}

    run(pip, "install", "--no-compile", CONSTRAINTS, wheel)
    installed = {entry["name"] for entry in json.loads(run(pip, "list", "--format=json"))}
    assert not installed & {"dask", "hypothesis", "matplotlib", "pytest"}
    metadata = "from importlib.metadata import metadata; print(metadata('apnc'))"
    assert "License-Expression: MIT" in run(bin_folder / "python", "-c", metadata, cwd=tmp_path)
    check_types(bin_folder, tmp_path / "typed")
    run_demo(bin_folder, tmp_path / "from-wheel")

    run(pip, "uninstall", "--yes", "apnc")
    assert not (bin_folder / "apnc").exists()
    run(pip, "install", CONSTRAINTS, f"git+{repository.as_uri()}")
    run_demo(bin_folder, tmp_path / "from-git")
