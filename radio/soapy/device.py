"""SoapySDR's C interface, through ctypes: its Python binding is not on PyPI."""

import ctypes
import ctypes.util
import functools
from ctypes import (
    POINTER,
    c_bool,
    c_char_p,
    c_double,
    c_int,
    c_long,
    c_longlong,
    c_size_t,
    c_void_p,
)
from typing import Any

from ...proto.errors import InputError, RunError
from ...proto.stream import Samples

TX, RX = 0, 1
END_BURST, HAS_TIME = 1 << 1, 1 << 2
TIMEOUT, CORRUPTION, OVERFLOW, TIME_ERROR, UNDERFLOW = -1, -3, -4, -6, -7

_ALIGNED_START_NS = 100_000_000
_ABI = b"0.8"
_INSTALL = (
    "install SoapySDR 0.8 and your radio's module, for example "
    "`apt install libsoapysdr0.8 soapysdr-module-uhd` or `brew install soapysdr`"
)
_CHANNEL = (c_int, c_size_t)  # direction and number
_FLAGS, _TIME = POINTER(c_int), POINTER(c_longlong)

# The result, then the arguments that follow the device.
_METHODS: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    "getNumChannels": (c_size_t, c_int),
    "hasHardwareTime": (c_bool, c_char_p),
    "getHardwareTime": (c_longlong, c_char_p),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "getFrequency": (c_double, *_CHANNEL),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "setupStream": (c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, c_void_p),
    "closeStream": (c_int, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_longlong),
    "readStream": (c_int, c_void_p, POINTER(c_void_p), c_size_t, _FLAGS, _TIME, c_long),
    "writeStream": (c_int, c_void_p, POINTER(c_void_p), c_size_t, _FLAGS, c_longlong, c_long),
    "readStreamStatus": (c_int, c_void_p, POINTER(c_size_t), _FLAGS, _TIME, c_long),
}


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(ctypes.util.find_library("SoapySDR") or "libSoapySDR.so.0.8")
    except OSError:
        raise InputError(f"the SoapySDR library is missing: {_INSTALL}") from None
    library.SoapySDR_getABIVersion.restype = c_char_p
    abi = library.SoapySDR_getABIVersion()
    if not abi.startswith(_ABI):  # setupStream had other arguments before
        raise InputError(f"found SoapySDR {abi.decode()}: {_INSTALL}")
    library.SoapySDR_errToStr.restype = library.SoapySDRDevice_lastError.restype = c_char_p
    library.SoapySDRDevice_makeStrArgs.restype = c_void_p
    for name, (result, *arguments) in _METHODS.items():
        function = getattr(library, f"SoapySDRDevice_{name}")
        function.restype, function.argtypes = result, [c_void_p, *arguments]
    return library


class Channel:
    """One direction of one channel of a device, or of `count` that stream together.

    SoapySDR counts references: two channels made with the same arguments share their device.
    """

    def __init__(self, arguments: str, direction: int, number: int, count: int = 1) -> None:
        self.name = f"soapy:{arguments}"
        self._library = _library()
        self._direction, self._numbers = direction, range(number, number + count)
        self._stream: int | None = None
        self._device = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._device:
            raise InputError(
                f"cannot open {self.name}: {self._last_error()}; is the radio plugged in, and its "
                "module installed (soapysdr-module-uhd, -lms7, -bladerf, ...)?"
            )

    @property
    def exists(self) -> bool:
        return self._numbers[-1] < self._call("getNumChannels", self._direction)

    def get(self, method: str) -> Any:
        return self._call(method, self._direction, self._numbers[0])

    def set(self, method: str, *values: Any) -> None:
        for number in self._numbers:
            if self._call(method, self._direction, number, *values):
                raise InputError(f"{self.name}: {method}({values[0]!r}): {self._last_error()}")

    def time_ns(self) -> int | None:
        """The device's clock, if it has one."""
        return self._call("getHardwareTime", b"") if self._call("hasHardwareTime", b"") else None

    def start(self) -> None:
        numbers = (c_size_t * len(self._numbers))(*self._numbers)
        self._stream = self._call(
            "setupStream", self._direction, b"CF32", numbers, len(numbers), None
        )
        if not self._stream:
            raise RunError(f"{self.name} cannot stream: {self._last_error() or 'no reason given'}")
        # Some drivers can align several channels only if they start at a given time.
        now_ns = self.time_ns() if len(numbers) > 1 else None
        when = (0, 0) if now_ns is None else (HAS_TIME, now_ns + _ALIGNED_START_NS)
        if status := self._call("activateStream", self._stream, *when, 0):
            raise self.failure(status)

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
        return self._call(
            "writeStream", self._stream, where, len(samples), all_flags, time_ns or 0, timeout_us
        )

    def status(self) -> int:
        """The next thing that the device has to say about samples written earlier."""
        return self._call("readStreamStatus", self._stream, c_size_t(), c_int(), c_longlong(), 0)

    def failure(self, status: int) -> RunError:
        reason = self._library.SoapySDR_errToStr(status).decode()
        return RunError(f"{self.name} failed: {reason} {self._last_error()}".strip())

    @property
    def closed(self) -> bool:
        return not self._device

    def close(self) -> None:
        if self._stream:
            self._call("deactivateStream", self._stream, 0, 0)
            self._call("closeStream", self._stream)
        if self._device:
            self._call("unmake")
        self._stream = self._device = None

    def _call(self, method: str, *arguments: Any) -> Any:
        if self.closed:
            raise RunError(f"{self.name} is closed")
        return getattr(self._library, f"SoapySDRDevice_{method}")(self._device, *arguments)

    def _last_error(self) -> str:
        return self._library.SoapySDRDevice_lastError().decode(errors="replace")
