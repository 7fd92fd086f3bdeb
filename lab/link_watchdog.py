"""Gives up a run whose link is too poor, and says where its bursts are lost."""

import math
from collections import deque
from copy import deepcopy

from ..channel.scoring import PacketErrors
from ..proto.events import TOTALS_FRAMES
from ..proto.ladder import frame_slots
from ..proto.settings import Settings

# A link is too poor when it has carried under this share of one node's capacity for this long.
POOR_SHARE = 0.01
POOR_FRAMES = 1024
_POOR_TURNAROUNDS = 128
_POOR_LONG_FRAMES = 256  # of air interface 2, whose nodes lock and align in many of those
_RECEIVERS = {"uplink": "the relay", "downlink_a": "node A", "downlink_b": "node B"}


class LinkWatchdog:
    def __init__(self, settings: Settings, frame_samples: float, body_bytes: int) -> None:
        turnaround_frames = settings.turnaround_samples / frame_samples
        frames = max(POOR_FRAMES, _POOR_TURNAROUNDS * turnaround_frames)
        if settings.profile == "auto":
            long_frame = frame_slots(settings.block_bytes, settings.samples_per_symbol)
            frames = max(frames, _POOR_LONG_FRAMES * long_frame.frame_samples / frame_samples)
        rounds = math.ceil(frames / TOTALS_FRAMES)
        self._history = deque([(0, PacketErrors())], rounds + 1)
        self._poor_bytes = POOR_SHARE * rounds * TOTALS_FRAMES * body_bytes
        self._seconds = rounds * TOTALS_FRAMES * frame_samples / settings.sample_rate_hz
        self._esn0_db, self._hashing_slots = settings.esn0_db, 0

    def failure(self, carried_bytes: int, hashing_slots: int, tally: PacketErrors) -> str | None:
        """Takes the totals of both nodes every `TOTALS_FRAMES`. None while the link will do."""
        if hashing_slots > self._hashing_slots:  # the link may be idle through no fault of its own
            self._hashing_slots = hashing_slots
            self._history.clear()
        self._history.append((carried_bytes, deepcopy(tally)))
        carried_before, tally_before = self._history[0]
        recent_bytes, recent = carried_bytes - carried_before, tally.since(tally_before)
        if len(self._history) != self._history.maxlen or recent_bytes >= self._poor_bytes:
            return None
        losses = [
            f"{receiver} lost {recent.errors[link]:,} of {recent.packets[link]:,} bursts"
            for link, receiver in _RECEIVERS.items()
            if recent.errors[link]
        ]
        if not recent.packets["uplink"]:
            losses.append("no node could find the relay's slots to send in")
        return (
            f"the link is too poor at Es/N0 {self._esn0_db:g} dB: it carried "
            f"{recent_bytes:,} bytes in the last {self._seconds:.3g} emulated seconds"
            + "".join(f"; {loss}" for loss in losses)
        )
