"""`apnc relay`."""

import argparse
import logging
from collections import Counter

from ...proto.events import Heard
from ...proto.settings import Settings
from ...radio.interface import Radio
from ..service import stop_requests
from ..station import STATION_SETTINGS, Machine, add_station_arguments, run_station

log = logging.getLogger(__name__)

SETTINGS = STATION_SETTINGS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_station_arguments(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    with stop_requests(args.supervised) as stop:
        run_station(args, "R", settings, stop, _build, _describe)
    return 0


def _build(settings: Settings, radio: Radio) -> Machine:
    from ...relay.relay import Relay

    if radio.sink is None:
        log.info("this radio cannot send, so the relay only listens")
    return Relay(settings, listen_only=radio.sink is None)


def _describe(new: Counter[str], _seconds: float, last: Heard | None) -> str:
    if last is None:
        return "no bursts"
    line = (
        f"decoded {new['decoded']:,} of {new['bursts']:,} bursts, "
        f"{new['network_coded']:,} of them XORs"
    )
    if new["discarded"]:
        line += f", discarded {new['discarded']:,}"
    levels = ", ".join(f"{node} {level:.1f}" for node, level in sorted(last.esn0_db.items()))
    line += f"; Es/N0 {levels} dB"
    return line if last.tau is None else f"{line}; tau {last.tau:+.2f}"
