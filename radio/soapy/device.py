"""One direction of a SoapySDR device, and its stream."""

from collections.abc import Mapping
from ctypes import c_int, c_longlong, c_size_t, c_void_p
from typing import Any

from ...proto.errors import InputError, RunError
from ...proto.stream import Samples
from . import library
from .library import HAS_TIME, RX, STREAM_ERROR, Kwargs
from .quirks import QUIRKS, Quirks

PATIENCE_S = 10.0  # with a device that neither gives nor takes a sample
STEP_S = 0.1  # the longest wait inside the library, where Python cannot take a signal
_ALIGNED_START_NS = 100_000_000
_USUAL_BUFFER_SAMPLES = 4096
# These concern the whole device, and take no direction or channel.
_DEVICE_WIDE = ("ClockSource", "TimeSource", "Sensor", "DriverKey")


class Channel:
    """One direction of one channel of a device, or of `count` that stream together.

    SoapySDR counts references: two channels whose arguments find the same device share it. The
    stream starts with the first read or write, when both directions have been set up: on a Lime
    or a bladeRF, setting a rate resets the clock and the streams.
    """

    def __init__(self, arguments: str, direction: int, number: int, count: int = 1) -> None:
        self.name = f"soapy:{arguments}"
        self._library = library.load()
        self.direction, self._numbers = direction, range(number, number + count)
        self._stream: int | None = None
        self.active = False
        self.buffer_samples = 0  # how many the driver moves at a time
        self.device = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self.device:
            raise InputError(
                f"cannot open {self.name}: {self._last_error()}; is the radio plugged in, and its "
                "module installed (soapysdr-module-uhd, -lms7, -bladerf, ...)?"
            )
        self.quirks = QUIRKS.get(self.get("getDriverKey"), Quirks())

    @property
    def exists(self) -> bool:
        return self._numbers[-1] < self._call("getNumChannels", self.direction)

    def get(self, method: str, *values: Any) -> Any:
        return _decoded(self._call(method, *self._targets(method)[0], *values))

    def listed(self, method: str) -> list[Any]:
        length = c_size_t()
        items = self.get(method, length)
        return [_decoded(items[index]) for index in range(length.value)]

    def set(self, method: str, value: float | str, *more: Any) -> None:
        encoded = value.encode() if isinstance(value, str) else value
        for target in self._targets(method):
            if self._call(method, *target, encoded, *more):
                raise InputError(f"{self.name}: {method}({value!r}): {self._last_error()}")

    def time_ns(self) -> int | None:
        """The device's clock, if it has one."""
        return self._call("getHardwareTime", b"") if self._call("hasHardwareTime", b"") else None

    def set_up_stream(self, arguments: Mapping[str, str]) -> None:
        """Replaces any earlier one."""
        self._close_stream()
        numbers = (c_size_t * len(self._numbers))(*self._numbers)
        self._stream = self._call(
            "setupStream", self.direction, b"CF32", numbers, len(numbers), Kwargs.of(arguments)
        )
        if not self._stream:
            reason = self._last_error() or "no reason given"
            raise InputError(f"{self.name} cannot stream: {reason}")
        self.buffer_samples = self._call("getStreamMTU", self._stream) or _USUAL_BUFFER_SAMPLES

    def activate(self) -> None:
        if self.active:
            return
        # Some drivers can align several channels only if they start at a given time.
        now_ns = self.time_ns() if self.direction == RX and len(self._numbers) > 1 else None
        when = (0, 0) if now_ns is None else (HAS_TIME, now_ns + _ALIGNED_START_NS)
        if status := self._call("activateStream", self._stream, *when, 0):
            raise self.failure(status)
        self.active = True

    def read(self, buffer: Samples, timeout_s: float) -> tuple[int, int | None]:
        """Fills [channel, sample]. Gives a count or a negative status, and the first's time."""
        flags, time_ns = c_int(), c_longlong()
        where = (c_void_p * len(buffer))(*(row.ctypes.data for row in buffer))
        timeout_us = round(timeout_s * 1e6)
        count = self._call(
            "readStream", self._stream, where, buffer.shape[1], flags, time_ns, timeout_us
        )
        return count, time_ns.value if flags.value & HAS_TIME else None

    def write(self, samples: Samples, time_ns: int | None, flags: int, timeout_s: float) -> int:
        """How many of the contiguous `samples` were taken, or a negative status."""
        where = c_void_p(samples.ctypes.data)
        all_flags = c_int(flags if time_ns is None else flags | HAS_TIME)
        timeout_us = round(timeout_s * 1e6)
        count = self._call(
            "writeStream", self._stream, where, len(samples), all_flags, time_ns or 0, timeout_us
        )
        return STREAM_ERROR if count == self.quirks.failed_write else count

    def status(self) -> int:
        """The next thing that the device has to say about samples written earlier."""
        return self._call("readStreamStatus", self._stream, c_size_t(), c_int(), c_longlong(), 0)

    def failure(self, status: int) -> RunError:
        reason = self._library.SoapySDR_errToStr(status).decode()
        return RunError(f"{self.name} failed: {reason} {self._last_error()}".strip())

    def close(self) -> None:
        self._close_stream()
        if self.device:
            self._call("unmake")
        self.device = None

    def _close_stream(self) -> None:
        if self.active:
            self._call("deactivateStream", self._stream, 0, 0)
        if self._stream:
            self._call("closeStream", self._stream)
        self._stream, self.active = None, False

    def _targets(self, method: str) -> list[tuple[int, ...]]:
        if any(subject in method for subject in _DEVICE_WIDE):
            return [()]
        return [(self.direction, number) for number in self._numbers]

    def _call(self, method: str, *arguments: Any) -> Any:
        if not self.device:
            raise RunError(f"{self.name} is closed")
        return getattr(self._library, f"SoapySDRDevice_{method}")(self.device, *arguments)

    def _last_error(self) -> str:
        return _decoded(self._library.SoapySDRDevice_lastError())


def _decoded(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
