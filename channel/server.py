"""The ZeroMQ shell around the channel emulator."""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import zmq

from ..proto import wire
from ..proto.access import LOOPBACK_ONLY, Access
from ..proto.memory import settle_memory
from ..proto.settings import Settings
from ..proto.sockets import listen
from ..proto.stream import Station
from .emulator import Emulator
from .hub import Hub
from .trial import TrialChannel

log = logging.getLogger(__name__)

_REPORT_INTERVAL_S = 1.0
_MAX_MESSAGES_A_TURN = 32  # so that a flood of messages starves neither the beats nor `stop`


@dataclass(frozen=True)
class Status:
    address: str  # tcp://HOST:PORT, with the port that was really bound
    seed: int  # repeats this run
    stations: tuple[Station, ...]
    started: bool
    sample: int  # the relay's count
    behind_s: float  # real time given up so far, when pacing
    bad_messages: int
    stale_messages: int  # samples that were on their way when their session ended


def serve(
    settings: Settings,
    bind: str,
    realtime: bool,
    stop: threading.Event,
    *,
    access: Access = LOOPBACK_ONLY,
    wait_for_all: bool = False,
    report: Callable[[Status], object] = lambda _: None,
    attend: Callable[[Emulator], object] | None = None,
) -> None:
    """Runs the emulator at `bind` (tcp://HOST:PORT; port 0 or * is any free one) until `stop`.

    With `wait_for_all` the clock does not start before all three stations have joined, so a seed
    gives the same run however they start. `report` is called once the port is bound, whenever
    stations come or go, every second, and at the end. `attend` is called between frames, and at
    least once a beat.
    """
    # With router_mandatory a send to a peer that is gone fails, which is how we know.
    with listen(zmq.ROUTER, bind, access, router_mandatory=True) as (socket, address):
        hub = Hub(
            settings,
            lambda peer, frames: wire.send(socket, [peer, *frames]),
            realtime,
            wait_for_all,
        )
        log.info("listening at %s with seed %d", address, hub.emulator.seed)

        def status() -> Status:
            emulator = hub.emulator
            return Status(
                address,
                emulator.seed,
                hub.stations,
                hub.started,
                emulator.now,
                hub.behind_s,
                hub.bad_messages,
                hub.stale_messages,
            )

        report(status())
        _warm_up(settings)
        report_due, reported = 0.0, ()
        while not stop.is_set():
            now = time.monotonic()
            if now >= report_due or hub.stations != reported:
                report_due, reported = now + _REPORT_INTERVAL_S, hub.stations
                report(status())
            if attend:
                attend(hub.emulator)
            if sleep_s := hub.run(now):
                socket.poll(math.ceil(1000 * sleep_s))
            for _ in range(_MAX_MESSAGES_A_TURN):
                if not (frames := wire.receive(socket)):
                    break
                hub.receive(bytes(frames[0]), frames[1:], time.monotonic())
        report(status())


def _warm_up(settings: Settings) -> None:
    """Compiles the kernels before the clock starts, so that the first burst does not hold it up."""
    channel = TrialChannel(settings, np.random.default_rng(0))
    channel.send({"A": np.ones(1, np.complex64)})
    settle_memory()
