import errno
import hashlib
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.nodes.apps.records import Offer
from apnc.nodes.apps.storage import FileSink, TransferError, safe_name

DATA = b"0123456789"
OFFER = Offer(b"file", len(DATA), hashlib.sha256(DATA).digest())


def prepared(offer, folder):
    sink = FileSink(offer, folder)
    list(sink.prepare())
    return sink


@pytest.mark.parametrize(
    ("raw", "name"),
    [
        (b"report 1.pdf", "report 1.pdf"),
        (b".hidden", ".hidden"),
        ("数据.bin".encode(), "数据.bin"),
        ("a\u200cb".encode(), "a\u200cb"),
        (b"/etc/passwd", "_etc_passwd"),
        (b"..\\up", ".._up"),
        (b"..", "_.."),
        (b"", "_"),
        (b"a\0b\nc\x1b[31m", "a_b_c_[31m"),
        ("\u202egpj.exe\x9b".encode(), "_gpj.exe_"),
        (b"latin\xe9", "latin_"),
        (b".APNC-1-00.part", "_.APNC-1-00.part"),
        ("é".encode() * 400, "é" * 127),
    ],
)
def test_names(raw, name):
    assert safe_name(raw) == name


@settings(derandomize=True, deadline=None)
@given(st.binary(max_size=400) | st.text("./\\\0\na", max_size=5).map(str.encode))
def test_any_name_is_one_entry_of_the_folder(raw):
    name = safe_name(raw)
    assert os.path.split(os.path.normpath(f"/out/{name}")) == ("/out", name)
    assert len(name.encode()) <= 255
    assert not any(ord(char) < 32 or 127 <= ord(char) < 160 for char in name)


def test_a_partial_file_as_documented_is_resumed(tmp_path):
    key = hashlib.sha256((10).to_bytes(8) + OFFER.sha256 + b"\1file").hexdigest()[:32]
    (tmp_path / f".apnc-1-{key}.part").write_bytes(DATA[:4])
    sink = prepared(OFFER, tmp_path)
    assert sink.written == 4
    sink.write(DATA[4:])
    assert sink.intact
    list(sink.commit())
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": DATA}


def test_a_partial_file_longer_than_the_offer_starts_again(tmp_path):
    prepared(OFFER, tmp_path).write(DATA * 2)
    assert prepared(OFFER, tmp_path).written == 0


def test_a_partial_file_changed_meanwhile_is_not_published(tmp_path):
    sink = prepared(OFFER, tmp_path)
    sink.write(DATA)
    next(tmp_path.iterdir()).write_bytes(DATA[::-1])
    with pytest.raises(TransferError, match="was changed"):
        list(sink.commit())
    assert not (tmp_path / "file").exists()


def test_a_name_taken_meanwhile_is_left_alone(tmp_path):
    sink = prepared(OFFER, tmp_path)
    sink.write(DATA)
    (tmp_path / "file").write_bytes(b"mine")
    with pytest.raises(TransferError, match="different file"):
        list(sink.commit())
    assert (tmp_path / "file").read_bytes() == b"mine"


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo, lambda path: path.symlink_to("elsewhere")])
def test_a_name_that_is_no_regular_file_is_refused(tmp_path, make):
    make(tmp_path / "file")
    with pytest.raises(TransferError, match="different file"):
        prepared(OFFER, tmp_path)


def test_a_file_system_without_hard_links(tmp_path, monkeypatch):
    def link(*_):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    monkeypatch.setattr(os, "link", link)
    sink = prepared(OFFER, tmp_path)
    sink.write(DATA)
    list(sink.commit())
    assert (tmp_path / "file").read_bytes() == DATA


def test_a_file_larger_than_the_free_space_is_refused_at_once(tmp_path):
    with pytest.raises(TransferError, match="disk is full"):
        prepared(Offer(b"huge", 1 << 62, bytes(32)), tmp_path)
    assert not any(tmp_path.iterdir())
