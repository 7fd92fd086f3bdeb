"""Compiles the kernels before the first real burst, which would otherwise wait for them."""

import fcntl
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numba.core import event

from ..proto.block import Block
from ..proto.ladder import BLOCK_SIZES, LADDER, BurstFormat
from ..proto.settings import Settings
from ..proto.settings.receiver import STAGES
from ..proto.stream import NODES
from .attempts import Attempt, attempts, ladder_attempts
from .estimation.carrier_search import CarrierSearch
from .estimation.preamble import Multipath
from .frontend.chain import filtered
from .frontend.gain_steps import level
from .layout import Layout
from .receiver import Receiver
from .stages import ChannelEstimate, Windows
from .sync.carriers import CarrierMemory
from .sync.detector import Detector, Search
from .sync.evidence import Evidence
from .sync.header import find_header
from .transmitter import Transmitter

_log = logging.getLogger(__name__)

# The settings that decide which kernels run.
_SHAPE_KERNELS = ("rolloff", "modulation", "solution", "truncation", "detector", *STAGES)
_PATIENCE_S = 90.0  # with another process that is compiling, which may be frozen


class _NotCachedError(Exception):
    pass


class _RefuseToCompile(event.Listener):
    def on_start(self, event: event.Event) -> None:
        raise _NotCachedError

    def on_end(self, event: event.Event) -> None:
        pass


def warm_up(settings: Settings, *, echoes: bool = True) -> None:
    """Loads the kernels from the disk cache. Processes that find it empty fill it in turn.

    Without `echoes` it leaves out the MMSE equaliser, for a caller that can wait for it later.
    """
    try:
        with event.install_listener("numba:compile", _RefuseToCompile()):
            _exercise(settings, echoes)
    except _NotCachedError:
        _log.info("compiling the signal path, in about a minute; later runs will not need to")
        with _one_at_a_time():
            _exercise(settings, echoes)


@contextmanager
def _one_at_a_time() -> Iterator[None]:
    deadline = time.monotonic() + _PATIENCE_S
    with open(__file__, "rb") as lock:  # any file will do that all can read
        while time.monotonic() < deadline:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.1)
            except OSError:  # a file system without locks
                break
        yield


def _exercise(settings: Settings, echoes: bool) -> None:
    """Takes a collision down every path of the receiver."""
    Receiver(settings)  # refuses what cannot run
    own = Transmitter(settings, "A")
    for clock_ppm in (0.0, 500.0):
        own.burst(Block.from_node("A", 1, bytes(own.body_bytes)), clock_ppm=clock_ppm)
    # The other kernels are the same for any code and rate, so a short burst will do. A user's
    # stage needs no kernel that ours do not.
    values = settings.model_dump(include=set(_SHAPE_KERNELS))
    short = Settings(swap_iq="no", **{k: v for k, v in values.items() if ":" not in str(v)})
    layout, memory = Layout(short), CarrierMemory(len(NODES))
    a, b = (
        Transmitter(short, node).burst(
            Block.from_node(node, 1, bytes(56)), carrier_hz=1e-9, clock_ppm=1e-9
        )
        for node in NODES
    )
    wandering = (a + 1j * np.roll(b, 6)) * np.exp(2j * np.sin(np.arange(len(a)) / 400) ** 3)
    list(Receiver(short).read([(a + 1j * b).astype(np.complex64)]))

    # Which stages a receiver reaches depends on how bursts fail, so the rest are called directly.
    stream = np.pad(filtered(short, wandering.astype(np.complex64), tail=1000), (200, 0))[None]
    found, _ = Detector(layout, NODES, memory, slotted=False).detect(stream, Search(100), 1)
    assert found
    window, rough = found.windows, found.rough
    Evidence(level(window, rough)[0], memory, uneven=False).certain()
    find_header(window, rough, memory, expected=True)
    CarrierSearch(memory).carriers(0, window)
    every = attempts(short, layout, NODES, memory, {})
    _try(every[0], window, rough)
    _try(every[-1], window, rough)
    if echoes:
        form = BurstFormat(len(LADDER) - 1, 1, BLOCK_SIZES[0], downlink=True)
        qam = Transmitter(Settings(), "R").ladder_burst(form, [Block(1, 1, bytes(56))])
        list(Receiver(Settings(swap_iq="no"), "downlink").read([qam]))
        for attempt in ladder_attempts(short, NODES, memory, {})[-1:]:
            _try(attempt, window, Multipath().estimate(window, rough))


def _try(attempt: Attempt, window: Windows, channel: ChannelEstimate | None) -> None:
    if soft := channel and attempt.equaliser.equalise(window, channel):
        for decoder, _ in attempt.decoders:
            decoded = decoder.decode(window.layout, soft)
            if soft.feedback:
                soft.feedback.iterate(decoded and decoded.prior)
        if soft.feedback:
            soft.feedback.measure(None)
