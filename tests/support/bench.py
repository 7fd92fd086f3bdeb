"""Benches on which every radio hears itself and both others, and has a latency of its own."""

from typing import NamedTuple


class Bench(NamedTuple):
    leakage_db: float
    crosstalk_db: float
    latencies_ms: dict  # by station: sending, and receiving

    def loop_ms(self, station):
        return sum(self.latencies_ms.get(station, ()))

    @property
    def settings(self):
        """The emulator's."""
        names = {"A": "a", "B": "b", "R": "relay"}
        return {"esn0_db": 15, "leakage_db": self.leakage_db, "crosstalk_db": self.crosstalk_db} | {
            f"{way}_latency_{names[station]}_ms": ms
            for station, both in self.latencies_ms.items()
            for way, ms in zip(("tx", "rx"), both, strict=True)
        }


CASES = {
    "late node": Bench(30, 0, {"A": (0.3, 0.25)}),  # 600 and 500 samples
    "late relay": Bench(10, 0, {"R": (0.5, 0)}),  # 1000 samples
    "loud leakage": Bench(60, 0, {}),
    "long latencies": Bench(30, 10, {"A": (30, 28.3), "B": (5, 9.1), "R": (21.7, 30)}),
}
