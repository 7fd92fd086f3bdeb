"""The emulator's side of the protocol, in memory and on a pretend clock."""

from collections import defaultdict

import msgpack
import pytest

from apnc.channel.hub import GRACE_S, STALL_LIMIT_S, Hub
from apnc.proto import wire
from apnc.proto.settings import Settings

SETTINGS = Settings(seed=1, turnaround_ms=1)


class Bench:
    """A hub whose peers are named by bytes, and begin with their station's letter."""

    def __init__(self, **options):
        self.hub = Hub(SETTINGS, self._deliver, **options)
        self.inbox = defaultdict(list)
        self.gone = set()
        self._answered = defaultdict(int)

    def _deliver(self, peer, frames):
        self.inbox[peer].append(wire.decode(frames)[0])
        return peer not in self.gone

    def hello(self, peer, now=0.0, process=1, settings=SETTINGS):
        hello = wire.Hello(station=chr(peer[0]), process=process, profile=wire.profile(settings))
        self.hub.receive(peer, wire.encode(hello), now)
        return self.inbox[peer][-1]

    def heard(self, peer):
        return [header for header in self.inbox[peer] if isinstance(header, wire.Stretch)]

    def run(self, now, answering=(), turns=20):
        for _ in range(turns):
            self.hub.run(now)
            for peer in answering:
                for heard in self.heard(peer)[self._answered[peer] :]:
                    start = heard.start + SETTINGS.turnaround_samples
                    self.hub.receive(
                        peer, wire.encode(heard.model_copy(update={"start": start})), now
                    )
                    self._answered[peer] += 1


def everyone(**options):
    bench = Bench(**options)
    for peer in (b"A", b"B", b"R"):
        bench.hello(peer)
    return bench


@pytest.mark.parametrize("wait_for_all", [False, True])
def test_the_clock_waits_for_everyone_or_for_the_grace_time(wait_for_all):
    bench = Bench(wait_for_all=wait_for_all)
    bench.run(99)
    bench.hello(b"B", 100)
    bench.run(100 + GRACE_S - 0.1)
    assert not bench.heard(b"B")
    bench.run(100 + GRACE_S)
    assert bool(bench.heard(b"B")) != wait_for_all
    bench.hello(b"R", 200)
    bench.hello(b"A", 200)
    bench.run(200)
    assert bench.heard(b"B")[0].start == 0


def test_a_slow_reader_holds_everyone_up_until_the_stall_limit():
    bench = everyone()
    bench.run(0, [b"A", b"R"])
    bench.run(STALL_LIMIT_S - 1, [b"A", b"R"])
    assert bench.hub.stations == ("A", "B", "R")
    assert sum(heard.count for heard in bench.heard(b"A")) <= SETTINGS.turnaround_samples
    bench.run(STALL_LIMIT_S + 1, [b"A", b"R"])
    assert bench.hub.stations == ("A", "R")
    assert len(bench.heard(b"A")) > 10
    bench.run(STALL_LIMIT_S + 1, [b"B"], turns=1)
    assert (bench.hub.stale_messages, bench.hub.bad_messages) == (len(bench.heard(b"B")), 0)
    assert bench.hello(b"B", STALL_LIMIT_S + 1).start == bench.hub.emulator.now


def test_real_time_is_kept_and_not_made_up_after_a_hold_up():
    bench = everyone(realtime=True)
    peers, frame = [b"A", b"B", b"R"], bench.hub.emulator.frame_samples
    for milliseconds in range(51):
        bench.run(milliseconds / 1000, peers, turns=5)
    assert bench.hub.emulator.now == pytest.approx(100_000, abs=frame)
    assert bench.hub.behind_s == 0
    assert 0 < bench.hub.run(0.05) <= frame / 2e6
    bench.run(10.05, peers, turns=400)
    assert bench.hub.emulator.now == pytest.approx(300_000, abs=2 * frame)
    assert bench.hub.behind_s == pytest.approx(9.9, abs=0.001)


def test_a_repeated_hello_changes_nothing():
    bench = everyone()
    bench.run(0, [b"A", b"B", b"R"])
    assert bench.hello(b"A") == bench.inbox[b"A"][0]
    assert not bench.inbox[b"A"][0].realtime


def test_a_name_is_refused_only_while_another_process_lives_under_it():
    bench = everyone()
    assert bench.hello(b"A2", process=2) == wire.Refusal(
        reason="there is already a station A", final=False
    )
    assert isinstance(bench.hello(b"A reconnected", process=1), wire.Welcome)
    bench.gone.add(b"A reconnected")
    assert isinstance(bench.hello(b"A2", process=2), wire.Welcome)
    assert bench.hub.stations == ("A", "B", "R")


def test_every_setting_that_differs_is_named():
    bench = Bench()
    refusal = bench.hello(b"A", settings=SETTINGS.replace(rolloff=0.5, turnaround_ms=2, esn0_db=1))
    assert refusal.final
    assert refusal.reason == (
        "rolloff is 0.5 at the station, 1.0 at the emulator; "
        "turnaround_ms is 2.0 at the station, 1.0 at the emulator"
    )
    assert not bench.hub.stations


def test_bad_messages_are_counted_and_the_network_goes_on(caplog):
    bench = everyone()
    session = bench.inbox[b"A"][0].session
    for frames in [
        [b"junk"],
        wire.encode(wire.Beat()),
        wire.encode(wire.Stretch(session=session, start=0, count=1)),
        wire.encode(wire.Stretch(session=session, start=2**52, count=1)),
        [msgpack.packb({"version": 9})],
    ]:
        bench.hub.receive(b"A", frames, 0)
    assert "wire version is 9" in bench.inbox[b"A"][-1].reason
    bench.run(0, [b"A", b"B", b"R"])
    assert bench.hub.bad_messages == 5
    assert len(bench.heard(b"A")) == 20
    assert caplog.text.count("dropped") == 1


def test_a_station_whose_heartbeats_stop_is_dropped_and_one_that_never_had_any_is_kept():
    pinging = {1, 2}
    bench = Bench(pings=pinging.__contains__)
    for process, peer in enumerate((b"A", b"B", b"R"), 1):
        bench.hello(peer, process=process)
    pinging.remove(1)
    bench.run(1)
    assert bench.hub.stations == ("B", "R")
