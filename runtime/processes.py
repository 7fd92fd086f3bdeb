"""The network as child processes on loopback: the channel, the stations and a dashboard."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from ..proto.access import Access
from ..proto.errors import InputError, RunError
from ..proto.settings import Settings
from ..proto.stream import NODES, Node, Station
from .supervisor import SILENCE_LIMIT_S, Supervisor

log = logging.getLogger(__name__)

CHANNEL = "the channel"
_STATIONS: dict[str, Station] = {"node A": "A", "node B": "B", "the relay": "R"}
_READ_INTERVAL_S = 0.03  # lines are read in batches, to leave the cores to the network


def start_network(
    supervisor: Supervisor,
    files: Mapping[Node, Path],
    out: Path,
    *,
    forever: bool,
    telemetry: str | None,
    realtime: bool = False,
    events: bool = True,
    secret: Path | None = None,
) -> None:
    """Starts the four processes. Each node sends its file, and receives into `out`/NODE.

    The channel prints its status, and with `events` the stations print theirs.
    """
    reporting = [f"--telemetry={telemetry}"] if telemetry else []
    clock = ["--wait-for-all", "--realtime"] if realtime else ["--wait-for-all"]
    supervisor.start(CHANNEL, "channel", "--bind=tcp://127.0.0.1:0", "--json", *clock, *reporting)
    radio = "--radio=" + supervisor.first_line()["address"].replace("tcp://", "emu://")
    reporting += ["--json"] if events else []
    for node in NODES:
        traffic = [f"--send={files[node]}"] if node in files else []
        traffic += ["--forever"] if forever else []
        traffic += [f"--secret={secret}"] if secret else []
        supervisor.start(
            f"node {node}", "node", node, radio, f"--out={out / node}", *traffic, *reporting
        )
    supervisor.start("the relay", "relay", radio, *reporting)


def follow_network(supervisor: Supervisor) -> Iterator[list[tuple[Station | None, str]]]:
    """Endless batches of event lines, each with its station, or with None for the channel.

    Raises `RunError` if a process has ended or a station has fallen silent.
    """
    last_lines = dict.fromkeys(_STATIONS, time.monotonic())
    while True:
        time.sleep(_READ_INTERVAL_S)
        lines, now = supervisor.read(0.1), time.monotonic()
        last_lines |= {name: now for name, _ in lines if name != CHANNEL}
        yield [(_STATIONS.get(name), line) for name, line in lines]
        if not lines and now - max(last_lines.values()) > SILENCE_LIMIT_S:
            raise RunError(f"no samples have flowed for {SILENCE_LIMIT_S:.0f} s")
        for name, last in last_lines.items():
            if max(last_lines.values()) - last > SILENCE_LIMIT_S:
                raise RunError(f"{name} has not answered for {SILENCE_LIMIT_S:.0f} s")


@contextlib.contextmanager
def child_dashboard(settings: Settings, page: str, telemetry: str, access: Access) -> Iterator[str]:
    """Runs a dashboard in a process of its own, and gives the address to report to.

    It is an error if it cannot start. If it ends later, that is only logged.
    """
    arguments = [f"--telemetry={telemetry}"]
    arguments += [f"--keys={access.keys}"] if access.keys else []
    arguments += ["--insecure"] if access.insecure else []
    finished = threading.Event()

    def watch() -> None:
        try:
            while not finished.is_set():
                supervisor.read(0.1)
        except (InputError, RunError) as error:
            log.warning("%s; the network goes on without it", error)

    with contextlib.closing(Supervisor(settings)) as supervisor:
        supervisor.start("the dashboard", "dashboard", page, "--json", *arguments)
        bound = supervisor.first_line()
        log.info("the dashboard is at %s", bound["url"])
        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield bound["telemetry"].replace("0.0.0.0", "127.0.0.1").replace("[::]", "[::1]")
        finally:
            finished.set()
            watcher.join()
