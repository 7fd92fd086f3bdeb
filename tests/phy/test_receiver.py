"""The receiver as a stream: how samples arrive must not change what it finds."""

import numpy as np
import pytest

from apnc.phy.receiver import Receiver, SlottedReceiver
from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk
from support.uplink import receive, stream


def blocks(bursts):
    return [burst.block for burst in bursts if burst.ok]


def assert_same(bursts, expected):
    assert [(b.block, b.nodes) for b in bursts] == [(b.block, b.nodes) for b in expected]
    assert [b.tau for b in bursts] == pytest.approx([b.tau for b in expected], abs=0.005)
    assert [b.sample for b in bursts] == pytest.approx([b.sample for b in expected], abs=1)


@pytest.fixture(scope="module")
def signal():
    return stream(Settings(esn0_db=4), 12)


@pytest.mark.parametrize("rate", [2e6, 2.048e6])
@pytest.mark.parametrize("largest", [3, 700, 20_000])
def test_chunks_do_not_matter(rate, largest):
    settings = Settings(esn0_db=0.5, sample_rate_hz=rate, dc_offset=0.3)
    _, samples = stream(settings, 2 if largest < 10 else 12)
    cuts = np.cumsum(np.random.default_rng(1).integers(0, largest, len(samples)))
    pieces, whole = np.split(samples, cuts[cuts < len(samples)]), receive(samples, settings)
    receiver = Receiver(settings)
    fed = [burst for piece in pieces for burst in receiver.feed(piece)] + receiver.flush()
    assert len(blocks(whole)) >= 2
    assert_same(fed, whole)
    assert_same([burst for run in Receiver(settings).read(pieces) for burst in run], whole)


@pytest.mark.parametrize("scale", [1e-25, 3e-4, 32767, 1e25])
def test_scale_does_not_matter(scale):
    _, samples = stream(Settings(esn0_db=0.5), 12)
    assert_same(receive(samples * np.float32(scale)), receive(samples))


def test_a_burst_comes_out_soon_after_its_last_sample(signal):
    sent, samples = signal
    end = round(max(map(sent[0].sample, "AB"))) + 2 * 1075
    assert blocks(Receiver(Settings()).feed(samples[: end + 200])) == [sent[0].block]


@pytest.mark.parametrize("first", [0, 16])
def test_bursts_may_touch_each_other_and_the_ends(first):
    sent = [Block.from_node(node, tag + 1, bytes(56)) for tag, node in enumerate("ABBAA")]
    samples = np.zeros(2150 * 5 + 32, np.complex64)
    for n, block in enumerate(sent):
        samples[2150 * n :][:2182] += Transmitter(Settings(), block.nodes).burst(block) * 1j**n
    assert blocks(receive(samples[first : len(samples) - first])) == sent


@pytest.mark.parametrize("value", [np.nan, np.inf, 3e38, 1e25, 1e6])
def test_bad_samples_cost_only_the_burst_that_they_touch(signal, value):
    sent, samples = signal
    samples = samples.copy()
    samples[round(sent[5].sample("A")) + 1000 :][:3] = value
    found = blocks(receive(samples))
    assert [b for b in found if b != sent[5].block] == [s.block for s in sent if s is not sent[5]]


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize("missing", [101, 1400, 3000])
def test_later_bursts_decode_after_dropped_samples(signal, missing, told):
    sent, samples = signal
    cut, receiver = round(sent[3].sample("A")) + 600, Receiver(Settings())
    bursts = receiver.feed(samples[:cut])
    bursts += receiver.feed(Chunk(cut + missing * told, samples[cut + missing :]))
    bursts += receiver.flush()
    spoiled = {sent[3].block} | ({sent[4].block} if missing > 2000 else set())
    assert [b for b in blocks(bursts) if b not in spoiled] == [
        each.block for each in sent if each.block not in spoiled
    ]
    assert bursts[-1].arrivals["A"].sample == pytest.approx(
        sent[-1].sample("A") - missing * (not told), abs=1
    )


def test_a_stream_may_start_late(signal):
    sent, samples = signal
    bursts = receive(Chunk(10**12 + 1, samples))
    assert blocks(bursts) == [each.block for each in sent]
    assert bursts[0].arrivals["B"].sample - 10**12 - 1 == pytest.approx(sent[0].sample("B"), abs=1)


def test_swapped_i_and_q_are_noticed_or_can_be_named(signal):
    sent, samples = signal
    swapped, expected = 1j * samples.conj(), [each.block for each in sent]
    receiver = Receiver(Settings())
    assert receiver.iq_swapped is None
    assert blocks(receiver.feed(swapped) + receiver.flush()) == expected
    assert receiver.iq_swapped
    assert blocks(receive(swapped, Settings(swap_iq="yes"))) == expected
    assert blocks(receive(swapped, Settings(swap_iq="no"))) == []


@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_noise_silence_and_a_tone_give_nothing(link):
    noise = np.random.default_rng(1).normal(size=(1_000_000, 2)) @ [1, 1j]
    samples = np.concatenate([noise, np.zeros(9000), np.exp(0.3j * np.arange(9000))])
    receiver = Receiver(Settings(), link)
    assert receiver.feed(samples) + receiver.flush() == []


@pytest.mark.parametrize("path", [{}, {"iterations": 21}], ids=["fast", "full"])
@pytest.mark.parametrize(
    ("station", "link", "block", "good"),
    [
        ("R", "downlink", bytes(Block(0, 0, bytes(range(56)))), True),
        ("A", "uplink", bytes(Block(0, 0, bytes(range(56)))), False),  # a control block
        ("R", "downlink", bytes(64), False),
        ("A", "uplink", bytes(range(64)), False),  # a codeword whose CRC fails
    ],
)
def test_only_valid_blocks_are_good(station, link, block, good, path):
    receiver = Receiver(Settings(**path), link)
    bursts = receiver.feed(Transmitter(Settings(), station).burst(block)) + receiver.flush()
    assert [(burst.nodes, burst.ok) for burst in bursts] == [(station, good)]


@pytest.mark.parametrize(
    ("slots", "missed"),
    [
        ([0, 1, 2, 3, 4], []),  # back to back, which is not a station's pace
        ([0, 2, 4, 8, 10, 12], []),
        ([0, 2, 4, 5, 7, 9, 11], [3]),  # the grid moves, as when the relay restarts
    ],
)
def test_a_station_skips_only_the_slot_after_two_steady_bursts(slots, missed):
    transmitter, samples = Transmitter(Settings(), "R"), np.zeros(2304 * 14, np.complex64)
    sent = [Block.from_node("A", 1 + slot, bytes(56)) for slot in slots]
    for slot, block in zip(slots, sent, strict=True):
        samples[2304 * slot :][:2182] = transmitter.burst(block)
    receiver = SlottedReceiver(Settings(swap_iq="no"), "downlink")
    heard = [burst for piece in np.split(samples, 32) for burst in receiver.feed(piece)]
    assert blocks(heard) == [block for n, block in enumerate(sent) if n not in missed]


@pytest.mark.parametrize("swap_iq", ["no", "yes"])
def test_a_second_core_changes_no_result(swap_iq):
    settings = Settings(esn0_db=2, swap_iq=swap_iq, iq_swapped=swap_iq == "yes")
    samples = np.concatenate([stream(settings, 20, gap_symbols=gap)[1] for gap in (0, 3000, 0)])
    pieces, alone = np.array_split(samples, 23), Receiver(settings)
    expected = [burst for piece in pieces for burst in alone.feed(piece)] + alone.flush()
    assert len(blocks(expected)) > 55
    assert [burst for run in Receiver(settings).read(pieces) for burst in run] == expected


@pytest.mark.parametrize("kind", [Receiver, SlottedReceiver])
def test_a_count_that_starts_again_gives_each_burst_once(kind):
    block, receiver = Block.from_node("A", 1, bytes(56)), kind(Settings(swap_iq="no"), "downlink")
    samples = np.pad(Transmitter(Settings(), "R").burst(block)[30:], (0, 3000))
    heard = [burst for start in (9000, 0, 0) for burst in receiver.feed(Chunk(start, samples))]
    assert blocks(heard) == 3 * [block]
