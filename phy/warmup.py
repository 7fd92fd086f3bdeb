"""Compiles the kernels before the first real burst, which would otherwise wait for them."""

import fcntl
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numba.core import event

from ..proto.block import Block
from ..proto.settings import Settings
from ..proto.settings.receiver import STAGES
from ..proto.stream import NODES
from .receiver import Receiver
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
    try:
        with event.install_listener("numba:compile", _RefuseToCompile()):
            _exercise(settings)
    except _NotCachedError:
        _log.info("compiling the signal path, in under a minute; later runs will not need to")
        with _one_at_a_time():
            _exercise(settings)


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


def _exercise(settings: Settings) -> None:
    """Takes a collision down every path of the receiver."""
    Receiver(settings)  # refuses what cannot run
    own = Transmitter(settings, "A")
    for clock_ppm in (0.0, 500.0):
        own.burst(Block.from_node("A", 1, bytes(own.body_bytes)), clock_ppm=clock_ppm)
    # The other kernels are the same for any code and rate, so a short burst will do. A user's
    # stage needs no kernel that ours do not.
    values = settings.model_dump(include=set(_SHAPE_KERNELS))
    short = Settings(swap_iq="no", **{k: v for k, v in values.items() if ":" not in str(v)})
    a, b = (
        Transmitter(short, node).burst(
            Block.from_node(node, 1, bytes(56)), carrier_hz=1e-9, clock_ppm=1e-9
        )
        for node in NODES
    )
    # Clean symbols that are no codeword, so that each stage has a try.
    along = np.linspace(0, 1, len(a), dtype=np.float32)
    spoiled_a, spoiled_b = np.where(along < 0.5, a, -a), np.where(along < 0.75, b, -b)
    broken = spoiled_a + 1j * spoiled_b
    wandering = broken * np.exp(2j * np.sin(6 * along))
    collisions = np.concatenate([a + 1j * b, a + 1j * np.roll(b, 6), broken, wandering])
    echoed = broken + np.roll(broken, 7) * np.where(along < 0.6, 1, 3)
    echoed[1000:1050] *= 100  # a click
    for samples in (collisions, np.tile(echoed, 2) + np.exp(1j * np.arange(2 * len(a)))):
        list(Receiver(short).read([samples.astype(np.complex64)]))
