"""Tells a relay with another waveform from a weak one, until a node has decoded a burst."""

from collections import deque
from contextlib import suppress
from typing import get_args

from ..phy.burst import Burst
from ..phy.receiver import Receiver
from ..proto.errors import InputError, RunError
from ..proto.settings import Settings
from ..proto.stream import Chunk

_PROFILES = [
    name for name in get_args(Settings.model_fields["profile"].annotation) if name != "auto"
]
_SHARED = {"symbol_rate_hz", "sample_rate_hz", "swap_iq"}
_KEPT_SYMBOLS = 26_000  # so that a whole burst of any profile is among them
_FIRST_TRIAL_BURSTS = 16
_READABLE_DB, _UNREADABLE_BURSTS = 6.0, 256


def profile_error(relay: str, node: str) -> RunError:
    return RunError(
        f"the relay uses --profile {relay}, and this node {node}: give every station the same"
    )


class MismatchWatch:
    """The level alone cannot tell: QPSK that is read as BPSK never measures above 0 dB.

    So a node that was given a profile tries the others on what it has heard, ever more seldom.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._recent: deque[Chunk] = deque()
        self._failed = self._strong = 0
        self._next_trial = _FIRST_TRIAL_BURSTS

    def check(self, heard: Chunk, failed: list[Burst]) -> None:
        """Takes a chunk and the bursts that it completed. May raise `RunError`."""
        own = self._settings.profile
        for burst in failed:
            if not (burst.form and own == "auto"):  # a good header shows that it is our waveform
                self._failed += 1
                self._strong += burst.arrivals["R"].esn0_db > _READABLE_DB
        if own != "default":
            self._keep(heard)
            if self._failed >= self._next_trial:
                self._next_trial = 4 * self._failed
                if fits := [(max(levels), n) for n in _PROFILES if (levels := self._levels(n))]:
                    raise profile_error(max(fits)[1], own)
        if self._strong >= _UNREADABLE_BURSTS:
            raise RunError(
                f"none of {self._strong} strong bursts from the relay has decoded with profile "
                f"{own}: give every station the same --profile and waveform"
            )

    def _keep(self, heard: Chunk) -> None:
        self._recent.append(heard)
        oldest = heard.end - _KEPT_SYMBOLS * self._settings.samples_per_symbol
        while self._recent[0].end < oldest:
            self._recent.popleft()

    def _levels(self, profile: str) -> list[float]:
        """The Es/N0 in dB of each recent burst that decodes with `profile`, and not with ours."""
        own = self._settings
        with suppress(InputError):  # its pulse is too wide for this sample rate
            other = Settings(**own.model_dump(include=_SHARED) | {"profile": profile})
            if (other.code, other.modulation) != (own.code, own.modulation):
                receiver = Receiver(other, "downlink")
                receiver.shed_load = True
                bursts = [burst for chunk in self._recent for burst in receiver.feed(chunk)]
                return [each.arrivals["R"].esn0_db for each in bursts if each.ok and not each.form]
        return []
