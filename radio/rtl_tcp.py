"""Receives from an rtl_tcp server."""

import logging
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress

from ..proto.errors import InputError, RunError
from ..proto.settings import Settings
from ..proto.stream import Chunk
from .address import host_and_port, split_options, whole_number
from .files.formats import parse_format
from .files.recording import Layout, Selection
from .files.storage.file import PIECE_BYTES
from .interface import Source
from .prefetch import Prefetch

log = logging.getLogger(__name__)

DEFAULT_PORT = 1234
BUFFERED_SAMPLES = 1 << 23
PATIENCE_S = 10.0
_GREETING = struct.Struct(">4sII")  # magic, tuner type, count of gain steps
_COMMAND = struct.Struct(">BI")
_FREQUENCY, _SAMPLE_RATE, _MANUAL_GAIN, _GAIN, _CORRECTION = 1, 2, 3, 4, 5


def _commands(settings: Settings, ppm: int) -> bytes:
    rate = round(settings.sample_rate_hz)
    values = {_SAMPLE_RATE: rate}
    if ppm:
        values[_CORRECTION] = ppm
    if settings.frequency_hz:
        values[_FREQUENCY] = round(settings.frequency_hz)
    values[_MANUAL_GAIN] = int(settings.rx_gain_db is not None)
    if settings.rx_gain_db is not None:
        values[_GAIN] = round(10 * settings.rx_gain_db)
    if max(values.values()) >= 2**32:
        raise InputError("rtl_tcp takes no frequency or sample rate above 4.29 GHz")
    # The protocol has no replies, so a refusal would go unnoticed.
    if not (225_000 < rate <= 300_000 or 900_000 < rate <= 3_200_000):
        log.warning("an RTL2832U runs at 225k to 300k or 900k to 3.2M, not %d a second", rate)
    return b"".join(_COMMAND.pack(command, value % 2**32) for command, value in values.items())


class RtlTcpSource(Source):
    """The server drops samples for a slow client, and does not say so.

    So a thread always empties the socket, and the dropping is done here, where it is counted.
    """

    paced = True

    def __init__(self, address: str, settings: Settings) -> None:
        super().__init__()
        self._name, options = split_options(address, "ppm")
        server = host_and_port(self._name, DEFAULT_PORT)
        commands = _commands(settings, whole_number(options, "ppm", -1000, 1000))
        self.sample_rate_hz = float(round(settings.sample_rate_hz))
        self.centre_hz = settings.frequency_hz
        try:
            self._socket = socket.create_connection(server, PATIENCE_S)
        except (OSError, UnicodeError) as error:
            raise RunError(f"cannot connect to {self._name}: {error}") from None
        try:
            self._greet(commands)
        except BaseException:
            self._socket.close()
            raise
        chunks = Layout(parse_format("cu8"), 1, Selection(0, 1), self._name).chunks(self._pieces())
        self._buffer = Prefetch(chunks, BUFFERED_SAMPLES, lossy=True)

    def read(self, timeout_s: float) -> Chunk | None:
        try:
            return self._follow(self._buffer.get(timeout_s))
        except EOFError:
            self._skip_to(self._buffer.heard)
            log.warning("%s closed the connection", self._name)
            raise

    def close(self) -> None:
        self._buffer.close()
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # wakes the thread
        self._socket.close()

    def _greet(self, commands: bytes) -> None:
        greeting = b""
        try:
            while more := self._socket.recv(_GREETING.size - len(greeting)):
                greeting += more
                if len(greeting) == _GREETING.size:
                    break
            if len(greeting) < _GREETING.size or not greeting.startswith(b"RTL0"):
                raise InputError(f"{self._name} is not an rtl_tcp server: it said {greeting!r}")
            self._socket.sendall(commands)
        except TimeoutError:
            raise RunError(f"{self._name} says nothing; it serves one client at a time") from None
        except OSError as error:
            raise RunError(f"lost {self._name}: {error.strerror}") from None

    def _pieces(self) -> Iterator[bytes]:
        try:
            while piece := self._socket.recv(PIECE_BYTES):
                yield piece
        except TimeoutError:
            raise RunError(f"{self._name} sent nothing for {PATIENCE_S:g} s") from None
        except ConnectionResetError:
            return  # how a server's close looks when it has not read all our commands
        except OSError as error:
            raise RunError(f"lost {self._name}: {error.strerror}") from None
