"""Transmits through SoapySDR."""

import logging
import math
import time
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from ...proto.errors import InputError, RunError
from ...proto.settings import Settings
from ...proto.stream import Chunk, Samples
from ..interface import Faults, Sink, Source
from ..level import Limiter
from ..untimed import UntimedSink
from .device import PATIENCE_S, STEP_S, Channel
from .library import CORRUPTION, END_BURST, TIME_ERROR, TIMEOUT, TX, UNDERFLOW
from .source import SoapySource
from .tuning import Address, check_stream_arguments, same_rate, set_up_stream, tune

log = logging.getLogger(__name__)

_CEILING = 2047 / 2048  # a bladeRF turns +1 into -1
_LEAST_TURNAROUND = 1.25  # times what the buffers hold back; the rest is for the station's work
_AMPLE_TURNAROUND = 1.5
_DRAIN_MARGIN_S = 0.02


class _Writer:
    """What timed and untimed sinks share: level, partial writes, and the device's complaints."""

    def __init__(self, channel: Channel, settings: Settings, faults: Faults) -> None:
        self._channel, self._faults, self._rate = channel, faults, settings.sample_rate_hz
        self._limiter = Limiter(settings.full_scale, channel.name, _CEILING)
        self._patience_s = PATIENCE_S + settings.turnaround_ms * 1e-3

    def send(self, samples: Samples, time_ns: int | None, flags: int = 0) -> None:
        if not self._channel.active:
            self._channel.activate()
            self._news()  # of underflows while there was nothing to send
        samples = self._limiter(samples)
        sent, news = 0, set[int]()
        deadline = time.monotonic() + self._patience_s
        while sent < len(samples) and TIME_ERROR not in news:
            stamp = None if time_ns is None else time_ns + round(sent * 1e9 / self._rate)
            count = self._channel.write(samples[sent:], stamp, flags, STEP_S)
            if count > 0:
                sent += count
                deadline = time.monotonic() + self._patience_s
            elif count in (0, TIMEOUT, TIME_ERROR, UNDERFLOW):
                news.add(count)
            else:
                raise self._channel.failure(count)
            if time.monotonic() > deadline:
                raise RunError(f"{self._channel.name} took no sample for {self._patience_s:.0f} s")
        self._count(news | self._news())

    def drain(self, left_s: float) -> None:
        """Waits for what the device has yet to send, which stopping the stream would discard."""
        time.sleep(min(max(0, left_s) + _DRAIN_MARGIN_S, self._patience_s))
        self._count(self._news() - {UNDERFLOW})

    def _count(self, news: set[int]) -> None:
        # Once, since a driver may complain of each packet.
        self._faults.late_writes += bool(news & {TIME_ERROR, UNDERFLOW})
        self._faults.bad_messages += CORRUPTION in news

    def _news(self) -> set[int]:
        news = set[int]()
        for _ in range(1000):  # bounded, since some drivers have the same news for ever
            status = self._channel.status()
            if status not in (0, TIME_ERROR, UNDERFLOW, CORRUPTION):
                break
            news.add(status)
        return news


class TimedSoapySink(Sink):
    """Stamps each chunk with its time on the clock that it shares with `source`."""

    def __init__(self, channel: Channel, settings: Settings, source: SoapySource) -> None:
        super().__init__()
        self._channel, self._source = channel, source
        self._writer = _Writer(channel, settings, self.faults)
        self._in_burst = False

    def write(self, chunk: Chunk) -> None:
        if not len(chunk.samples):
            return
        if chunk.start < self._position or self._would_go_late(chunk):
            self.faults.late_writes += 1
            return
        if chunk.start > self._position:
            self._end_burst()  # in the middle of one, a USRP ignores the stamps
        self._writer.send(chunk.samples, self._source.time_ns(chunk.start))
        self._position, self._in_burst = chunk.end, True

    def close(self) -> None:
        with closing(self._channel), suppress(RunError):  # a failed device has said so already
            if self._channel.active:
                self._end_burst()
                self._writer.drain(self._seconds_to(self._position))

    def _would_go_late(self, chunk: Chunk) -> bool:
        """Samples sent late would make all that follow late. They leave a buffer at a time."""
        held_from = chunk.start - self._channel.buffer_samples
        return self._channel.quirks.sends_late and self._seconds_to(held_from) < 0

    def _seconds_to(self, sample: int) -> float:
        return (self._source.time_ns(sample) - (self._channel.time_ns() or 0)) * 1e-9

    def _end_burst(self) -> None:
        if self._in_burst:
            # Some drivers ignore a flag that comes with no sample.
            zero = np.zeros(1, np.complex64)
            self._writer.send(zero, self._source.time_ns(self._position), END_BURST)
        self._in_burst = False


class UntimedSoapySink(UntimedSink):
    """One unbroken stream, for a transmitter that shares no clock with a receiver.

    It writes whole buffers. The drivers send no less, and a HackRF drops a part left at the end.
    """

    def __init__(self, channel: Channel, settings: Settings, answers_live_source: bool) -> None:
        super().__init__()
        self._channel, self._rate = channel, settings.sample_rate_hz
        self._writer = _Writer(channel, settings, self.faults)
        self._in_flight = channel.quirks.buffers_in_flight * channel.buffer_samples
        self._turnaround = settings.turnaround_samples if answers_live_source else None
        self._buffer, self._held = np.zeros(channel.buffer_samples, np.complex64), 0
        self._done_s = 0.0  # when the device can have sent all that it was given

    def write(self, chunk: Chunk) -> None:
        if not len(chunk.samples):
            return
        if self._turnaround is not None and chunk.start > self._position:
            # At the start and after a gap, part of the silence has passed already, or is in flight.
            # Sending that too would add to the latency for good.
            passed = chunk.end - self._turnaround + self._in_flight
            self._position = max(self._position, min(passed, chunk.start))
        super().write(chunk)

    def _send(self, samples: Samples) -> None:
        while len(samples):
            count = min(len(samples), len(self._buffer) - self._held)
            self._buffer[self._held : self._held + count] = samples[:count]
            samples, self._held = samples[count:], self._held + count
            if self._held == len(self._buffer):
                self._flush()

    def _flush(self, flags: int = 0) -> None:
        self._buffer[self._held :], self._held = 0, 0
        self._writer.send(self._buffer, None, flags)
        earliest_s = time.monotonic() + self._in_flight / self._rate
        self._done_s = max(self._done_s, earliest_s) + len(self._buffer) / self._rate

    def close(self) -> None:
        with closing(self._channel), suppress(RunError):
            if self._position:
                self._flush(END_BURST)
                self._writer.drain(self._done_s - time.monotonic())


def open_soapy_sink(address: str, settings: Settings, source: Source | None = None) -> Sink:
    """`source` is the stream that it answers, if any."""
    parsed = Address.parse(address)
    if sink := _open_sink(parsed, settings, source):
        return sink
    raise InputError(f"soapy:{parsed.arguments} has no transmit channel {parsed.channel}")


def sink_beside(source: SoapySource, settings: Settings) -> Sink | None:
    """The transmit side of the source's own channel, unless the device only receives."""
    address = replace(source.address, antenna="", clock="", time="", stream={})
    return _open_sink(address, settings, source)


def _open_sink(address: Address, settings: Settings, source: Source | None) -> Sink | None:
    channel = Channel(address.arguments, TX, address.channel)
    if not channel.exists:
        channel.close()
        return None
    receiver = source if isinstance(source, SoapySource) else None
    shared = receiver if receiver and receiver.channel.device == channel.device else None
    live = bool(source and source.paced)
    try:
        _tune_transmitter(channel, address, settings, shared)
        set_up_stream(channel, address, settings.turnaround_samples if live else 0)
        if live:
            _fit_turnaround(channel, receiver, settings)
    except BaseException:
        channel.close()
        raise
    if shared and channel.time_ns() is not None:
        return TimedSoapySink(channel, settings, shared)
    if live and not shared:
        log.info("%s has its own oscillator: match the receiver's to it, with ppm", channel.name)
    return UntimedSoapySink(channel, settings, live)


def _tune_transmitter(
    channel: Channel, address: Address, settings: Settings, shared: SoapySource | None
) -> None:
    """`shared` is the receiver, where that is the same device."""
    if shared and not channel.get("getFullDuplex"):
        raise InputError(
            f"{channel.name} is half duplex, and a station hears while it sends: "
            "give --radio and --tx a device each"
        )
    if not settings.frequency_hz:
        raise InputError(f"give --frequency before transmitting on {channel.name}")
    rate = tune(channel, address, settings)
    check_stream_arguments(channel, address)
    if not same_rate(rate, settings.sample_rate_hz):
        raise InputError(
            f"{channel.name} cannot transmit at {settings.sample_rate_hz:.10g} samples a "
            f"second: try --sample-rate {rate:.10g}"
        )
    if shared and shared.address.antenna == "TX/RX" and shared.address.channel == address.channel:
        raise InputError(f"{channel.name} cannot hear on TX/RX while it sends: use antenna=RX2")
    if shared and not same_rate(moved := shared.channel.get("getSampleRate"), shared.rate):
        raise InputError(
            f"{channel.name} cannot run at {rate:.10g} samples a second both ways: "
            f"its receiver moved to {moved:.10g}"
        )


def _fit_turnaround(channel: Channel, receiver: SoapySource | None, settings: Settings) -> None:
    """A sample waits until its buffer is full, on the way in and again on the way out."""
    held = max(1, channel.quirks.buffers_in_flight) * channel.buffer_samples
    buffers = f"{channel.buffer_samples:,} samples out"
    if receiver:
        if receiver.channel.quirks.bufflen:
            # A stall that runs the transmitter dry then overflows the receiver too. The backlog
            # is dropped, where it would otherwise go out late and stay as latency.
            slack = max(settings.turnaround_samples - held, 1)
            set_up_stream(receiver.channel, receiver.address, slack)
        held += receiver.channel.buffer_samples
        buffers = f"{receiver.channel.buffer_samples:,} samples in, {buffers}"
    held_ms = 1e3 * held / settings.sample_rate_hz
    if settings.turnaround_ms < _LEAST_TURNAROUND * held_ms:
        raise InputError(
            f"{channel.name} cannot answer in {settings.turnaround_ms:g} ms, as buffers of "
            f"{buffers} hold {held_ms:.3g} ms back: give every station "
            f"--turnaround {math.ceil(_AMPLE_TURNAROUND * held_ms)}"
        )
    log.info("%s: buffers of %s", channel.name, buffers)
