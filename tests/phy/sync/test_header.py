import numpy as np
import pytest

from apnc.phy.receiver import Receiver
from apnc.phy.sequences import header
from apnc.phy.sync.carriers import CarrierMemory
from apnc.phy.sync.header import find_header
from apnc.proto.ladder import HEADER_SYMBOLS, LADDER, PREAMBLE_SYMBOLS, BurstFormat, formats
from apnc.proto.settings import Settings
from support.ladder import stream
from support.streams import noise
from support.uplink import detections

LEAST_DISTANCE = 22  # between two of a station's headers
LEAST_DISTANCE_BETWEEN_NODES = 21


def distances(one, other):
    first, second = (
        np.array([header(station, form.number).real for form in formats(station == "R")])
        for station in (one, other)
    )
    return (HEADER_SYMBOLS - first @ second.T) / 2


def forms_read(samples, profile):
    receiver = Receiver(Settings(profile=profile, swap_iq="no", decoder="xor-cd"))
    return [burst.form for burst in receiver.feed(samples) + receiver.flush()]


@pytest.mark.parametrize("station", "ABR")
def test_a_stations_headers_are_far_apart(station):
    apart = distances(station, station)
    assert apart[~np.eye(len(apart), dtype=bool)].min() == LEAST_DISTANCE


def test_the_nodes_headers_are_far_from_each_other():
    assert distances("A", "B").min() == LEAST_DISTANCE_BETWEEN_NODES


@pytest.mark.parametrize("profile", ["default", "auto"])
def test_a_collisions_header_is_read_where_its_data_cannot_be(profile):
    high = [form for form in formats(False) if form.rung >= len(LADDER) - 4 and form.blocks < 3]
    forms = [high[index] for index in np.random.default_rng(1).choice(len(high), 4, replace=False)]
    _, samples = stream(Settings(esn0_db=3), forms)
    assert forms_read(samples, profile) == forms


@pytest.mark.parametrize("profile", ["default", "auto"])
@pytest.mark.parametrize(("a_hz", "b_hz"), [(1500, -1000), (15_500, 14_500), (-45_000, -44_000)])
def test_it_is_read_with_a_carrier_offset(profile, a_hz, b_hz):
    forms = [form for form in formats(False) if form.block_bytes == 64 and form.rung == 6]
    channel = Settings(esn0_db=10, carrier_offset_a_hz=a_hz, carrier_offset_b_hz=b_hz)
    assert forms_read(stream(channel, forms)[1], profile) == forms


@pytest.mark.parametrize("profile", ["default", "auto"])
@pytest.mark.parametrize("senders", ["AB", "B"])
def test_none_is_found_in_air_interface_1(profile, senders):
    _, samples = stream(Settings(esn0_db=4), [None] * 20, senders)
    assert forms_read(samples, profile) == [None] * 20


@pytest.mark.parametrize("profile", ["default", "auto"])
def test_none_is_found_in_noise(profile):
    assert not any(forms_read(noise(100_000), profile))


def test_a_lone_node_is_not_taken_for_the_others_ghost():
    """This header of A's carries on the likeness to B's preamble further than any other."""
    forms = [BurstFormat(0, 1, 128, False)] * 8
    assert forms_read(stream(Settings(esn0_db=-1), forms, "A")[1], "auto") == forms


def test_the_evidence_is_that_of_a_plain_correlation():
    forms = formats(False)
    settings = Settings(esn0_db=5, carrier_offset_a_hz=900, carrier_offset_b_hz=900)
    found = detections(settings, stream(settings, [forms[70], forms[70]])[1])
    window, rough = found.windows[:1], found.rough[:1]
    rough.carrier[:], scores, energy = 9e-4, 0, 0
    for row, node in enumerate("AB"):
        heard = window.symbols(0, rough.time[0, row] + PREAMBLE_SYMBOLS, HEADER_SYMBOLS)[0]
        turns = np.exp(2j * np.pi * 9e-4 * (PREAMBLE_SYMBOLS + np.arange(HEADER_SYMBOLS)))
        signs = (heard * np.conj(rough.taps[0, row, 0, 0] * turns)).real
        scores += np.array([header(node, form.number).real @ signs for form in forms])
        energy += signs @ signs
    read = find_header(window, rough, CarrierMemory(2), expected=True)
    assert read.form == forms[70] == forms[scores.argmax()]
    assert read.evidence == pytest.approx(scores.max() ** 2 / energy, rel=1e-3)
