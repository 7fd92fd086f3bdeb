"""Receives and transmits through SoapySDR: USRP, LimeSDR, bladeRF and others."""

import logging
import math
import time
from contextlib import closing, suppress

import numpy as np

from ...proto.errors import InputError, RunError
from ...proto.settings import Settings
from ...proto.stream import Chunk, Samples, first_antennas
from ..address import split_options, whole_number
from ..interface import Sink, Source
from ..level import Limiter
from ..untimed import UntimedSink
from . import device as api
from .device import Channel

log = logging.getLogger(__name__)

START_DELAY_S = 0.1  # before the first sample of a sink that has no source to keep time by
_PATIENCE_S = 10.0
_STEP_S = 0.1  # the longest wait inside the library, where Python cannot take a signal
_SAME_RATE = 1e-6
_MAX_READ_SAMPLES = 1 << 16


def _parse(address: str) -> tuple[str, int, str]:
    """The device's arguments, the channel and the antenna."""
    base, options = split_options(address, "channel", "antenna")
    arguments = base.partition(":")[2].removeprefix("//")
    return arguments, whole_number(options, "channel", 0, 255), options.get("antenna", "")


def _start(channel: Channel, antenna: str, gain_db: float | None, settings: Settings) -> float:
    """Tunes and starts `channel`. Returns the sample rate that the device chose."""
    if antenna:
        channel.set("setAntenna", antenna.encode())
    channel.set("setSampleRate", settings.sample_rate_hz)
    if settings.frequency_hz:
        channel.set("setFrequency", settings.frequency_hz, None)
    if channel.get("hasGainMode"):
        channel.set("setGainMode", gain_db is None)
    if gain_db is not None:
        channel.set("setGain", gain_db)
    rate = channel.get("getSampleRate")
    if not rate > 0:
        raise InputError(f"{channel.name} cannot run at {settings.sample_rate_hz:.10g} Hz")
    # Drivers round and clamp what they are asked for, and seldom say so.
    frequency, gain = channel.get("getFrequency"), channel.get("getGain")
    log.info("%s: %.10g Hz, %.10g samples a second, %g dB", channel.name, frequency, rate, gain)
    channel.start()
    return rate


class SoapySource(Source):
    """Numbers samples by the device's time stamps, so that an overflow shows as a gap."""

    paced = True

    def __init__(self, address: str, settings: Settings) -> None:
        super().__init__()
        self.arguments, self.number, antenna = _parse(address)
        self.antennas = settings.antennas
        self._channel = Channel(self.arguments, api.RX, self.number, self.antennas)
        try:
            if not self._channel.exists:
                last = self.number + self.antennas - 1
                need = f", which {self.antennas} antennas need" if self.antennas > 1 else ""
                raise InputError(f"{self._channel.name} has no receive channel {last}{need}")
            self._rate = _start(self._channel, antenna, settings.rx_gain_db, settings)
        except BaseException:
            self._channel.close()
            raise
        as_asked = math.isclose(self._rate, settings.sample_rate_hz, rel_tol=_SAME_RATE)
        self.sample_rate_hz = settings.sample_rate_hz if as_asked else self._rate
        # A read waits until it is full, and that wait comes out of the turnaround.
        self._read_samples = min(_MAX_READ_SAMPLES, settings.turnaround_samples // 4 + 1)
        self._broken = False
        self.anchor: tuple[int, int] | None = None  # a recent sample, and its time in ns

    def read(self, timeout_s: float) -> Chunk | None:
        deadline = time.monotonic() + timeout_s
        buffer = np.empty((self.antennas, self._read_samples), np.complex64)
        while True:
            wait_s = min(_STEP_S, max(0, deadline - time.monotonic()))
            count, time_ns = self._channel.read(buffer, wait_s)
            if count > 0:
                samples = first_antennas(buffer.T[:count], self.antennas)
                return self._place(np.ascontiguousarray(samples), time_ns)
            if count in (api.OVERFLOW, api.CORRUPTION):
                self.faults.overflows += count == api.OVERFLOW
                self.faults.bad_messages += count == api.CORRUPTION
                self._broken = True
            elif count not in (0, api.TIMEOUT):
                raise self._channel.failure(count)
            if time.monotonic() >= deadline:
                return None

    def close(self) -> None:
        self._channel.close()

    def _place(self, samples: Samples, time_ns: int | None) -> Chunk:
        if time_ns is not None and self.anchor:
            sample, then_ns = self.anchor
            jump = sample + round((time_ns - then_ns) * 1e-9 * self._rate) - self._position
            self._broken = jump != 0
            self.faults.lost_samples += max(0, jump)
            self._position += max(0, jump)  # backward, somebody has set the device's clock
        if time_ns is not None:
            self.anchor = (self._position, time_ns)
        self.faults.gaps += self._broken
        self._broken = False
        chunk = Chunk(self._position, samples)
        self._position = chunk.end
        return chunk


class _Writer:
    """What timed and untimed sinks share: level, partial writes, and the device's complaints."""

    def __init__(self, channel: Channel, rate: float, settings: Settings) -> None:
        self.channel = channel
        self.rate = rate
        self._limiter = Limiter(settings.full_scale, channel.name)
        self._patience_s = _PATIENCE_S + settings.turnaround_ms * 1e-3

    def send(self, samples: Samples, time_ns: int | None, flags: int = 0) -> int:
        """Returns how many writes, this or earlier ones, turn out to have missed their time."""
        samples = self._limiter(samples)
        sent = late = 0
        deadline = time.monotonic() + self._patience_s
        while sent < len(samples):
            stamp = None if time_ns is None else time_ns + round(sent * 1e9 / self.rate)
            count = self.channel.write(samples[sent:], stamp, flags, _STEP_S)
            if count > 0:
                sent += count
                deadline = time.monotonic() + self._patience_s
            elif count == api.TIME_ERROR:
                late += 1
                break
            elif count == api.UNDERFLOW:
                late += 1
            elif count not in (0, api.TIMEOUT):
                raise self.channel.failure(count)
            if time.monotonic() > deadline:
                raise RunError(f"{self.channel.name} took no sample for {self._patience_s:.0f} s")
        return late + self.complaints()

    def complaints(self) -> int:
        late = 0
        for _ in range(1000):  # bounded, since some drivers have the same news for ever
            status = self.channel.status()
            if status not in (0, api.TIME_ERROR, api.UNDERFLOW):
                break
            late += status != 0
        return late

    def end_burst(self, time_ns: int | None) -> int:
        # Some drivers ignore a flag that comes with no sample.
        return self.send(np.zeros(1, np.complex64), time_ns, api.END_BURST)


class TimedSoapySink(Sink):
    """Stamps each chunk with its time on the device's clock."""

    def __init__(self, writer: _Writer, source: SoapySource | None) -> None:
        super().__init__()
        self._writer = writer
        self._source = source
        self._anchor: tuple[int, int] | None = None
        self._end: int | None = None  # of the last chunk

    def write(self, chunk: Chunk) -> None:
        if not len(chunk.samples):
            return
        if self._end is not None and chunk.start < self._end:
            self.faults.late_writes += 1
            return
        if self._end not in (None, chunk.start):
            self._end_burst()
        self.faults.late_writes += self._writer.send(chunk.samples, self._time_ns(chunk.start))
        self._end = chunk.end

    def close(self) -> None:
        with closing(self._writer.channel) as channel:
            if self._end is not None and not channel.closed:
                with suppress(RunError):  # a failed device has said so already
                    self._end_burst()
                    # Stopping the stream would discard what the device has yet to send.
                    left_s = (self._time_ns(self._end) - (channel.time_ns() or 0)) * 1e-9
                    time.sleep(min(max(0, left_s), 1))
                    self.faults.late_writes += self._writer.complaints()

    def _end_burst(self) -> None:
        self.faults.late_writes += self._writer.end_burst(self._time_ns(self._end or 0))

    def _time_ns(self, sample: int) -> int:
        self._anchor = (self._source and self._source.anchor) or self._anchor
        if not self._anchor:
            now_ns = self._writer.channel.time_ns() or 0
            self._anchor = (sample, now_ns + round(START_DELAY_S * 1e9))
        known, known_ns = self._anchor
        return known_ns + round((sample - known) * 1e9 / self._writer.rate)


class UntimedSoapySink(UntimedSink):
    """For a device with no clock, such as a HackRF or a Pluto."""

    def __init__(self, writer: _Writer) -> None:
        super().__init__()
        self._writer = writer

    def _send(self, samples: Samples) -> None:
        self.faults.late_writes += self._writer.send(samples, None)

    def close(self) -> None:
        with closing(self._writer.channel) as channel:
            if self._position and not channel.closed:
                with suppress(RunError):
                    self.faults.late_writes += self._writer.end_burst(None)


def open_soapy_sink(address: str, settings: Settings, source: Source | None = None) -> Sink:
    """Where `source` is the same device, the two count samples by one clock."""
    arguments, number, antenna = _parse(address)
    same = source if isinstance(source, SoapySource) and source.arguments == arguments else None
    if sink := _open_sink(Channel(arguments, api.TX, number), antenna, settings, same):
        return sink
    raise InputError(f"soapy:{arguments} has no transmit channel {number}")


def sink_beside(source: SoapySource, settings: Settings) -> Sink | None:
    """The transmit side of the source's own channel, unless the device only receives."""
    return _open_sink(Channel(source.arguments, api.TX, source.number), "", settings, source)


def _open_sink(
    channel: Channel, antenna: str, settings: Settings, source: SoapySource | None
) -> Sink | None:
    if not channel.exists:
        channel.close()
        return None
    try:
        if not settings.frequency_hz:
            raise InputError(f"give --frequency before transmitting on {channel.name}")
        rate = _start(channel, antenna, settings.tx_gain_db, settings)
        if not math.isclose(rate, settings.sample_rate_hz, rel_tol=_SAME_RATE):
            raise InputError(
                f"{channel.name} cannot transmit at {settings.sample_rate_hz:.10g} samples a "
                f"second: try --sample-rate {rate:.10g}"
            )
        writer = _Writer(channel, rate, settings)
        if channel.time_ns() is not None:
            return TimedSoapySink(writer, source)
        log.warning("%s has no clock: bursts go out as soon as they can", channel.name)
        return UntimedSoapySink(writer)
    except BaseException:
        channel.close()
        raise
