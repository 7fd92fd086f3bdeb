"""What a dashboard costs the network: `python -m apnc.lab.bench_dashboard`."""

import contextlib
import http.client
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median
from typing import Any
from urllib.parse import urlsplit

from ..proto.errors import RunError
from ..proto.settings import ENVIRONMENT_PREFIX, Settings

_POLL_S = 1.0  # as the page does
_SETTLING_S = 2.0
_BROWSER_SETTLING_S = 8.0


@dataclass(frozen=True)
class Cost:
    speed: float  # emulated time over wall time: the median of the rounds
    ratios: list[float]  # of each round's speed to that of its network without telemetry


def dashboard_cost(rounds: int = 5, seconds: float = 6.0) -> dict[str, Cost]:
    """The unpaced network's speed with no dashboard, and with one in each state.

    "open" has a client that asks for what the page asks for. "browser", if Chromium is installed,
    has the page itself drawn on the same cores. A round runs a plain network before and after the
    watched one, so that a drift in the machine's speed cancels.
    """
    speeds: defaultdict[str, list[float]] = defaultdict(list)
    before = _plain_speed(seconds)
    for _ in range(rounds):
        watched = _watched_speeds(seconds)
        after = _plain_speed(seconds)
        for state, speed in ({"none": (before + after) / 2} | watched).items():
            speeds[state].append(speed)
        before = after
    return {
        state: Cost(median(each), [a / b for a, b in zip(each, speeds["none"], strict=True)])
        for state, each in speeds.items()
    }


def _plain_speed(seconds: float) -> float:
    with _network() as channel:
        return _speed(channel, seconds)


def _watched_speeds(seconds: float) -> dict[str, float]:
    speeds: dict[str, float] = {}
    with _apnc("dashboard", "127.0.0.1:0", "--telemetry=tcp://127.0.0.1:0", "--json") as dashboard:
        bound = _next_line(dashboard)
        with _network(f"--telemetry={bound['telemetry']}") as channel:
            with _client(bound["url"]):
                speeds["open"] = _speed(channel, seconds)
            if chromium := shutil.which("chromium"):
                with _browser(chromium, bound["url"]):
                    speeds["browser"] = _speed(channel, seconds, _BROWSER_SETTLING_S)
            dashboard.send_signal(signal.SIGSTOP)
            speeds["stalled"] = _speed(channel, seconds)
            dashboard.kill()
            speeds["killed"] = _speed(channel, seconds)
    return speeds


def _speed(
    channel: subprocess.Popen[str], seconds: float, settling_s: float = _SETTLING_S
) -> float:
    """From the channel's status lines, each timed as it comes."""

    def after(wait_s: float) -> tuple[int, float]:
        due = time.monotonic() + wait_s
        while True:
            sample, now = _next_line(channel)["sample"], time.monotonic()
            if now >= due:
                return sample, now

    (first, began), (last, ended) = after(settling_s), after(seconds)
    if last == first:
        raise RunError("the network has stopped")
    return (last - first) / Settings().sample_rate_hz / (ended - began)


@contextlib.contextmanager
def _network(*flags: str) -> Iterator[subprocess.Popen[str]]:
    """Gives the channel, once samples flow."""
    with tempfile.TemporaryDirectory() as out, contextlib.ExitStack() as stack:
        own = ("--bind=tcp://127.0.0.1:0", "--wait-for-all", "--seed=1", "--json")
        channel = stack.enter_context(_apnc("channel", *own, *flags))
        radio = "--radio=" + _next_line(channel)["address"].replace("tcp://", "emu://")
        nodes = [("node", node, "--forever", f"--out={out}/{node}") for node in "AB"]
        stations = [
            stack.enter_context(_apnc(*each, radio, *flags)) for each in [("relay",), *nodes]
        ]
        while not _next_line(channel)["sample"]:
            if any(station.poll() is not None for station in stations):
                raise RunError("a station ended before it had joined")
        yield channel


@contextlib.contextmanager
def _apnc(*arguments: str) -> Iterator[subprocess.Popen[str]]:
    environment = {k: v for k, v in os.environ.items() if not k.startswith(ENVIRONMENT_PREFIX)}
    command = [sys.executable, "-P", "-m", "apnc.cli", *arguments, "--supervised"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def _next_line(process: subprocess.Popen[str]) -> dict[str, Any]:
    if not process.stdout or not (line := process.stdout.readline()):
        raise RunError(f"a process ended early, with status {process.wait()}")
    return json.loads(line)


@contextlib.contextmanager
def _client(url: str) -> Iterator[None]:
    done, states = threading.Event(), []

    def poll() -> None:
        with contextlib.closing(
            http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
        ) as page:
            while not done.wait(_POLL_S):
                page.request("GET", "/state")
                states.append(json.load(page.getresponse()))

    client = threading.Thread(target=poll)
    client.start()
    try:
        yield
    finally:
        done.set()
        client.join()
    if not states or not states[-1]["scope"]:
        raise RunError("the dashboard showed no live data")


@contextlib.contextmanager
def _browser(chromium: str, url: str) -> Iterator[None]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = [
            *("--headless=new", "--disable-gpu", "--window-size=1366,900", "--no-proxy-server"),
            *("--disable-background-networking", f"--user-data-dir={profile}"),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            *(["--no-sandbox"] if os.geteuid() == 0 else []),  # which refuses to run as root
        ]
        quiet = subprocess.DEVNULL
        with subprocess.Popen([chromium, *flags, url], stdout=quiet, stderr=quiet) as browser:
            try:
                yield
                if browser.poll() is not None:
                    raise RunError(f"Chromium ended early, with status {browser.returncode}")
            finally:
                browser.terminate()


if __name__ == "__main__":
    print("dashboard  x real time  ratio  lowest  highest")
    for name, cost in dashboard_cost().items():
        figures = (median(cost.ratios), min(cost.ratios), max(cost.ratios))
        print(f"{name:<11}{cost.speed:>11.2f}" + "".join(f"{each:>8.3f}" for each in figures))
