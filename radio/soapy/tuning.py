"""Sets a channel up as its address and the settings say, and reads every value back.

A driver rounds and clamps what it is asked for, and one that lacks a setter reports success.
"""

import logging
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from ...proto.errors import InputError
from ...proto.settings import Settings
from ..address import hertz, split_options, whole_number
from .device import STEP_S, Channel
from .library import RX, Kwargs

log = logging.getLogger(__name__)

_TUNING_TOLERANCE_HZ = 1e3
_GAIN_TOLERANCE_DB = 1.0
_LOCK_S = 3.0
_NEEDLESSLY_WIDE = 4  # an analog filter, in multiples of the band that must pass


@dataclass(frozen=True)
class Address:
    """`soapy:ARGUMENTS?OPTIONS`. An option that is absent is empty or zero."""

    arguments: str
    channel: int
    antenna: str
    clock: str
    time: str
    bandwidth_hz: float
    offset_hz: float
    ppm: int
    stream: Mapping[str, str]

    @classmethod
    def parse(cls, address: str) -> Self:
        names = "channel", "antenna", "clock", "time", "bandwidth", "offset", "ppm", "stream"
        base, options = split_options(address, *names)
        pairs = [pair.partition("=") for pair in options.get("stream", "").split(",") if pair]
        if not all(key and equals for key, equals, _ in pairs):
            raise InputError(f"option stream is KEY=VALUE,KEY=VALUE, not {options['stream']!r}")
        return cls(
            base.partition(":")[2].removeprefix("//"),
            whole_number(options, "channel", 0, 255),
            options.get("antenna", ""),
            options.get("clock", ""),
            options.get("time", ""),
            hertz(options, "bandwidth", 0, 1e10),
            hertz(options, "offset", -1e9, 1e9),
            whole_number(options, "ppm", -1000, 1000),
            {key.strip(): value.strip() for key, _, value in pairs},
        )


def same_rate(one_hz: float, other_hz: float) -> bool:
    return math.isclose(one_hz, other_hz, rel_tol=1e-6)


def tune(channel: Channel, address: Address, settings: Settings) -> float:
    """Returns the sample rate that the device chose."""
    _choose(channel, "ClockSource", "clock source", address.clock)  # first: all follows from it
    _await_lock(channel, address.clock)
    _choose(channel, "TimeSource", "time source", address.time)
    _choose(channel, "Antenna", "antenna", address.antenna)
    _correct_oscillator(channel, address.ppm)
    rate = _set_rate(channel, settings.sample_rate_hz)
    _set_frequency(channel, settings.frequency_hz, address.offset_hz)
    _set_bandwidth(channel, address, settings)
    receiving = channel.direction == RX
    gain = _set_gain(channel, settings.rx_gain_db if receiving else settings.tx_gain_db)
    facts = {
        "{:.10g} Hz": channel.get("getFrequency"),
        "{:.10g} samples a second": rate,
        "gain {}": gain,
        "filter {:.10g} Hz": channel.get("getBandwidth"),
        "LO offset {:+.10g} Hz": address.offset_hz,
        "corrected by {:+} ppm": address.ppm,
        "antenna {}": channel.get("getAntenna"),
        "clock source {}": channel.get("getClockSource"),
        "time source {}": channel.get("getTimeSource"),
    }
    known = ", ".join(text.format(value) for text, value in facts.items() if value)
    log.info("%s %s: %s", channel.name, "receives" if receiving else "sends", known)
    return rate


def set_up_stream(channel: Channel, address: Address, queue_samples: int = 0) -> None:
    """Its buffers hold `queue_samples` between them, if that is given and the driver allows."""
    ours = channel.quirks.short_buffers(queue_samples) if queue_samples else {}
    channel.set_up_stream({**ours, **address.stream})


def check_stream_arguments(channel: Channel, address: Address) -> None:
    """They cannot be read back, and some drivers take more of them than they list."""
    listed = [info.key.decode(errors="replace") for info in channel.listed("getStreamArgsInfo")]
    known = {*listed, *channel.quirks.short_buffers(1)}
    for key in address.stream.keys() - known:
        others = ", ".join(sorted(known)) or "none"
        log.warning("%s may ignore the stream argument %s; it knows %s", channel.name, key, others)


def _choose(channel: Channel, subject: str, words: str, name: str) -> None:
    if not name:
        return
    reason = ""
    try:
        channel.set(f"set{subject}", name)
        if channel.get(f"get{subject}") == name:
            return
    except InputError as error:
        reason = f" ({error})"
    offered = ", ".join(channel.listed(f"list{subject}s")) or "no choice"
    raise InputError(f"{channel.name} did not take the {words} {name!r}: it has {offered}{reason}")


def _await_lock(channel: Channel, clock: str) -> None:
    """A USRP takes the name of a reference that is not plugged in."""
    if clock in ("", "internal") or "ref_locked" not in channel.listed("listSensors"):
        return
    deadline = time.monotonic() + _LOCK_S
    while channel.get("readSensor", b"ref_locked") != "true":
        if time.monotonic() > deadline:
            raise InputError(f"{channel.name} does not lock to its {clock} clock: check the cable")
        time.sleep(STEP_S)


def _correct_oscillator(channel: Channel, ppm: int) -> None:
    if ppm:
        channel.set("setFrequencyCorrection", ppm)
        if not abs(channel.get("getFrequencyCorrection") - ppm) < 1:
            raise InputError(f"{channel.name} cannot correct its oscillator: leave out ppm")


def _set_rate(channel: Channel, asked_hz: float) -> float:
    if channel.quirks.listed_rates_only and (listed := channel.listed("listSampleRates")):
        asked_hz = min((rate for rate in listed if rate >= asked_hz), default=max(listed))
    channel.set("setSampleRate", asked_hz)
    rate = channel.get("getSampleRate")
    if not rate > 0:
        raise InputError(f"{channel.name} cannot run at {asked_hz:.10g} Hz")
    return rate


def _set_frequency(channel: Channel, carrier_hz: float | None, offset_hz: float) -> None:
    if not carrier_hz:
        if offset_hz:
            raise InputError(f"give --frequency with the offset of {channel.name}")
        return
    arguments = Kwargs.of({"OFFSET": f"{offset_hz:f}"} if offset_hz else {})
    channel.set("setFrequency", carrier_hz, arguments)
    tuned_hz = channel.get("getFrequency") or carrier_hz  # zero where the driver cannot say
    on_carrier = abs(tuned_hz - carrier_hz) <= _TUNING_TOLERANCE_HZ
    if offset_hz:
        # Only UHD moves the LO and shifts the signal back. Others move the carrier, or nothing.
        moved_hz = channel.get("getFrequencyComponent", b"RF") - carrier_hz
        if not (on_carrier and abs(moved_hz - offset_hz) < abs(offset_hz) / 2):
            raise InputError(
                f"{channel.name} cannot keep its LO {offset_hz:.10g} Hz from a carrier at "
                f"{carrier_hz:.10g} Hz: leave out offset"
            )
    if not on_carrier:
        raise InputError(
            f"{channel.name} cannot tune to {carrier_hz:.10g} Hz: it went to {tuned_hz:.10g} Hz"
        )


def _set_bandwidth(channel: Channel, address: Address, settings: Settings) -> None:
    """The analog filter is centred on the LO."""
    margin_hz = 2 * abs(address.offset_hz)
    if not address.bandwidth_hz:
        band_hz = settings.sample_rate_hz + margin_hz
        if channel.get("getBandwidth") > _NEEDLESSLY_WIDE * band_hz:  # a B200 starts at 56 MHz
            with suppress(InputError):  # it cannot go so low, and works as it is
                channel.set("setBandwidth", band_hz)
        return
    channel.set("setBandwidth", address.bandwidth_hz)
    width_hz = channel.get("getBandwidth")
    if not width_hz > 0:
        raise InputError(f"{channel.name} has no filter to set: leave out bandwidth")
    if not math.isclose(width_hz, address.bandwidth_hz, rel_tol=0.1):
        log.warning("%s made its filter %.10g Hz wide", channel.name, width_hz)
    if width_hz < (least_hz := settings.symbol_rate_hz + margin_hz):
        raise InputError(
            f"a filter of {width_hz:.10g} Hz on {channel.name} cuts into the signal: "
            f"bandwidth is at least {least_hz:.10g}"
        )


def _set_gain(channel: Channel, asked_db: float | None) -> str:
    """Returns the gain in words."""
    if channel.get("hasGainMode"):
        channel.set("setGainMode", asked_db is None)
        if asked_db is None:
            return "automatic"
    if asked_db is not None:
        channel.set("setGain", asked_db)
    gain_db = channel.get("getGain")
    if asked_db is None and channel.direction != RX:  # a bladeRF starts near full power
        log.warning("%s sends at its own gain of %g dB: give --tx-gain", channel.name, gain_db)
    elif asked_db is not None and not abs(gain_db - asked_db) <= _GAIN_TOLERANCE_DB:
        log.warning("%s made a gain of %g dB into %g dB", channel.name, asked_db, gain_db)
    return f"{gain_db:g} dB"
