"""A node's estimate of the relay's frames, clock and carrier, from the downlink bursts."""

from ...proto.slots import Slots

LOCK_BURSTS = 8  # enough to know the clock offset to a few ppm before sending
HOLDOVER_FRAMES = 64  # how long to go on sending through a fade

# The filter is a least-squares line through the bursts so far, until it remembers this many.
_MEMORY_BURSTS = 48
_JUMP_SYMBOLS = 1.0
_ECHO_SYMBOLS = 12.0  # a jump up to this may be another path becoming the strongest
_ECHO_BURSTS = 16  # in a row, after which that path is the one followed
_MAX_CLOCK_OFFSET = 500e-6


class FrameTiming:
    """An alpha-beta filter on the arrival times of the relay's bursts, on the node's own clock.

    Frames are numbered from the first burst heard. The numbers only ever rise. Once locked, the
    timing stays where it is when fading makes another path the strongest.
    """

    def __init__(self, slots: Slots, sample: float, carrier_hz: float) -> None:
        self._slots = slots
        self._bursts = 1
        self._path_delay, self._echoes = 0.0, 0  # of the path followed; bursts since it was heard
        self._sample = sample
        self.frame = 0  # of the last burst
        self.period_samples = slots.frame_samples
        self.carrier_hz = carrier_hz

    def observe(self, sample: float, carrier_hz: float) -> None:
        """Takes in a downlink burst that decoded."""
        sample -= self._path_delay
        frames = max(1, round((sample - self._sample) / self.period_samples))
        error = sample - self.sample_at(self.frame + frames)
        allowed = _JUMP_SYMBOLS * self._slots.samples_per_symbol
        if self._bursts == 1:  # nothing is known of the clock yet
            allowed += _MAX_CLOCK_OFFSET * frames * self._slots.frame_samples
        is_echo = allowed < abs(error) < _ECHO_SYMBOLS * self._slots.samples_per_symbol
        self._echoes = self._echoes + 1 if is_echo and self.locked else 0
        if self._echoes == _ECHO_BURSTS:
            self._path_delay, self._echoes = self._path_delay + error, 0
        if is_echo and self.locked:
            sample, error = sample - error, 0.0
        # After a restart of the relay or a break in the stream, the old line says nothing.
        broken = abs(error) > allowed or frames > HOLDOVER_FRAMES
        if broken:
            sample, self._path_delay = sample + self._path_delay, 0.0
        self._bursts = n = 1 if broken else min(self._bursts + 1, _MEMORY_BURSTS)
        alpha = 2 * (2 * n - 1) / (n * (n + 1))
        self._sample = sample - (1 - alpha) * error
        if n > 1:
            self.period_samples += 6 / (n * (n + 1)) * error / frames
        self.carrier_hz += (carrier_hz - self.carrier_hz) / n
        self.frame += frames

    @property
    def locked(self) -> bool:
        return self._bursts >= LOCK_BURSTS

    @property
    def clock_ppm(self) -> float:
        """How much faster than the node's clock the relay's runs."""
        return 1e6 * (self._slots.frame_samples / self.period_samples - 1)

    def sample_at(self, frame: float) -> float:
        """When the relay's burst of `frame` arrives. The uplink slot is half a frame on."""
        return self._sample + (frame - self.frame) * self.period_samples

    def frame_at(self, sample: float) -> float:
        """The inverse of `sample_at`."""
        return self.frame + (sample - self._sample) / self.period_samples
