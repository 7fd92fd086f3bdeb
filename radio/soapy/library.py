"""SoapySDR's C interface, through ctypes: its Python binding is not on PyPI."""

import ctypes
import ctypes.util
import functools
from collections.abc import Mapping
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
from typing import Any, Self

from ...proto.errors import InputError

TX, RX = 0, 1
END_BURST, HAS_TIME = 1 << 1, 1 << 2
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, TIME_ERROR, UNDERFLOW = -1, -2, -3, -4, -6, -7

_ABI = b"0.8"
_INSTALL = (
    "install SoapySDR 0.8 and your radio's module, for example "
    "`apt install libsoapysdr0.8 soapysdr-module-uhd` or `brew install soapysdr`"
)


class Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))

    @classmethod
    def of(cls, pairs: Mapping[str, str]) -> Self:
        array = c_char_p * len(pairs)
        keys, values = (array(*map(str.encode, texts)) for texts in (pairs, pairs.values()))
        return cls(len(pairs), keys, values)


class _ArgInfo(ctypes.Structure):
    _fields_ = (
        ("key", c_char_p),
        ("texts", c_char_p * 4),
        ("type", c_int),
        ("range", c_double * 3),
        ("option_count", c_size_t),
        ("options", c_void_p * 2),
    )


_CHANNEL = (c_int, c_size_t)  # direction and number
_FLAGS, _TIME, _SIZE = POINTER(c_int), POINTER(c_longlong), POINTER(c_size_t)
_NAMES, _KWARGS = POINTER(c_char_p), POINTER(Kwargs)

# The result, then the arguments that follow the device. Texts and lists are asked for only while
# a device is set up, and are not freed.
_METHODS: dict[str, tuple[Any, ...]] = {
    "unmake": (c_int,),
    "getDriverKey": (c_char_p,),
    "getNumChannels": (c_size_t, c_int),
    "getFullDuplex": (c_bool, *_CHANNEL),
    "hasHardwareTime": (c_bool, c_char_p),
    "getHardwareTime": (c_longlong, c_char_p),
    "listClockSources": (_NAMES, _SIZE),
    "setClockSource": (c_int, c_char_p),
    "getClockSource": (c_char_p,),
    "listTimeSources": (_NAMES, _SIZE),
    "setTimeSource": (c_int, c_char_p),
    "getTimeSource": (c_char_p,),
    "listSensors": (_NAMES, _SIZE),
    "readSensor": (c_char_p, c_char_p),
    "listAntennas": (_NAMES, *_CHANNEL, _SIZE),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getAntenna": (c_char_p, *_CHANNEL),
    "listSampleRates": (POINTER(c_double), *_CHANNEL, _SIZE),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "setBandwidth": (c_int, *_CHANNEL, c_double),
    "getBandwidth": (c_double, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, _KWARGS),
    "getFrequency": (c_double, *_CHANNEL),
    "getFrequencyComponent": (c_double, *_CHANNEL, c_char_p),
    "setFrequencyCorrection": (c_int, *_CHANNEL, c_double),
    "getFrequencyCorrection": (c_double, *_CHANNEL),
    "hasGainMode": (c_bool, *_CHANNEL),
    "setGainMode": (c_int, *_CHANNEL, c_bool),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "getStreamArgsInfo": (POINTER(_ArgInfo), *_CHANNEL, _SIZE),
    "setupStream": (c_void_p, c_int, c_char_p, _SIZE, c_size_t, _KWARGS),
    "getStreamMTU": (c_size_t, c_void_p),
    "closeStream": (c_int, c_void_p),
    "activateStream": (c_int, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_int, c_longlong),
    "readStream": (c_int, c_void_p, POINTER(c_void_p), c_size_t, _FLAGS, _TIME, c_long),
    "writeStream": (c_int, c_void_p, POINTER(c_void_p), c_size_t, _FLAGS, c_longlong, c_long),
    "readStreamStatus": (c_int, c_void_p, _SIZE, _FLAGS, _TIME, c_long),
}


@functools.cache
def load() -> ctypes.CDLL:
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
