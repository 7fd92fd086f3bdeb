"""`apnc transmit`: seeded test bursts, to a recording or a radio."""

import argparse
import functools
import itertools
import json
import logging
import math
import operator
import secrets
import sys
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...proto.access import Access
from ...proto.block import MAX_TAG, Block
from ...proto.errors import InputError
from ...proto.settings import AirSettings, ChannelSettings, RadioSettings, Settings
from ...proto.stream import Chunk, Samples, Station
from ...radio.files.sink import SigmfSink
from ...radio.gnuradio.sink import GnuRadioSink
from ...radio.interface import faults_text
from ...radio.open import open_sink
from .keys import add_insecure_argument

if TYPE_CHECKING:
    from ...phy.transmitter import Transmitter

log = logging.getLogger(__name__)

SETTINGS = (AirSettings, ChannelSettings, RadioSettings)
MAX_TAU_SYMBOLS = 100
MAX_GAP_SAMPLES = 10**7
_SENDERS: dict[str, tuple[Station, ...]] = {"AB": ("A", "B"), "A": ("A",), "B": ("B",), "R": ("R",)}
_LEVEL_BURSTS = 100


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
        choices=_SENDERS,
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
        help="how much later A is than B (default: drawn for each burst from -0.5 to 0.5)",
    )
    parser.add_argument(
        "--clean", action="store_true", help="leave out the emulated channel and its noise"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object a burst sent")
    add_insecure_argument(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    _check(args, settings)
    if settings.seed is None:
        settings = settings.replace(seed=secrets.randbits(32))
    if "full_scale" not in settings.model_fields_set:
        settings = settings.replace(full_scale=_safe_full_scale(args, settings))

    with open_sink(args.destination, settings, Access(insecure=args.insecure)) as sink:
        end = 0
        for sent in _signal(args, settings):
            sink.write(sent.chunk)
            end = sent.chunk.end
            fields = {"nodes": args.nodes, "block": bytes(sent.block).hex(), "tau": sent.tau}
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
    unused = settings.model_fields_set & ChannelSettings.model_fields.keys() - {"seed"}
    if args.clean and unused:
        log.warning("--clean has no use for %s", ", ".join(sorted(unused)))


@dataclass(frozen=True)
class _Sent:
    """One burst, with half a gap each side."""

    chunk: Chunk
    block: Block  # what a receiver should find
    sample: int  # where the earliest first symbol peaks
    length: int
    tau: float | None


def _safe_full_scale(args: argparse.Namespace, settings: Settings) -> float:
    """The signal is seeded, so its peak can be had from a rehearsal of its start."""
    rehearsal = itertools.islice(_signal(args, settings), _LEVEL_BURSTS)
    peak = max(float(np.abs(sent.chunk.samples.view(np.float32)).max()) for sent in rehearsal)
    # Rayleigh fading passes twice its largest of 100 draws about once in 10^8 bursts.
    return (peak or 1) * (1.1 if args.bursts <= _LEVEL_BURSTS else 2)


def _signal(args: argparse.Namespace, settings: Settings) -> Iterator[_Sent]:
    # Imported late: --help should not wait for numba.
    from ...channel.trial import TrialChannel
    from ...phy.transmitter import Transmitter

    block_rng, channel_rng = np.random.default_rng(settings.seed).spawn(2)
    senders: dict[Station, Transmitter] = {
        station: Transmitter(settings, station) for station in _SENDERS[args.nodes]
    }
    sender = next(iter(senders.values()))
    length = math.ceil(sender.burst_symbols * settings.samples_per_symbol)
    channel = TrialChannel(settings, channel_rng, "A" if "R" in senders else "R", args.gap)
    end = 0
    for index in range(args.bursts):
        a, b = (
            Block.from_node(node, index % MAX_TAG + 1, block_rng.bytes(sender.body_bytes))
            for node in ("A", "B")
        )
        blocks: dict[Station, Block] = {"A": a, "B": b, "R": a ^ b}
        tau = args.tau
        if args.clean:
            if tau is None and len(senders) == 2:
                tau = channel_rng.uniform(-0.5, 0.5)
            margin = round(args.gap * settings.samples_per_symbol / 2)
            lag = (tau or 0) * settings.samples_per_symbol
            chunk, first = Chunk(end, _superposed(senders, blocks, lag, margin)), end + margin
        else:
            waveforms: dict[Station, Samples] = {
                station: senders[station].burst(blocks[station]) for station in senders
            }
            trial = channel.send(waveforms, tau)
            chunk, tau = trial.chunk, trial.truth.tau
            first = min(arrival.sample for arrival in trial.truth.arrivals.values())
        block = functools.reduce(operator.xor, (blocks[station] for station in senders))
        yield _Sent(chunk, block, round(first + sender.lead_samples), length, tau)
        end = chunk.end


def _superposed(
    senders: Mapping[Station, "Transmitter"],
    blocks: Mapping[Station, Block],
    lag_samples: float,
    margin: int,
) -> Samples:
    """The bursts added up, A's `lag_samples` after B's, between two margins of silence."""
    delays = {"A": max(lag_samples, 0), "B": max(-lag_samples, 0), "R": 0}
    bursts = [
        sender.burst(blocks[station], delay_samples=delays[station])
        for station, sender in senders.items()
    ]
    total = np.zeros(max(map(len, bursts)) + 2 * margin, np.complex64)
    for burst in bursts:
        total[margin : margin + len(burst)] += burst
    return total
