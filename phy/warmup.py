"""Compiles the kernels before the first real burst, which would otherwise wait for them."""

import fcntl
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
from subprocess import DEVNULL, Popen
from typing import Any

import numpy as np
from numba.core import event

from ..proto.block import Block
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
from .sync.echoes import all_paths
from .sync.evidence import Evidence
from .sync.header import find_header
from .sync.preamble_fit import templates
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


def warm_up(settings: Settings) -> None:
    """Loads the kernels from the disk cache. Processes that find it empty fill it in turn."""
    Receiver(settings)  # refuses what cannot run
    # The kernels are the same for any code and rate, so a short burst will do. A user's stage
    # needs no kernel that ours do not.
    values = settings.model_dump(include=set(_SHAPE_KERNELS))
    values = {name: value for name, value in values.items() if ":" not in str(value)}
    values["swap_iq"] = "no"
    if not _is_cached(settings, values):
        _log.info("compiling the signal path, in under a minute; later runs will not need to")
        with _one_at_a_time():
            if not _is_cached(settings, values):
                _fill_cache(values)
                _exercise(settings, values)


def _is_cached(settings: Settings, values: dict[str, Any]) -> bool:
    try:
        with event.install_listener("numba:compile", _RefuseToCompile()):
            _exercise(settings, values)
    except _NotCachedError:
        return False
    return True


def _fill_cache(values: dict[str, Any]) -> None:
    """In two other processes, which halves the wait and keeps the compiler's memory out of ours.

    Whatever they fail at, the caller then meets for itself.
    """
    children: list[Popen[bytes]] = []
    try:
        for half in (_exercise_detection.__name__, _exercise_decoding.__name__):
            code = f"from {__name__} import Settings, {half}; {half}(Settings(**{values!r}))"
            command = [sys.executable, "-P", "-c", code]
            children.append(Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL))
        for child in children:
            child.wait()
    finally:
        for child in children:
            child.kill()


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


def _exercise(settings: Settings, values: dict[str, Any]) -> None:
    own = Transmitter(settings, "A")
    for clock_ppm in (0.0, 500.0):
        own.burst(Block.from_node("A", 1, bytes(own.body_bytes)), clock_ppm=clock_ppm)
    _exercise_detection(Settings(**values))
    _exercise_decoding(Settings(**values))


def _exercise_detection(settings: Settings) -> None:
    """Which stages a receiver reaches depends on how bursts fail, so most are called directly."""
    layout, memory = Layout(settings), CarrierMemory(len(NODES))
    a, b = (
        Transmitter(settings, node).burst(
            Block.from_node(node, 1, bytes(56)), carrier_hz=1e-9, clock_ppm=500.0 * (node == "A")
        )[: 2 * layout.burst_symbols]
        for node in NODES
    )
    samples = (a + 1j * np.roll(b, 1)).astype(np.complex64)
    stream = np.pad(filtered(settings, samples, tail=1000), (200, 0))[None]
    found, _ = Detector(layout, NODES, memory, slotted=False).detect(stream, Search(100), 1)
    assert found
    window, rough = found.windows, found.rough
    Evidence(level(window, rough)[0], memory, uneven=False).certain()
    all_paths(stream, window.peaks.item(), memory.carriers, templates(layout, NODES).preambles)
    find_header(window, rough, memory, expected=True)
    CarrierSearch(memory).carriers(0, window)
    Multipath().estimate(window, rough)
    list(Receiver(settings).read([np.pad(samples, (0, 200))]))


def _exercise_decoding(settings: Settings) -> None:
    """Every equaliser and decoder, on noise that is said to be a good collision."""
    layout, memory, zeros = Layout(settings), CarrierMemory(len(NODES)), np.zeros((1, len(NODES)))
    stream = np.random.default_rng(1).standard_normal((1, 5 * layout.burst_symbols * 2), np.float32)
    stream, start = stream.view(np.complex64), np.zeros(1, np.int64)
    window = Windows(layout, NODES, stream, start, stream.shape[1], start + 80, np.zeros(1))
    layout.code.decode(np.ones(layout.code.n, np.float32), 1)
    lists = (
        attempts(settings, layout, NODES, memory, {}),
        ladder_attempts(settings, NODES, memory, {}),
    )
    cheapest = [each for one in lists for each in sorted(one, key=attrgetter("cost"))[:2]]
    for taps in (1, 3):
        gains = np.array([1, 1j]).repeat(taps).reshape(1, len(NODES), 1, taps)
        channel = ChannelEstimate(zeros + 40, gains, zeros, zeros, np.full((1, 1), 0.1))
        for attempt in cheapest:
            _try(attempt, window, channel)


def _try(attempt: Attempt, window: Windows, channel: ChannelEstimate) -> None:
    if soft := attempt.equaliser.equalise(window, channel):
        for decoder, _ in attempt.decoders:
            decoder.decode(window.layout, soft)
        if soft.feedback:
            soft.feedback.iterate(soft.pairs)
            soft.feedback.measure(None)
