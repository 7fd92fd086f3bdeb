"""`apnc relay`."""

import argparse
import logging
from collections import Counter

from ...proto.events import Heard
from ...proto.settings import AirSettings, RadioSettings, ReceiverSettings, Settings
from ...radio.interface import Radio
from ...runtime.service import stop_requests
from ..arguments import add_station_arguments, service_options

log = logging.getLogger(__name__)

EXAMPLES = (
    "apnc relay --radio emu://127.0.0.1:5555",
    "apnc relay --radio soapy:driver=uhd --frequency 915M --tx-gain 40",
)
SETTINGS = (AirSettings, ReceiverSettings, RadioSettings)
UNUSED = ("fixed_scale",)
add_arguments = add_station_arguments


def run(args: argparse.Namespace, settings: Settings) -> int:
    with stop_requests(args.supervised) as stop:
        from ...relay.relay import Relay
        from ...runtime.station import run_station

        def build(settings: Settings, radio: Radio) -> Relay:
            if radio.sink is None:
                log.info("this radio cannot send, so the relay only listens")
            return Relay(settings, listen_only=radio.sink is None)

        ends = {"address": args.radio, "tx": args.tx, "record": args.record}
        run_station("R", settings, service_options(args), stop, build, _describe, **ends)
    return 0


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
