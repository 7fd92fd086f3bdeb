"""Real `apnc` processes for tests, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time

APNC = [sys.executable, "-m", "apnc.cli"]
# Only a test that is failing waits this long. A first run has kernels to compile.
TIMEOUT_S = 300


def wait_until(condition):
    """Polls until `condition` gives something true, and returns it."""
    deadline = time.monotonic() + TIMEOUT_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_running(pid):
    """A zombie counts as ended: reaping an orphan is up to process 1."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


class Process:
    """One command, run in `folder`, with its output in files there.

    `prefix` is a program that runs it, such as `env NAME=VALUE`. `streams` replace the files.
    """

    def __init__(self, folder, name, arguments, prefix=(), **streams):
        self._out, self._err = folder / f"{name}.out", folder / f"{name}.err"
        environment = {k: v for k, v in os.environ.items() if not k.startswith("APNC_")}
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(
                [*map(str, (*prefix, *APNC, *arguments))],
                cwd=folder,
                env=environment,
                **{"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err} | streams,
            )

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def json_lines(self):
        return [json.loads(line) for line in self.stdout.split("\n")[:-1]]

    def until(self, condition):
        """Like `wait_until`, but fails at once if this process ends first."""

        def check():
            ended = self.popen.poll() is not None
            value = condition()
            assert value or not ended, self.stderr
            return value

        return wait_until(check)

    def wait(self):
        return self.popen.wait(TIMEOUT_S)

    def children(self):
        """Command lines by process id."""
        table = subprocess.check_output(["ps", "-A", "-ww", "-o", "ppid=,pid=,args="], text=True)
        rows = (line.split(maxsplit=2) for line in table.splitlines())
        return {int(row[1]): row[2] for row in rows if int(row[0]) == self.popen.pid}


class Processes:
    """Starts commands, and at the end kills those of them that still run."""

    def __init__(self, folder):
        self._folder, self._started = folder, []

    def __call__(self, *arguments, **options):
        name = f"process{len(self._started)}"
        self._started.append(Process(self._folder, name, arguments, **options))
        return self._started[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.popen.kill()
            process.popen.wait()
