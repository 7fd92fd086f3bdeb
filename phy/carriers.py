"""What earlier bursts taught about each station's carrier."""

from collections.abc import Sequence

from ..proto.stream import Station

_SAME_CARRIER = 1.5e-4  # cycles a symbol; a bigger change is a jump, not noise
_AVERAGED = 10  # bursts
_PATIENCE = 3  # lost bursts in a row before the memory is doubted


class Carriers:
    """A running mean of each carrier, in cycles a symbol. It starts at zero, and in doubt."""

    def __init__(self, stations: Sequence[Station]) -> None:
        self._means = dict.fromkeys(stations, 0.0)
        self._counts = dict.fromkeys(stations, 0)
        self._losses = dict.fromkeys(stations, _PATIENCE)

    @property
    def frequencies(self) -> list[float]:
        return list(self._means.values())

    def trusted(self, station: Station) -> bool:
        return self._losses[station] < _PATIENCE

    def learn(self, station: Station, frequency: float) -> None:
        """From a burst in which this station's part decoded."""
        change = frequency - self._means[station]
        count = self._counts[station] + 1 if abs(change) < _SAME_CARRIER else 1
        self._counts[station], self._losses[station] = count, 0
        self._means[station] += change / min(count, _AVERAGED)
        for other in self._means:
            if not self._counts[other]:  # never heard: most of an offset is the receiver's own
                self._means[other] = frequency

    def lose(self, station: Station) -> None:
        """After a burst in which it did not."""
        self._losses[station] += 1
