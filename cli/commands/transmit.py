"""`apnc transmit`: seeded test bursts, to a recording or a radio."""

import argparse
import json
import logging
import secrets
import sys
from dataclasses import asdict
from typing import Any

from ...lab.fixed_rung import fullest_format
from ...proto.access import Access
from ...proto.errors import InputError
from ...proto.settings import AirSettings, ChannelSettings, RadioSettings, Settings
from ...radio.files.sink import SigmfSink
from ...radio.gnuradio.sink import GnuRadioSink
from ...radio.interface import faults_text
from ...radio.open import open_sink
from ..arguments import STREAM_SETTINGS, add_insecure_argument

log = logging.getLogger(__name__)

EXAMPLES = ("apnc transmit bursts.sigmf-meta --bursts 50 --esn0 6 --seed 1",)
SETTINGS = (AirSettings, ChannelSettings, RadioSettings)
UNUSED = ("rx_gain_db", "shift_hz", "relaying", *STREAM_SETTINGS)
MAX_TAU_SYMBOLS = 100
MAX_GAP_SAMPLES = 10**7


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "destination",
        metavar="DEST",
        help="a new file (.sigmf-meta, .sigmf, .wav, .cf32, .ci16, ...), - for standard output, "
        "gr-push://HOST:PORT, gr-pub://HOST:PORT, gr-rep://HOST:PORT or soapy:driver=NAME",
    )
    parser.add_argument(
        "--nodes",
        type=str.upper,
        choices=("AB", "A", "B", "R"),
        default="AB",
        help="who sends: both nodes at once (the default), one of them, or the relay",
    )
    parser.add_argument("--bursts", type=int, default=20, metavar="N", help="how many (default 20)")
    parser.add_argument(
        "--gap",
        type=float,
        default=200.0,
        metavar="SYMBOLS",
        help="quiet between bursts (default 200)",
    )
    parser.add_argument(
        "--tau",
        type=float,
        metavar="SYMBOLS",
        help="how much later A is than B (default: drawn for each burst from -0.5 to 0.5; "
        "with --profile auto, 0.5)",
    )
    parser.add_argument(
        "--clean", action="store_true", help="leave out the emulated channel and its noise"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object a burst sent")
    add_insecure_argument(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    from ...lab.signal_generator import Pattern, generate, safe_full_scale  # --help needs no numba

    _check(args, settings)
    settings = settings.tuned(uplink=args.nodes != "R")
    pattern = Pattern(args.nodes, args.bursts, args.gap, args.tau, args.clean)
    if args.clean:  # antennas belong to the channel
        settings = settings.replace(antennas=1)
    if settings.seed is None:
        settings = settings.replace(seed=secrets.randbits(32))
    if not settings.fixed_scale:
        settings = settings.replace(full_scale=safe_full_scale(pattern, settings))

    with open_sink(args.destination, settings, Access(insecure=args.insecure)) as sink:
        end = 0
        for sent in generate(pattern, settings):
            sink.write(sent.chunk)
            end = sent.chunk.end
            fields: dict[str, Any] = {
                "nodes": args.nodes,
                "block": bytes(sent.block).hex(),
                "tau": sent.tau,
            }
            if settings.rung is not None:
                fields |= {"rung": settings.rung, "blocks": [bytes(b).hex() for b in sent.blocks]}
            if isinstance(sink, SigmfSink):
                sink.writer.annotate(sent.sample, sent.length, args.nodes, fields)
            if args.json:
                print(json.dumps({"sample": sent.sample, **fields}), flush=True)
        if isinstance(sink, GnuRadioSink):
            sink.finish()
    print(
        f"{end:,} samples ({end / settings.sample_rate_hz:.3f} s): {args.bursts} bursts from "
        f"{args.nodes}, seed {settings.seed}; {faults_text(asdict(sink.faults)) or 'no faults'}",
        file=sys.stderr,
    )
    return 0


def _check(args: argparse.Namespace, settings: Settings) -> None:
    fullest_format(settings)  # refuses a missing rung before a file is made
    if args.bursts < 1:
        raise InputError("--bursts is at least 1")
    longest_gap = MAX_GAP_SAMPLES / settings.samples_per_symbol
    if not 0 <= args.gap <= longest_gap:
        raise InputError(f"--gap is 0 to {longest_gap:.0f} symbols at this sample rate")
    if args.tau is not None and args.nodes != "AB":
        raise InputError("--tau needs both nodes")
    if args.tau is not None and not abs(args.tau) <= MAX_TAU_SYMBOLS:
        raise InputError(f"--tau is within +-{MAX_TAU_SYMBOLS} symbols")
    if args.json and args.destination == "-":
        raise InputError("--json and the samples cannot share standard output")
    unused = {*settings.changed()} & ChannelSettings.model_fields.keys() - {"seed", "fixed_delays"}
    if args.clean and unused:
        log.warning("--clean has no use for %s", ", ".join(sorted(unused)))
