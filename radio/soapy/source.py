"""Receives through SoapySDR."""

import time

import numpy as np

from ...proto.errors import InputError, RunError
from ...proto.settings import Settings
from ...proto.stream import Chunk, Samples, first_antennas
from ..interface import Source
from .device import PATIENCE_S, STEP_S, Channel
from .library import CORRUPTION, OVERFLOW, RX, TIMEOUT
from .tuning import Address, check_stream_arguments, same_rate, set_up_stream, tune

_MAX_READ_SAMPLES = 1 << 16
_RETRY_S = 1e-3


class SoapySource(Source):
    """Numbers samples by the device's time stamps, so that an overflow shows as a gap."""

    paced = True

    def __init__(self, address: str, settings: Settings) -> None:
        super().__init__()
        self.address, self.antennas = Address.parse(address), settings.antennas
        self.channel = Channel(self.address.arguments, RX, self.address.channel, self.antennas)
        try:
            if not self.channel.exists:
                last = self.address.channel + self.antennas - 1
                need = f", which {self.antennas} antennas need" if self.antennas > 1 else ""
                raise InputError(f"{self.channel.name} has no receive channel {last}{need}")
            self.rate = tune(self.channel, self.address, settings)
            check_stream_arguments(self.channel, self.address)
            set_up_stream(self.channel, self.address)
        except BaseException:
            self.channel.close()
            raise
        as_asked = same_rate(self.rate, settings.sample_rate_hz)
        self.sample_rate_hz = settings.sample_rate_hz if as_asked else self.rate
        self.centre_hz = settings.frequency_hz
        # A read waits until it is full, and that wait comes out of the turnaround.
        self._longest_read = min(_MAX_READ_SAMPLES, settings.turnaround_samples // 4 + 1)
        self._broken = self._stamps_count_bytes = False
        self._waited_s = 0.0  # since the last sample
        self._anchor: tuple[int, int] | None = None  # a recent sample, and its time in ns

    def read(self, timeout_s: float) -> Chunk | None:
        self.channel.activate()
        began = time.monotonic()
        buffer = np.empty((self.antennas, self._read_samples()), np.complex64)
        while True:
            wait_s = min(STEP_S, max(0, began + timeout_s - time.monotonic()))
            count, time_ns = self.channel.read(buffer, wait_s)
            if count > 0:
                self._waited_s = 0.0
                samples = first_antennas(buffer.T[:count], self.antennas)
                return self._place(np.ascontiguousarray(samples), time_ns)
            if count in (OVERFLOW, CORRUPTION):
                self.faults.overflows += count == OVERFLOW
                self.faults.bad_messages += count == CORRUPTION
                self._broken = True
            elif count in (0, TIMEOUT):
                time.sleep(_RETRY_S)  # a Pluto that has failed times out at once
            else:
                raise self.channel.failure(count)
            if time.monotonic() >= began + timeout_s:
                break
        # A process that was stopped in a read has not waited for the radio all that time.
        self._waited_s += min(time.monotonic() - began, timeout_s + STEP_S)
        if self._waited_s > PATIENCE_S:
            raise RunError(
                f"{self.channel.name} gave no sample for {PATIENCE_S:g} s: "
                "it is unplugged, or has refused its sample rate or clock"
            )
        return None

    def time_ns(self, sample: int) -> int:
        """When the device takes `sample`, on its own clock."""
        known, known_ns = self._anchor or (0, self.channel.time_ns() or 0)
        return known_ns + round((sample - known) * 1e9 / self.rate)

    def close(self) -> None:
        self.channel.close()

    def _read_samples(self) -> int:
        """Whole buffers where they are short, as the rest of one would be a read of its own."""
        buffer = self.channel.buffer_samples
        if buffer > 2 * self._longest_read:
            return self._longest_read
        return max(1, self._longest_read // buffer) * buffer

    def _place(self, samples: Samples, time_ns: int | None) -> Chunk:
        if time_ns is not None:
            if self._anchor:
                jump = round((time_ns - self.time_ns(self._position)) * 1e-9 * self.rate)
                if self.channel.quirks.host_stamps:
                    jump = self._host_jump(jump)
                self._broken = jump != 0
                self.faults.lost_samples += max(0, jump)
                self._position += max(0, jump)  # backward, somebody has set the device's clock
            self._anchor = (self._position, time_ns)
        self.faults.gaps += self._broken
        self._broken = False
        chunk = Chunk(self._position, samples)
        self._position = chunk.end
        return chunk

    def _host_jump(self, jump: int) -> int:
        """The samples lost, where a stamp may advance by two for each sample of the last buffer.

        Such a driver reports every loss that it counts, so a jump with no report gives it away.
        """
        if not self._broken:
            self._stamps_count_bytes |= jump > 0
            return 0
        return (jump - self.channel.buffer_samples) // 2 if self._stamps_count_bytes else jump
