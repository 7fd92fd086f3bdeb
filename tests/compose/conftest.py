import contextlib
import secrets

import pytest

from support.checkout import copy_checkout, run
from support.compose import Stack, compose_program
from support.image import make_base, prepare_wheels, succeeds


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    """A copy of the checkout, in which Compose runs."""
    if not succeeds("docker", "info"):
        pytest.skip("no Docker engine answers")
    assert compose_program(), "install Docker Compose"
    return copy_checkout(tmp_path_factory.mktemp("project"))


@pytest.fixture(scope="session")
def image(project, pytestconfig):
    """The name of the image, which is built once, and removed afterwards with its base."""
    token = secrets.token_hex(4)
    name, base, label = f"apnc-test:{token}", f"apnc-test:{token}-base", f"apnc.test={token}"
    try:
        make_base(base, label, pytestconfig.cache.mkdir("compose"))
        prepare_wheels(project, base)
        Stack(project, name, BASE_IMAGE=base)("build", "--force-rm")
        yield name
    finally:
        run("docker", "image", "prune", "--all", "--force", f"--filter=label={label}")


@pytest.fixture
def start(project, image):
    """Brings up a `Stack`, given its overrides and variables, and takes it down afterwards."""
    with contextlib.ExitStack() as stacks:

        def start(*overrides, **variables):
            stack = Stack(project, image, *overrides, **variables)
            stacks.callback(stack.down)
            stack.up()
            return stack

        yield start
