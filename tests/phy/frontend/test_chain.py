"""The front end as a whole: it finds what is there, however the samples come, and nothing else."""

from functools import cache

import numpy as np
import pytest

from apnc.channel.trial import TrialChannel
from apnc.phy.receiver import Receiver
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from support.uplink import receive, stream

BUSY = {"tones_hz": "150k/-320k", "tone_level_db": 20, "click_rate_hz": 500}
CHANNELS = {
    "one antenna": Settings(esn0_db=12, gain_step_every=5, click_rate_hz=500),
    "three antennas": Settings(esn0_db=8, antennas=3, multipath="ETU", sample_rate_hz=5e6, **BUSY),
}


@cache
def heard(name):
    """A tone joins in the middle, at the last antenna alone."""
    settings = CHANNELS[name]
    _, samples = stream(settings, 64 if settings.antennas == 1 else 8)
    late = samples.reshape(len(samples), -1)[110_000 if settings.antennas == 1 else 4500 :, -1]
    late += np.exp(0.2j * np.arange(len(late)))
    bursts = receive(samples, settings)
    assert sum(burst.ok for burst in bursts) >= 6
    assert len({len(burst.interference.tones_hz) for burst in bursts}) == 2
    return samples, bursts


def assert_same(bursts, expected):
    assert [(b.block, b.nodes) for b in bursts] == [(b.block, b.nodes) for b in expected]
    assert [b.sample for b in bursts] == pytest.approx([b.sample for b in expected], abs=1)
    for ours, theirs in zip(bursts, expected, strict=True):
        ours, theirs = ours.interference, theirs.interference
        assert ours.tones_hz == pytest.approx(theirs.tones_hz, abs=1)
        assert ours.erased_samples == theirs.erased_samples
        assert ours.gain_steps_db == pytest.approx(theirs.gain_steps_db, abs=0.01)


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize("largest", [150, 20_000])
def test_chunks_do_not_matter(name, largest):
    samples, whole = heard(name)
    cuts = np.cumsum(np.random.default_rng(1).integers(0, largest, len(samples)))
    pieces, receiver = np.split(samples, cuts[cuts < len(samples)]), Receiver(CHANNELS[name])
    assert_same([b for piece in pieces for b in receiver.feed(piece)] + receiver.flush(), whole)


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_scale_does_not_matter(name, scale):
    samples, whole = heard(name)
    assert_same(receive(samples * np.float32(scale), CHANNELS[name]), whole)


@pytest.mark.parametrize("esn0_db", [-1, 10, 30, 60, 200])
@pytest.mark.parametrize(
    "channel",
    [{}, {"multipath": "0:0/9.5:0"}, {"multipath": "COST207-BU", "antennas": 2, "rolloff": 0.35}],
    ids=["flat", "echo", "bad urban"],
)
def test_no_interference_is_reported_where_there_is_none(channel, esn0_db):
    settings = Settings(esn0_db=esn0_db, **channel)
    samples = np.concatenate([stream(settings, 3, gap_symbols=gap)[1] for gap in (77, 1229)])
    bursts = receive(samples, settings)
    assert len(bursts) >= 2
    assert [burst.interference for burst in bursts if burst.interference] == []


@pytest.mark.parametrize("link", ["uplink", "downlink"])
@pytest.mark.parametrize(
    "channel",
    [
        {"click_rate_hz": 1000},
        {"click_rate_hz": 1000, "click_length_samples": 10, "click_level_db": 10},
        {"tones_hz": "150k/-320k/3k", "tone_level_db": 30},
        {"gain_step_rate_hz": 500},
        {"antennas": 4, **BUSY},
    ],
    ids=str,
)
def test_interference_alone_gives_no_bursts(channel, link):
    settings = Settings(**channel)
    samples = TrialChannel(settings, np.random.default_rng(1)).idle(200_000).samples
    receiver = Receiver(settings, link)
    assert receiver.feed(samples) + receiver.flush() == []


@pytest.mark.parametrize("shape", [(), (3000, 0), (3000, 5), (2, 3000), (3000, 2, 1), (0, 9)])
def test_a_bad_shape_is_refused(shape):
    with pytest.raises(InputError, match="samples"):
        Receiver(Settings()).feed(np.zeros(shape, np.complex64))


def test_any_layout_in_memory_will_do_and_is_left_unchanged():
    settings = Settings(antennas=2, **BUSY)
    sent, samples = stream(settings, 2)
    columns = np.asfortranarray(samples, np.complex128)
    for each in (samples, columns, samples[:, :1], samples[:, 1], samples[:, ::-1]):
        each.flags.writeable = False
        assert [burst.block for burst in receive(each, settings)] == [s.block for s in sent]
