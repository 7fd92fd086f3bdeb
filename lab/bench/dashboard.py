"""What a dashboard costs the network: `python -m apnc.lab.bench.dashboard`.

A shared machine's speed drifts by far more than that cost. So a network for each state of the
dashboard is started, and they take short turns on the cores while the others are frozen.
"""

import contextlib
import http.client
import json
import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from statistics import fmean
from typing import Any
from urllib.parse import urlsplit

from ...proto.errors import RunError
from ...proto.settings import Settings
from ...runtime.processes import CHANNEL, start_network
from ...runtime.supervisor import Supervisor

_ROUNDS = 8  # each with new processes
_SECONDS = 10  # that each network runs in a round
_SETTLING_S = 2.0
_BROWSER_SETTLING_S = 10.0


class _Network:
    """Four unpaced processes, and a dashboard unless `state` is "none". It starts frozen.

    "open" has a client that asks for what the page asks for, and "browser" the page itself.
    """

    def __init__(self, state: str, stack: contextlib.ExitStack) -> None:
        self._url: str | None = None
        self._seconds = self._polls = 0
        out = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._network = stack.enter_context(contextlib.closing(Supervisor(Settings(seed=1))))
        aside = stack.enter_context(contextlib.closing(Supervisor(Settings())))
        url, telemetry = "", None
        if state != "none":
            aside.start(
                "page", "dashboard", "127.0.0.1:0", "--telemetry=tcp://127.0.0.1:0", "--json"
            )
            url, telemetry = itemgetter("url", "telemetry")(aside.first_line())
        start_network(self._network, {}, out, forever=True, telemetry=telemetry, events=False)
        self._groups = [child.pid for child in (self._network.children | aside.children).values()]
        while not self._status_after(0):
            pass
        if state == "browser":
            self._groups.append(stack.enter_context(_browser(url)).pid)
        self._status_after(_BROWSER_SETTLING_S if state == "browser" else _SETTLING_S)
        if url and not _state(url)["scope"]:
            raise RunError("the dashboard showed no live data")
        if state in ("stalled", "killed"):
            dashboard = aside.children["page"]
            dashboard.send_signal(signal.SIGSTOP if state == "stalled" else signal.SIGKILL)
            self._groups.remove(dashboard.pid)
        self._url = url if state == "open" else None
        self._first = self._status_after(0.5)
        self._signal(signal.SIGSTOP)

    def run(self, seconds: float) -> None:
        began = time.monotonic()
        self._signal(signal.SIGCONT)
        if self._url and self._polls <= self._seconds:  # once a second, as the page does
            self._polls += 1
            _state(self._url)
        time.sleep(max(0.0, began + seconds - time.monotonic()))
        self._signal(signal.SIGSTOP)
        self._seconds += time.monotonic() - began

    def finish(self) -> float:
        """Its speed: emulated time over the time that it was let run."""
        channel = self._network.children[CHANNEL]
        channel.terminate()
        channel.send_signal(signal.SIGCONT)
        last = json.loads(channel.communicate()[0].splitlines()[-1])["sample"]
        return (last - self._first) / Settings().sample_rate_hz / self._seconds

    def _status_after(self, seconds: float) -> int:
        due = time.monotonic() + seconds
        while not (lines := self._network.read(1.0)) or time.monotonic() < due:
            pass
        return json.loads(lines[-1][1])["sample"]

    def _signal(self, number: int) -> None:
        for group in self._groups:
            os.killpg(group, number)


def speeds(states: Sequence[str], turn_s: float) -> dict[str, float]:
    """One round. Turns are short enough that no peer times out while its network is frozen."""
    with contextlib.ExitStack() as stack:
        networks = {state: _Network(state, stack) for state in states}
        for _ in range(round(_SECONDS / turn_s)):
            for network in networks.values():
                network.run(turn_s)
        return {state: network.finish() for state, network in networks.items()}


def _state(url: str) -> dict[str, Any]:
    with contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)) as page:
        page.request("GET", "/state")
        return json.load(page.getresponse())


@contextlib.contextmanager
def _browser(url: str) -> Iterator[subprocess.Popen[bytes]]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = [
            *("--headless=new", "--disable-gpu", "--window-size=1366,900", "--no-proxy-server"),
            *("--disable-background-networking", f"--user-data-dir={profile}"),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            *(["--no-sandbox"] if os.geteuid() == 0 else []),  # which refuses to run as root
        ]
        quiet = subprocess.DEVNULL
        command = ["chromium", *flags, url]
        with subprocess.Popen(command, stdout=quiet, stderr=quiet, process_group=0) as browser:
            try:
                yield browser
                if browser.poll() is not None:
                    raise RunError(f"Chromium ended early, with status {browser.returncode}")
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(browser.pid, signal.SIGKILL)


def _main() -> None:
    ratios: defaultdict[str, list[float]] = defaultdict(list)
    rounds = _ROUNDS * [(("none", "open", "stalled", "killed"), 0.5)]
    if shutil.which("chromium"):  # the page's timer runs on, so its turns are a whole second
        rounds += _ROUNDS // 2 * [(("none", "browser"), 1.0)]
    for number, (states, turn_s) in enumerate(rounds):
        first = number % len(states)  # so that no state gains by its place
        found = speeds(states[first:] + states[:first], turn_s)
        for state in states[1:]:
            ratios[state].append(found[state] / found["none"])
    print("dashboard    mean  lowest  highest")
    for state, each in ratios.items():
        print(f"{state:<9}{fmean(each):8.3f}{min(each):8.3f}{max(each):9.3f}")


if __name__ == "__main__":
    _main()
