"""Packet errors through echoes, interference and cheap crystals. No block may be wrong."""

import numpy as np
import pytest

from apnc.channel.trial import TrialChannel
from apnc.phy.receiver import Receiver
from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block
from apnc.proto.settings import Settings
from support.uplink import allowed, exchange, lost

APART = {"carrier_offset_a_hz": 45e3, "carrier_offset_b_hz": -40e3}
FAR = {"carrier_offset_a_hz": 110e3, "carrier_offset_b_hz": 109e3, "sample_rate_hz": 4e6}
NAMED = {"estimator": "multipath", "equaliser": "mmse"}
# The channel, and the most packet errors that are promised on it.
UPLINKS = {
    "near echo": ({"multipath": "0:0/1.5:-3", "esn0_db": 6}, 0.04),
    "far echo": ({"multipath": "0:0/4.3:0", "esn0_db": 10}, 0.02),
    "EVA": ({"multipath": "EVA", "esn0_db": 15}, 0.015),
    "ETU": ({"multipath": "ETU", "esn0_db": 10}, 0.03),
    "bad urban": ({"multipath": "COST207-BU", "esn0_db": 10}, 0.02),
    "EPA, two antennas": ({"multipath": "EPA", "antennas": 2, "esn0_db": 10}, 0.025),
    "tones": ({"tones_hz": "150k/-320k", "tone_level_db": 30, "esn0_db": 8}, 0.02),
    "clicks": ({"click_rate_hz": 1000, "esn0_db": 8}, 0.05),
    "gain steps": ({"gain_step_every": 2, "esn0_db": 8}, 0.05),
    "carriers apart": ({**APART, "esn0_db": 8}, 0.03),
    "carriers far off": ({**FAR, "esn0_db": 8}, 0.03),
}


@pytest.mark.parametrize("name", UPLINKS)
def test_a_few_bursts_bear_the_promise_out(name):
    channel, rate = UPLINKS[name]
    assert lost(exchange(40, **channel)) <= allowed(40, rate)


@pytest.mark.slow
@pytest.mark.parametrize("name", UPLINKS)
def test_the_promise_holds_over_400_bursts(name):
    channel, rate = UPLINKS[name]
    assert lost(exchange(400, **channel)) <= 400 * rate


@pytest.mark.parametrize(
    "channel",
    [
        {"multipath": "0:0/9.6:0"},
        {"multipath": "0:-6/2.5:0/7:-3", "tau": 3.3},
        {"multipath": "0:0/2.5:-1", "nodes": "B"},
        {"multipath": "ETU", "esn0_db": 40},
        {"multipath": "ETU", "esn0_db": 30, "rolloff": 0},
        {"multipath": "ETU", "antennas": 4, "esn0_db": 3},
        {"multipath": "0:0/2.5:-1", "modulation": "qpsk", "rolloff": 0.35, "esn0_db": 16},
        {"multipath": "ETU", "sequence_length": 255, "modulation": "qpsk"},
        {"multipath": "0:0/2.5:-1", "sequence_length": 255, "code": "nr:256,128", **NAMED},
        {"multipath": "0:0/2.5:-1", "code": "nr:256,128"},
        {"multipath": "0:0/2.5:-1", "tones_hz": "150k", **APART},
    ],
    ids=str,
)
def test_other_bursts_and_channels_decode(channel):
    assert lost(exchange(12, **{"esn0_db": 14} | channel)) <= allowed(12, 0.01)


@pytest.mark.parametrize(
    "channel",
    [
        {"multipath": "0:0/4.3:0", "esn0_db": 3},
        {"multipath": "ETU", "esn0_db": 12},
        {"multipath": "COST207-BU", "esn0_db": 12, "carrier_offset_a_hz": 110e3},
        {"multipath": "EPA", "antennas": 2, "esn0_db": 12},
    ],
    ids=str,
)
def test_the_downlink_decodes_through_echoes(channel):
    settings, rng = Settings(**channel), np.random.default_rng(1)
    air, relay = TrialChannel(settings, rng, "A"), Transmitter(settings, "R")
    sent = [Block.from_node("B", tag, rng.bytes(56)) for tag in range(1, 31)]
    samples = np.concatenate([air.send({"R": relay.burst(block)}).samples for block in sent])
    receiver = Receiver(settings, "downlink")
    found = [burst.block for burst in receiver.feed(samples) + receiver.flush() if burst.ok]
    assert found == [block for block in sent if block in found]
    assert len(sent) - len(found) <= allowed(len(sent), 0.01)
