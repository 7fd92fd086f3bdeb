"""Air interface 2's bursts, against its specification and its known answers."""

import hashlib
import json

import numpy as np
import pytest

from apnc.dsp.pulse import root_raised_cosine
from apnc.phy.layout import Layout, ladder_layout
from apnc.phy.sequences import header
from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block, pack_message, unpack_message
from apnc.proto.errors import InputError
from apnc.proto.ladder import LADDER, BurstFormat, formats
from apnc.proto.settings import Settings
from support import ladder_reference as reference
from support.streams import DATA

KNOWN = json.loads(reference.VECTORS.read_text())


def form_of(burst):
    return BurstFormat(
        burst["rung"], burst["blocks"], burst["block_bytes"], burst["station"] == "R"
    )


def test_the_specification_has_our_ladder():
    assert [tuple(rung) for rung in LADDER] == reference.RUNGS


def test_the_known_answers_follow_the_specification():
    assert reference.known_answers() == KNOWN


def test_the_reference_encodes_as_sionna_does():
    def bits(digits):
        return np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8))

    vectors = map(json.loads, (DATA / "nr-ldpc.jsonl").read_text().splitlines())
    long_enough = [vector for vector in vectors if vector["k"] > 292]
    assert len(long_enough) >= 5
    for vector in long_enough:
        coded = reference.encode(bits(vector["message"]), vector["n"])
        np.testing.assert_array_equal(coded, bits(vector["coded"]))


@pytest.mark.parametrize("station", "ABR")
def test_headers_match_the_known_answers(station):
    for number, digits in KNOWN["headers"][station].items():
        assert np.packbits(header(station, int(number)).real < 0).tobytes().hex() == digits


@pytest.mark.parametrize("burst", KNOWN["bursts"], ids=lambda b: f"{b['station']}-{b['rung']}")
def test_bursts_match_the_known_answers(burst):
    form, message = form_of(burst), bytes.fromhex(burst["message"])
    control, blocks = unpack_message(message, form.control_bytes, form.block_bytes)
    assert control.hex() == burst["control"]
    assert pack_message(control, blocks, form.message_bytes) == message

    layout = ladder_layout(1.0, form)
    data = layout.symbols(burst["station"], message)[115:]
    scaled = data.view(np.float32).reshape(-1, 2) * reference.POWERS[layout.bits_per_symbol] ** 0.5
    levels = np.rint(scaled).astype(np.int8)
    np.testing.assert_allclose(scaled, levels, atol=1e-5)
    assert (len(levels), levels[:8].tolist()) == (burst["data_symbols"], burst["first_symbols"])
    assert hashlib.sha256(levels.tobytes()).hexdigest() == burst["sha256"]


@pytest.mark.parametrize("stride", [13, pytest.param(1, marks=[pytest.mark.slow, pytest.mark.ci])])
@pytest.mark.parametrize("station", "ABR")
def test_formats_match_the_reference(station, stride):
    rng = np.random.default_rng(1)
    for form in formats(station == "R")["ABR".index(station) % stride :: stride]:
        message = rng.bytes(reference.CONTROL_BYTES[station] + form.blocks * form.block_bytes)
        ours = Layout(Settings(), form).symbols(station, message)
        expected = reference.symbols(station, *form[:3], message)
        assert len(ours) == form.burst_symbols
        np.testing.assert_allclose(ours, expected, atol=1e-5, err_msg=str(form))


@pytest.mark.parametrize("downlink", [False, True])
def test_every_format_is_a_valid_nr_code_and_encodes(downlink):
    rng, settings = np.random.default_rng(2), Settings()
    for form in formats(downlink):
        layout, message = Layout(settings, form), rng.bytes(form.message_bytes)
        decoded = layout.code.decode(20 - 40 * layout.coded_bits(message).astype(np.float32), 20)
        assert decoded.success, form
        assert np.packbits(decoded.bits).tobytes() == message, form


def test_the_samples_are_the_symbols_through_the_pulse():
    burst = next(each for each in KNOWN["bursts"] if each["blocks"] == 3)
    form, message = form_of(burst), bytes.fromhex(burst["message"])
    control, blocks = unpack_message(message, form.control_bytes, form.block_bytes)
    transmitter = Transmitter(Settings(), burst["station"])
    samples = transmitter.ladder_burst(form, blocks, control)
    symbols = reference.symbols(burst["station"], *form[:3], message)
    times = (np.arange(len(samples)) - transmitter.lead_samples) / 2
    pulses = root_raised_cosine(times[:, None] - np.arange(len(symbols)), 1.0)
    np.testing.assert_allclose(samples, pulses @ symbols, atol=0.02)


@pytest.mark.parametrize(
    ("count", "body", "control"), [(0, 56, 2), (3, 56, 2), (1, 57, 2), (1, 56, 3)]
)
def test_what_does_not_fit_the_format_is_refused(count, body, control):
    form, blocks = BurstFormat(9, 2, 64, False), [Block(1, 0, bytes(body))] * count
    with pytest.raises(InputError, match="do not suit"):
        Transmitter(Settings(), "A").ladder_burst(form, blocks, bytes(control))
