"""The project's own Compose file, run under a project name and an image name of the test's."""

import json
import os
import secrets
import tempfile
import time
from pathlib import Path

from support.checkout import run
from support.image import succeeds
from support.processes import TIMEOUT_S

SERVICES = ("channel", "relay", "node-a", "node-b")
_USERS_VARIABLES = (
    "APNC_",
    "COMPOSE_",
    "SEND_A",
    "SEND_B",
    "RECEIVED",
    "RUN_AS",
    "SECRET",
    "BASE_IMAGE",
)


def compose_program():
    """Compose v2 or else v1, unless the variable COMPOSE names one. None if there is neither."""
    named = os.environ.get("COMPOSE")
    programs = [named.split()] if named else [["docker", "compose"], ["docker-compose"]]
    return next((program for program in programs if succeeds(*program, "version")), None)


class Stack:
    """`variables` are what a user would put before `docker compose up`.

    `overrides` are further Compose files, relative to `project`.
    """

    def __init__(self, project, image, *overrides, **variables):
        self.name = f"apnc-test-{secrets.token_hex(4)}"
        self.network = f"{self.name}_air"
        self._project = project
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(_USERS_VARIABLES)}
        variables = {"DASHBOARD_PORT": 0} | variables  # any free one, so that stacks do not clash
        self.environment = inherited | {name: str(value) for name, value in variables.items()}

        services = {service: {"image": image} for service in SERVICES}
        services["channel"]["build"] = {"context": ".", "network": "none"}
        ours = project / f"{self.name}.json"
        ours.write_text(json.dumps({"services": services}))
        files = [f"--file={file}" for file in ("docker-compose.yml", *overrides, ours)]
        self._command = [*compose_program(), f"--project-name={self.name}", *files]

    def __call__(self, *arguments):
        """Runs a Compose command, such as `stack("kill", "relay")`, and returns its output."""
        return run(*self._command, *arguments, cwd=self._project, env=self.environment)

    def up(self, *arguments):
        self("up", "--detach", "--no-build", *arguments)

    def down(self):
        self("down", "--volumes", "--remove-orphans")

    def container(self, service):
        """The id of the service's present container, running or not."""
        labels = (f"project={self.name}", f"service={service}")
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return run("docker", "ps", "--all", "--quiet", *filters).strip()

    def running(self):
        """The names of the services that run, in one call: polling competes with them for CPU."""
        ours = f"--filter=label=com.docker.compose.project={self.name}"
        names = run("docker", "ps", ours, '--format={{.Label "com.docker.compose.service"}}')
        return set(names.split())

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self.container(service)))[0]

    def health(self, service):
        return self.inspect(service)["State"]["Health"]["Status"]

    def execute(self, service, *command):
        return run("docker", "exec", self.container(service), *command)

    def logs(self, *services):
        return self("logs", "--no-color", *services)

    def read(self, service, path):
        """A file's content, fetched as the docs tell a user to."""
        with tempfile.TemporaryDirectory() as scratch:
            run("docker", "cp", f"{self.container(service)}:{path}", f"{scratch}/copy")
            return Path(scratch, "copy").read_bytes()

    def until(self, condition, running=SERVICES):
        """Polls until `condition` is true. Fails at once if one of `running` has ended."""
        deadline = time.monotonic() + TIMEOUT_S
        while not (value := condition()):
            assert self.running() >= set(running), self.logs()
            assert time.monotonic() < deadline, self.logs()
            time.sleep(1)
        return value

    def until_healthy(self):
        self.until(lambda: all(self.health(service) == "healthy" for service in SERVICES))

    def until_logged(self, service, text):
        self.until(lambda: text in self.logs(service))
