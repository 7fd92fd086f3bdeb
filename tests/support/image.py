"""Builds the project's image without pulling another, and with no network in any container."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest

from support.checkout import run

OFFICIAL_BASE = "python:3.11-slim"
STAND_IN_SUITE = "bookworm"
STAND_IN_PACKAGES = ("python3-venv", "iperf3", "iproute2", "iputils-ping")

_DESCRIBE_PYTHON = """import platform as p
print(".".join(p.python_version_tuple()[:2]), p.machine(), p.libc_ver()[1].split(".")[1])"""


def succeeds(*command):
    if not shutil.which(command[0]):
        return False
    return subprocess.run(command, capture_output=True).returncode == 0


def make_base(tag, label, cache):
    """Makes the image `tag`. All that is built on it inherits `label`, by which it is removed."""
    given = os.environ.get("BASE_IMAGE")
    base = given or OFFICIAL_BASE
    if succeeds("docker", "image", "inspect", base):
        with tempfile.TemporaryDirectory() as context:
            Path(context, "Dockerfile").write_text(f"FROM {base}\nLABEL {label}\n")
            run("docker", "build", "--force-rm", "--tag", tag, context)
    elif given or os.geteuid() or not shutil.which("debootstrap"):
        pytest.fail(f"run `docker pull {base}` first; a stand-in needs root and debootstrap")
    else:
        path = "ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
        run(
            "docker",
            "import",
            "--change",
            f"LABEL {label}",
            "--change",
            path,
            _stand_in(cache),
            tag,
        )


def _stand_in(cache):
    """A minimal Debian with Python, as a tar file that later runs find again."""
    recipe = ["--variant=minbase", f"--include={','.join(STAND_IN_PACKAGES)}", STAND_IN_SUITE]
    archive = cache / f"base-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}.tar"
    if not archive.exists():
        with tempfile.TemporaryDirectory() as scratch:
            # In a namespace of its own, its mounts cannot outlive it, even if it is killed.
            root = Path(scratch, "root")
            run("unshare", "--mount", "debootstrap", *recipe, root)
            unfinished = archive.with_suffix(".part")
            run("tar", "-C", root, "--exclude=./var/cache/apt/archives", "-cf", unfinished, ".")
            unfinished.rename(archive)
    return archive


def prepare_wheels(project, base):
    """Fills the project's wheels/ folder, for the Python of `base` rather than ours."""
    describe = ["docker", "run", "--rm", "--network=none", base, "python3", "-c", _DESCRIBE_PYTHON]
    version, machine, glibc_minor = run(*describe).split()
    platforms = ["manylinux2014", *(f"manylinux_2_{n}" for n in range(17, int(glibc_minor) + 1))]
    pyproject = tomllib.loads((project / "pyproject.toml").read_text())
    run(
        *(sys.executable, "-m", "pip", "download", "--only-binary=:all:", "--dest=wheels"),
        "--constraint=constraints.txt",
        f"--python-version={version}",
        *(f"--platform={platform}_{machine}" for platform in platforms),
        *pyproject["build-system"]["requires"],
        *pyproject["project"]["dependencies"],
        cwd=project,
    )
