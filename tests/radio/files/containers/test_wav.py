import io
import struct
from contextlib import suppress

import numpy as np
import pytest
import scipy.io.wavfile
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.errors import InputError
from apnc.radio.files.containers.wav import read_wav, wav_header
from apnc.radio.files.formats import parse_format
from apnc.radio.files.recording import Selection
from apnc.radio.files.storage.file import File, Storage
from support.recordings import pcm, pcm24, riff_chunk, wav
from support.streams import joined, noise

SIGNAL = noise(1000)
PCM16 = pcm(SIGNAL, "<i2", 32768)


def opened(data, size, channel=0):
    file = File("x.wav", ("x.wav",), lambda at, count: data[at : at + count], size, Storage())
    return read_wav(file, Selection(channel, 1))


def read(data, channel=0):
    return joined(opened(data, len(data), channel).chunks)


def assert_signal(samples, step=2**-15, count=1000):
    assert len(samples) == count
    assert np.abs(samples - SIGNAL[:count]).max() <= step


@pytest.mark.parametrize(
    ("dtype", "unit", "zero"),
    [("u1", 128, 128), ("<i2", 2**15, 0), ("<i4", 2**31, 0), ("<f4", 1, 0), ("<f8", 1, 0)],
)
def test_files_written_by_scipy(dtype, unit, zero, caplog):
    file = io.BytesIO()
    frames = np.frombuffer(pcm(SIGNAL, dtype, unit, zero), dtype).reshape(-1, 2)
    scipy.io.wavfile.write(file, 2_000_000, frames)
    assert_signal(read(file.getvalue()), 1 / unit if 1 < unit < 2**31 else 1e-7)
    assert not caplog.text


def test_24_bits_with_an_extensible_header():
    assert_signal(read(wav(riff_chunk(b"data", pcm24(SIGNAL)), bits=24, extensible=True)), 2**-23)


def test_side_chunks_are_not_samples(caplog):
    before, after = riff_chunk(b"auxi", bytes(165)), riff_chunk(b"LIST", b"INFOodd")
    assert_signal(read(wav(before, riff_chunk(b"data", PCM16), after)))
    assert not caplog.text


def test_many_data_chunks():
    parts = [PCM16[at : at + 400] for at in range(0, 4000, 400)]
    chunks = [riff_chunk(b"kiwi", bytes(10)) + riff_chunk(b"data", part) for part in parts]
    assert_signal(read(wav(*chunks)))


def test_rf64(caplog):
    ds64 = riff_chunk(b"ds64", struct.pack("<QQQI", 0, len(PCM16), 1000, 0))
    data = riff_chunk(b"data", PCM16, 0xFFFFFFFF)
    assert_signal(read(wav(ds64, data, riff_chunk(b"LIST", b"INFO"), magic=b"RF64")))
    assert not caplog.text


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF, 1004, 1001])
def test_a_wrong_size_is_read_to_the_end(size, caplog):
    assert_signal(read(wav(riff_chunk(b"data", pcm24(SIGNAL), size), bits=24)), 2**-23)
    assert "wrong size" in caplog.text


def test_samples_that_spell_a_name_are_no_chunk():
    assert len(read(wav(riff_chunk(b"data", b"abcdefgh" * 10, 0), bits=8))) == 40


@pytest.mark.parametrize(
    ("tail", "count"),
    [(PCM16[:2000], 500), (PCM16 + b"kiw", 1000)],
    ids=["in samples", "in a header"],
)
def test_cut_off(tail, count, caplog):
    assert_signal(read(wav(riff_chunk(b"data", b"", 4000)) + tail), count=count)
    assert "cut off" in caplog.text


def test_a_second_pair_of_channels():
    both = np.stack([noise(1000, seed=1), SIGNAL], axis=1).ravel()
    assert_signal(read(wav(riff_chunk(b"data", pcm(both, "<i2", 32768)), channels=4), channel=1))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (wav(riff_chunk(b"data", b""), channels=1), "stereo"),
        (wav(riff_chunk(b"data", b""), channels=0), "0 channels"),
        (wav(riff_chunk(b"data", b""), code=7, bits=8), "encoding 7"),
        (wav(), "no data chunk"),
    ],
    ids=["mono", "no channels", "mu-law", "no data"],
)
def test_refusals(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


def test_past_4_gib_the_header_is_rf64():
    ci16, size = parse_format("ci16"), 5 * 2**30
    header = wav_header(ci16, 2_000_000, size)
    assert (header[:4], len(header)) == (b"RF64", len(wav_header(ci16, 2_000_000, None)))
    assert opened(header, len(header) + size).total_samples == size // 4


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.dictionaries(st.integers(0, 99), st.integers(0, 255), max_size=6), st.integers(0, 140))
def test_damage_gives_samples_or_a_refusal(edits, length):
    data = bytearray(wav(riff_chunk(b"auxi", b"abc"), *[riff_chunk(b"data", PCM16[:32])] * 2))
    for at, byte in edits.items():
        data[at] = byte
    with suppress(InputError):
        assert len(read(bytes(data[:length]))) <= length // 2


def test_the_auxi_chunk_gives_the_centre_unless_it_is_xml():
    times = struct.pack("<8H", 2026, 1, 4, 1, 12, 0, 0, 0) * 2
    xml = '<?xml version="1.0" encoding="UTF-16"?>'.encode("utf-16-le")
    for body, centre in ((times + struct.pack("<I32x", 7_100_000), 7_100_000), (xml, None)):
        data = wav(riff_chunk(b"auxi", body), riff_chunk(b"data", PCM16))
        assert opened(data, len(data)).centre_hz == centre
