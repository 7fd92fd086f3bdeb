"""Turns an address into a source, a sink or a whole radio.

Each back end is imported when it is asked for, so that none slows the start of another.
"""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import cast

import numpy as np

from ..proto.access import LOOPBACK_ONLY, Access
from ..proto.errors import InputError
from ..proto.settings import Settings
from ..proto.stream import Chunk, Station
from .files.source import FileSource
from .interface import Radio, Sink, Source
from .recorder import Recorder
from .shift import shifted, tuning_for
from .untimed import UntimedSink

_SOURCES = "a file, -, gr-pull://, gr-sub://, gr-req://, rtl-tcp:// or soapy:"
_SINKS = "a file, -, gr-push://, gr-pub://, gr-rep:// or soapy:"
_SINK_SLACK_SAMPLES = 1 << 18


def _scheme(address: str) -> str:
    """In lower case; empty for a file."""
    if not address:
        raise InputError("the address is empty")
    match = re.match(r"(soapy):|([a-z][\w+-]*)://", address.lower())
    return (match[1] or match[2]).replace("_", "-") if match else ""


def open_source(address: str, settings: Settings) -> Source:
    """Opens a receive stream. Pass it to `settings_for` before building a receiver."""
    return shifted(open_unshifted(address, settings), settings)


def open_unshifted(address: str, settings: Settings) -> Source:
    """The samples as they were heard, wherever the signal lies among them."""
    scheme = _scheme(address)
    if settings.antennas > 1 and scheme in ("gr-pull", "gr-sub", "gr-req", "rtl-tcp"):
        raise InputError(
            f"{address} carries one channel, and antennas is {settings.antennas}: several come "
            "from the emulator, SoapySDR or a recording"
        )
    match scheme:
        case "":
            return FileSource(address, settings)
        case "gr-pull" | "gr-sub" | "gr-req":
            from .gnuradio.source import GnuRadioSource

            return GnuRadioSource(scheme, address)
        case "rtl-tcp":
            from .rtl_tcp import RtlTcpSource

            return RtlTcpSource(address, tuning_for(settings))
        case "soapy":
            from .soapy.source import SoapySource

            return SoapySource(address, tuning_for(settings))
        case _:
            raise InputError(f"cannot receive from {address}: a source is {_SOURCES}")


def open_sink(address: str, settings: Settings, access: Access = LOOPBACK_ONLY) -> Sink:
    """Opens a transmit stream whose sample 0 is now. Only SigMF takes several antennas."""
    if settings.antennas > 1 and _scheme(address):
        raise InputError(f"{address} takes one channel, and antennas is {settings.antennas}")
    match _scheme(address):
        case "":
            from .files.sink import open_file_sink

            return open_file_sink(address, settings)
        case "gr-push" | "gr-pub" | "gr-rep" as scheme:
            from .gnuradio.sink import GnuRadioSink

            capacity = settings.turnaround_samples + _SINK_SLACK_SAMPLES
            return GnuRadioSink(scheme, address, capacity, access.insecure)
        case "soapy":
            from .soapy.sink import open_soapy_sink

            return open_soapy_sink(address, settings)
        case _:
            raise InputError(f"cannot transmit to {address}: a sink is {_SINKS}")


def open_radio(
    address: str,
    station: Station,
    settings: Settings,
    tx: str | None = None,
    access: Access = LOOPBACK_ONLY,
) -> Radio:
    """Opens what a station hears, and what it sends through: `tx`, or else the same radio.

    With no `tx`, an address that can only receive gives a radio with no sink.
    """
    scheme = _scheme(address)
    if scheme == "emu":
        if tx:
            raise InputError("the emulator carries both directions: leave out --tx")
        if settings.shift_hz:
            raise InputError("the emulator's signal is at the centre: leave out --shift")
        from .emulator import open_emulator

        return open_emulator(address, station, settings, access)

    with ExitStack() as opened:
        hearing = settings.tuned(uplink=station == "R")
        source = opened.enter_context(open_unshifted(address, hearing))
        settings = settings_for(source, settings)
        sending = settings.tuned(uplink=station != "R").replace(antennas=1)
        sink = _sink_for(source, address, tx, sending, access)
        if sink:
            opened.enter_context(sink)
        if isinstance(sink, UntimedSink):
            # A flowgraph that joins our two streams gives no sample until it has had some.
            sink.write(Chunk(settings.turnaround_samples, np.zeros(0, np.complex64)))
        source = shifted(source, settings_for(source, hearing))
        opened.pop_all()
    return Radio(source, sink)


def _sink_for(
    source: Source, address: str, tx: str | None, settings: Settings, access: Access
) -> Sink | None:
    if _scheme(address if tx is None else tx) != "soapy":
        return None if tx is None else open_sink(tx, settings, access)
    from .soapy.sink import open_soapy_sink, sink_beside
    from .soapy.source import SoapySource

    if tx:
        return open_soapy_sink(tx, settings, source)
    return sink_beside(cast(SoapySource, source), settings)


def settings_for(source: Source, settings: Settings) -> Settings:
    """`settings` at the source's rate and antennas, and a recording's air settings where unset."""
    changes = {name: source.air[name] for name in source.air.keys() - settings.model_fields_set}
    if source.sample_rate_hz is not None:
        changes["sample_rate_hz"] = source.sample_rate_hz
    if source.antennas != settings.antennas:
        changes["antennas"] = source.antennas
    return settings.replace(**changes)


def recorded(source: Source, path: Path, settings: Settings) -> Recorder:
    """`source`, copied to a new SigMF recording as it is read. Closing one closes both."""
    return Recorder(source, path, settings_for(source, settings))
