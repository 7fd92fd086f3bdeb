"""Damaged input goes through each parser and on into what uses its result.

Nothing may come of it but a result that keeps the parser's promises, or its own kind of refusal.
FUZZ_SECONDS gives each test that much processor time, in place of a few hundred cases.
"""

import hashlib
import io
import json
import logging
import struct
import tarfile
import zipfile
from contextlib import suppress

import msgpack
import numpy as np
import pytest

from apnc.channel.hub import Hub
from apnc.nodes.apps.transfer import FileExchange
from apnc.nodes.events import Received
from apnc.nodes.link import frame
from apnc.phy.codes.alist import read_alist
from apnc.phy.codes.systematic import systematic_code
from apnc.phy.receiver import Receiver
from apnc.proto import wire
from apnc.proto.errors import InputError, RunError
from apnc.proto.settings import Settings, chosen_values
from apnc.radio.gnuradio.wire import unpack
from apnc.radio.open import open_source, settings_for
from support.fuzz import altered, cases, damaged
from support.recordings import riff_chunk, sigmf_meta, wav
from support.xor_relay import XorRelay

SAMPLES = bytes(range(256))
META = sigmf_meta(
    "ci16_le",
    [
        {"sample_start": 0, "header_bytes": 4, "global_index": 10},
        {"sample_start": 8, "header_bytes": 0, "global_index": 50},
    ],
    [{"sample_start": 3}],
    num_channels=1,
    offset=0,
    trailing_bytes=4,
    dataset="x.sigmf-data",
)
META["global"] |= {"apnc:version": 1, "apnc:air": {"rolloff": 1, "code": "nr:1024,512"}}


@pytest.fixture(autouse=True)
def _no_log():
    """pytest would keep every warning in memory."""
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


def play(path, receiver=None):
    """Reads a recording to its end, as `apnc decode` does, unless it is refused."""
    with suppress(InputError, EOFError), open_source(str(path), Settings()) as source:
        settings_for(source, Settings())
        end = 0
        while chunk := source.read(1):
            assert chunk.start >= end
            assert chunk.samples.dtype == np.complex64
            end = chunk.end
            if receiver:
                receiver.feed(chunk)


def test_wire():
    settings = Settings(seed=1, symbol_rate_hz=10e3)
    hellos = {
        station.encode(): wire.Hello(station=station, process=1, profile=wire.profile(settings))
        for station in "ABR"
    }
    good = [
        *hellos.values(),
        *(wire.Stretch(session=n, start=settings.turnaround_samples, count=32) for n in range(3)),
        wire.Welcome(process=1, session=2, start=3, realtime=True),
        wire.Refusal(reason="no", final=False),
    ]
    for number, rng in enumerate(cases("wire")):
        if number % 50 == 0:
            hub = Hub(settings, lambda _, frames: bool(wire.decode(frames)))
            for peer, hello in hellos.items():
                hub.receive(peer, wire.encode(hello), 0)
        [header] = wire.encode(rng.choice(good))
        if rng.random() < 0.5:
            header = damaged(rng, header)
        else:
            header = msgpack.packb(altered(rng, msgpack.unpackb(header)), default=str)
        frames = [header, *rng.choice(([], [SAMPLES], [damaged(rng, SAMPLES)], [b"", b""]))]
        hub.receive(rng.choice([*hellos, b"stranger"]), frames, 0)
        hub.run(0)


def test_tag_header():
    symbol, nested = b"\2\0\3key", b"\x09\x07\2\0\1k\x0c\0\0\0\2\3\0\0\0\7\4" + bytes(8) + b"\6"
    uniform = b"\x0a\x08\0\0\0\2\1\0" + bytes(8)
    tags = b"".join(bytes(8) + symbol + value + b"\1" for value in (nested, uniform))
    good = struct.pack("<HBQQ", 0x5FF0, 1, 1000, 2) + tags + SAMPLES[:16]
    assert unpack(good)[0] == 1000
    for rng in cases("tag header"):
        message = damaged(rng, good)
        if unpacked := unpack(message):
            assert message.endswith(unpacked[1].tobytes())


def test_wav(tmp_path):
    data, path = riff_chunk(b"data", SAMPLES[:48]), tmp_path / "x.wav"
    ds64 = riff_chunk(b"ds64", struct.pack("<QQQI", 0, 48, 0, 0))
    good = [
        wav(riff_chunk(b"auxi", b"abc"), data, riff_chunk(b"kiwi", bytes(10)), data),
        wav(data, bits=24, channels=4, extensible=True),
        wav(ds64, riff_chunk(b"data", SAMPLES[:48], 0xFFFFFFFF), code=3, bits=64, magic=b"RF64"),
    ]
    for rng in cases("WAV"):
        path.write_bytes(damaged(rng, rng.choice(good)))
        play(path)


def test_sigmf(tmp_path):
    path, receiver = tmp_path / "x.sigmf-meta", Receiver(Settings(swap_iq="no"))
    (tmp_path / "x.sigmf-data").write_bytes(SAMPLES)
    for rng in cases("SigMF"):
        text = json.dumps(altered(rng, META)).encode(rng.choice(("utf-8", "utf-8-sig", "utf-16")))
        path.write_bytes(damaged(rng, text) if rng.random() < 0.3 else text)
        play(path, receiver)


def test_sigmf_archive(tmp_path):
    members = {"x/x.sigmf-meta": json.dumps(META).encode(), "x/x.sigmf-data": SAMPLES}
    good = []
    for mode in ("w", "w:gz", "w:bz2", "w:xz"):
        with tarfile.open(fileobj=(packed := io.BytesIO()), mode=mode) as tar:
            for name, content in members.items():
                entry = tarfile.TarInfo(name)
                entry.size, entry.pax_headers = len(content), {"size": str(len(content))}
                tar.addfile(entry, io.BytesIO(content))
        good.append(packed.getvalue()[:4608])
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as bundle:
        for name, content in members.items():
            bundle.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    good += 3 * [packed.getvalue()]
    for rng in cases("SigMF archive"):
        (tmp_path / "x.sigmf").write_bytes(damaged(rng, rng.choice(good)))
        with suppress(RunError):  # damage that shows only once the samples are being read
            play(tmp_path / "x.sigmf")


def test_alist(tmp_path):
    good = b"7 3\n3 4\n1 1 2 1 2 2 3\n4 4 4\n1\n2\n1 2\n3\n1 3\n2 3 0\n1 2 3\n"
    good += b"1 3 5 7\n2 3 6 7\n4 5 6 7\n"
    path = tmp_path / "h.alist"
    path.write_bytes(good)
    assert read_alist(path)[0] == 7
    for rng in cases("alist"):
        path.write_bytes(damaged(rng, good))
        with suppress(InputError):
            columns, rows = read_alist(path)
            assert all(0 <= column < columns for row in rows for column in row)
            code = systematic_code(columns, rows, name="h")
            word = code.encode(np.ones(code.k, np.uint8))
            assert not any(word[row].sum() % 2 for row in rows)


def test_config(tmp_path):
    good = Settings(seed=1).model_dump(mode="json", exclude_none=True)
    path = tmp_path / "settings.toml"
    for rng in cases("config"):
        values = altered(rng, dict(rng.sample(sorted(good.items()), 6)))
        text = "".join(f"{name} = {json.dumps(value)}\r\n" for name, value in values.items())
        data = text.replace("NaN", "nan").encode(rng.choice(("utf-8", "utf-8-sig", "utf-16")))
        path.write_bytes(damaged(rng, data) if rng.random() < 0.3 else data)
        with suppress(InputError):
            assert Settings().replace(**chosen_values(path, {})).turnaround_samples > 0


def test_link_layer(tmp_path, monkeypatch):
    """The damage comes before the link's check is added, as it would from a faulty peer."""
    contents = [bytes([n]) * 60 * n for n in range(4)]

    def faulty(*given):
        body = frame.pack(*given)
        if rng.random() > 0.04:
            return body
        _, size, sender, tag, key = given
        content = damaged(rng, body).ljust(size, b"\0")[: size - frame.CHECK_BYTES]
        is_hello = content[0] == frame.Kind.HELLO
        return content + frame.check(content, sender, tag, b"" if is_hello else key)

    monkeypatch.setattr("apnc.nodes.link.handshake.pack", faulty)
    for number, content in enumerate(contents):
        (tmp_path / f"file{number}").write_bytes(content)
    out, stored = tmp_path / "out", 0
    for rng in cases("link layer"):
        sender, receiver = FileExchange(None), FileExchange(out)
        for number in range(len(contents)):
            sender.send(tmp_path / f"file{number}")
        network = XorRelay(sender, receiver, round_trip=4, loss=0.05, seed=rng.getrandbits(30))
        with suppress(RunError):  # a hello of another version
            network.run(50)
        whole = {e.path: e.sha256 for e in receiver.events() if isinstance(e, Received)}
        for path in out.iterdir():
            if not path.name.startswith(".apnc-"):
                assert path.read_bytes() in contents
                assert hashlib.sha256(path.read_bytes()).hexdigest() == whole[path]
                stored += 1
            path.unlink()
    assert stored > 100
    assert len(list(tmp_path.iterdir())) == len(contents) + 1
