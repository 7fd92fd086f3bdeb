"""How much earlier than the downlink's timing a node sends, so as to arrive in the uplink slot."""

from collections import OrderedDict

from ...proto.control import Report
from ...proto.events import Moved
from ...proto.slots import MAX_LATENCY_FRAMES, Slots
from ...proto.stream import Node

# So far from its latency, a node's blanking still leaves the downlink whole, in the shortest guard.
_LEEWAY_SYMBOLS = 48
_PAUSE_FRAMES = 12  # enough for the relay to measure the other node


class TimingAdvance:
    """Follows the relay's reports. Frames are as `FrameTiming` has them.

    A node that hears itself would be deaf to a downlink that it sent over. So it keeps its advance
    near its radio's latency, whatever the relay asks.
    """

    def __init__(self, node: Node, slots: Slots, turnaround_frames: int) -> None:
        self._slots = slots
        self._longest_echo_frames = 2 * turnaround_frames + MAX_LATENCY_FRAMES
        # Different for the two nodes, so that their searches do not stay in step.
        self._patience = self._longest_echo_frames + {"A": 80, "B": 16}[node]
        self._unanswered = self._alone = 0  # bursts with no word of us, and of the other node
        self._sent: OrderedDict[int, int] = OrderedDict()  # frame by tag
        # From a frame's burst to its block on the downlink. The radios' latency is within that.
        self._echo_frames = self._longest_echo_frames
        self._last_sent_frame = 0
        self._moved_frame: int | None = None
        self._latency: float | None = None
        self.symbols = 0.0

    def calibrate(self, latency_symbols: float | None) -> None:
        """Takes the radio's latency, or None if the node does not hear itself."""
        self._latency = latency_symbols
        if latency_symbols is not None and not self._allows(self.symbols):
            self._move(round(latency_symbols - self.symbols), searching=False)

    def sent(self, frame: int, tag: int) -> Moved | None:
        """Notes a burst. After too many that the relay did not notice, tries another time.

        A preamble that falls in the other node's data is not found. Half a frame on, it is clear.
        """
        self._last_sent_frame = self._sent[tag] = frame
        if len(self._sent) > self._longest_echo_frames:
            self._sent.popitem(last=False)
        self._unanswered += 1
        self._alone = self._alone % self._longest_echo_frames + 1
        if self._unanswered < self._patience:
            return None
        self._unanswered = 0
        return self._move(self._slots.slot_symbols, searching=True)

    def pauses(self, frame: int) -> bool:
        """Whether to leave `frame` empty, in case our bursts hide the other node's preamble.

        That node may have nowhere else to go, as a relay that hears itself is deaf half the time.
        """
        is_due = self._alone == self._longest_echo_frames
        return is_due and frame <= self._last_sent_frame + _PAUSE_FRAMES

    def heard_peer(self) -> None:
        """Notes that the relay has heard the other node."""
        self._alone = 0

    def echoed(self, frame: int, tag: int) -> None:
        """Notes that the downlink burst of `frame` held our block `tag`."""
        if tag in self._sent:
            self._echo_frames = frame - self._sent[tag]
            self._unanswered = 0

    def reported(self, frame: int, report: Report) -> Moved | None:
        """Acts on the report heard in `frame`, unless it may date from before our last move."""
        self._unanswered = 0
        earliest = frame - report.age_frames - self._echo_frames
        is_stale = self._moved_frame is not None and earliest <= self._moved_frame
        if is_stale or not report.late_symbols:
            return None
        return self._move(report.late_symbols, searching=False)

    def drop_fraction(self) -> Moved | None:
        fraction = self.symbols - round(self.symbols)
        return self._move(-fraction, searching=False) if fraction else None

    def _allows(self, symbols: float) -> bool:
        latency = self._latency
        return latency is None or abs(self._slots.wrap(symbols - latency)) <= _LEEWAY_SYMBOLS

    def _move(self, symbols: float, *, searching: bool) -> Moved | None:
        if not self._allows(self.symbols + symbols):
            return None
        self.symbols = self._slots.wrap(self.symbols + symbols)
        self._moved_frame = self._last_sent_frame
        return Moved(symbols, searching)
