"""A service ends on SIGTERM, whatever it is blocked in."""

import subprocess
import sys

import pytest

SERVICE = """
import threading
from apnc.runtime.service import stop_requests

with stop_requests(supervised=False) as stop:
    print("ready", flush=True)
    {body}
    print("tidied up")
"""


@pytest.mark.parametrize(
    ("body", "tidy"),
    [
        ("stop.wait()", True),
        ("with stop.or_abandon(): threading.Event().wait()", True),
        ("threading.Event().wait()", False),
    ],
)
def test_sigterm_ends_it(body, tidy):
    command = [sys.executable, "-c", SERVICE.format(body=body)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as service:
        try:
            assert service.stdout.readline() == "ready\n"
            service.terminate()
            assert service.wait(60) == 0
            assert ("tidied up" in service.stdout.read()) == tidy
        finally:
            service.kill()
