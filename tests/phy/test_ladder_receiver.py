"""Air interface 2 through the receiver, which is told nothing of rungs or lengths."""

import numpy as np
import pytest

from apnc.phy.receiver import Receiver
from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block
from apnc.proto.ladder import LADDER, BurstFormat
from apnc.proto.settings import Settings
from apnc.radio.rate_control import COLLISION_DB, LONE_DB
from support.ladder import contents, fullest, stream

MARGIN_DB = 3  # over rate control's thresholds, which are for longer blocks


def receive(pieces, link="uplink", **settings):
    receiver = Receiver(Settings(**settings), link)
    return [burst for piece in pieces for burst in receiver.feed(piece)] + receiver.flush()


@pytest.mark.parametrize("rung", range(len(LADDER)))
@pytest.mark.parametrize(
    "senders", ["AB", "R", pytest.param("A", marks=[pytest.mark.slow, pytest.mark.ci])]
)
def test_every_rung_decodes_alone_and_in_a_collision_at_half_a_symbol(senders, rung):
    esn0_db = (COLLISION_DB if senders == "AB" else LONE_DB)[rung] + MARGIN_DB
    forms = [fullest(rung, senders == "R")] * 2
    sent, samples = stream(Settings(esn0_db=esn0_db), forms, senders, seed=rung + 1)
    link = "downlink" if senders == "R" else "uplink"
    assert contents(receive([samples], link, profile="auto", swap_iq="no")) == sent


def test_the_longest_codeword_decodes():
    form = BurstFormat(len(LADDER) - 1, 4, 256, downlink=True)
    sent, samples = stream(Settings(esn0_db=24), [form], "R")
    assert contents(receive([samples], "downlink")) == sent


@pytest.fixture(scope="module")
def mixed():
    """With a run of air interface 1 that is long enough for the receiver to expect more."""
    short = BurstFormat(9, 1, 64, False)
    forms = [None, fullest(3), short, None, fullest(0), *[None] * 10, short, fullest(10), None]
    return stream(Settings(esn0_db=18), forms)


@pytest.mark.parametrize("profile", ["default", "auto"])
@pytest.mark.parametrize("cuts", [0, 7, 400])
def test_a_stream_may_mix_the_air_interfaces_however_it_is_cut(mixed, profile, cuts):
    sent, samples = mixed
    places = np.sort(np.random.default_rng(cuts).integers(len(samples), size=cuts))
    assert contents(receive(np.split(samples, places), profile=profile)) == sent


def test_swapped_samples_decode():
    sent, samples = stream(Settings(esn0_db=15, iq_swapped=True), [fullest(5), fullest(9)])
    assert contents(receive([samples])) == sent


def test_a_long_burst_that_is_cut_short_does_not_hide_the_streams_last():
    long = Transmitter(Settings(), "A").ladder_burst(
        BurstFormat(0, 1, 128, False), [Block(1, 0, bytes(120))]
    )
    sent, samples = stream(Settings(esn0_db=5), [fullest(3)])
    samples[200:600] += long[:400]
    bursts = receive([samples], profile="auto", swap_iq="no", decoder="xor-cd")
    assert contents(burst for burst in bursts if burst.ok) == sent
