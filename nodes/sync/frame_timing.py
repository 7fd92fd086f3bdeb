"""A node's estimate of the relay's frames, clock and carrier, from the downlink bursts."""

from ...proto.slots import Slots

LOCK_BURSTS = 8  # enough to know the clock offset to a few ppm before sending
HOLDOVER_FRAMES = 64  # how long to go on sending through a fade

# The filter is a least-squares line through the bursts so far, until it remembers this many.
_MEMORY_BURSTS = 48
_JUMP_SYMBOLS = 1.0
_MAX_CLOCK_OFFSET = 500e-6

_ECHO_SYMBOLS = 12.0  # a jump up to this may be another path becoming the strongest
_ECHO_MEMORY_BURSTS = 256  # the memory for so long after one, as fading shifts each path's peak too
_BRIEF_ECHOES = 4  # in a row; after more, the line may be wrong
_EARLIER_BURSTS = 3  # in a row, after which an earlier path is the one followed
_PULL_SYMBOLS = 1e-4  # towards a later path, times the bursts in a row that it has had
_SLOPE_SYMBOLS = 3.0  # a frame; over n^1.5, how wrong fading leaves the slope of n bursts


class FrameTiming:
    """An alpha-beta filter on the arrival times of the relay's bursts, on the node's own clock.

    Frames are numbered from the first burst heard. The numbers only ever rise. The bursts' times
    are those of the strongest path, which fading changes. The filter keeps to the leading one.
    """

    def __init__(
        self, slots: Slots, sample: float, carrier_hz: float, lock_bursts: int = LOCK_BURSTS
    ) -> None:
        self._slots, self._lock_bursts = slots, lock_bursts
        self.frame = 0  # of the last burst
        self.carrier_hz = carrier_hz
        self._start(sample)

    def observe(self, sample: float, carrier_hz: float) -> None:
        """Takes in a downlink burst that decoded."""
        frames = max(1, round((sample - self._sample) / self.period_samples))
        self._sample, self.frame = self.sample_at(self.frame + frames), self.frame + frames
        error = sample - self._sample
        symbols, allowed = abs(error) / self._slots.samples_per_symbol, _JUMP_SYMBOLS
        if self._bursts == 1:  # nothing is known of the clock yet
            allowed += _MAX_CLOCK_OFFSET * frames * self._slots.frame_symbols
        patient = self.locked or (self._bursts > 1 and self._echoes < _BRIEF_ECHOES)
        if frames <= HOLDOVER_FRAMES and symbols <= allowed:
            self._fit(error)
        elif frames <= HOLDOVER_FRAMES and symbols < _ECHO_SYMBOLS and patient:
            self._pass_echo(error)
        else:  # after a restart of the relay or a break in the stream, the old line says nothing
            self._start(sample)
        self.carrier_hz += (carrier_hz - self.carrier_hz) / min(self._bursts, _MEMORY_BURSTS)

    def _start(self, sample: float) -> None:
        self._sample, self._bursts, self._fitted_frame = sample, 1, self.frame
        self.period_samples = self._slots.frame_samples
        self._echoes = self._earlier = 0  # bursts in a row on any other path, and on an earlier one
        self._echoed_until = 0  # frame

    def _fit(self, error: float) -> None:
        memory = _ECHO_MEMORY_BURSTS if self.frame < self._echoed_until else _MEMORY_BURSTS
        self._bursts = n = min(self._bursts + 1, memory)
        self._sample += 2 * (2 * n - 1) / (n * (n + 1)) * error
        self.period_samples += 6 / (n * (n + 1)) * error / (self.frame - self._fitted_frame)
        self._fitted_frame, self._echoes, self._earlier = self.frame, 0, 0

    def _pass_echo(self, error: float) -> None:
        """A later path wins in the end, in case the leading one has gone for good."""
        self._echoes, self._earlier = self._echoes + 1, self._earlier + 1 if error < 0 else 0
        self._echoed_until = self.frame + _ECHO_MEMORY_BURSTS
        if self._earlier >= _EARLIER_BURSTS and self.locked:
            self._sample, self._echoes, self._earlier = self._sample + error, 0, 0
        elif error > 0 and self._echoes > _BRIEF_ECHOES:
            # Or it is the same path and the slope is wrong, as that of a short line may be.
            pull = _PULL_SYMBOLS * self._echoes + _SLOPE_SYMBOLS / self._bursts**1.5
            self._sample += min(pull * self._slots.samples_per_symbol, error)

    @property
    def locked(self) -> bool:
        return self._bursts >= self._lock_bursts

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
