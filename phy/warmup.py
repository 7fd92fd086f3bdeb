"""Compiles the kernels before the first real burst, which would otherwise wait for them."""

import logging
import threading

import numpy as np

from ..proto.block import Block
from ..proto.settings import Settings
from ..proto.stream import NODES
from .receiver import Receiver
from .transmitter import Transmitter

_log = logging.getLogger(__name__)


def warm_up(settings: Settings) -> None:
    """Takes a collision down every path of the receiver. Quick once the disk cache is filled."""
    notice = threading.Timer(4, _log.info, ["compiling the signal path; later runs start at once"])
    notice.daemon = True
    notice.start()
    try:
        transmitters = [Transmitter(settings, node) for node in NODES]
        body = bytes(transmitters[0].body_bytes)
        a, b = (
            transmitter.burst(Block.from_node(node, 1, body), carrier_hz=1e-9, clock_ppm=1e-9)
            for node, transmitter in zip(NODES, transmitters, strict=True)
        )
        collision = a + 1j * b
        # Clean symbols that are no codeword make each stage of the cascade try, and fail.
        broken = collision * np.where(np.arange(len(collision)) < len(collision) // 2, 1, -1)
        receiver = Receiver(settings.replace(swap_iq="no"))
        receiver.feed(np.concatenate([collision, broken]).astype(np.complex64))
        receiver.flush()
    finally:
        notice.cancel()
