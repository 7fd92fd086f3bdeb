import pytest

from apnc.proto.errors import InputError
from apnc.proto.text import decode_text, read_text

TEXT = "a = 1\n# é 数\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_text_with_a_byte_order_mark(encoding, ending):
    assert decode_text(("\ufeff" + TEXT.replace("\n", ending)).encode(encoding), "f") == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_text_without_a_mark(encoding):
    assert decode_text(TEXT.encode(encoding), "f") == TEXT
    assert decode_text(b"", "f") == ""


def test_a_legacy_encoding_is_refused_with_its_line():
    with pytest.raises(InputError, match=r"old\.toml: line 2 "):
        decode_text("a = 1\n# é\n".encode("latin-1"), "old.toml")


def test_the_size_limit_is_inclusive(tmp_path):
    (tmp_path / "f").write_text("12345")
    assert read_text(tmp_path / "f", 5) == "12345"
    with pytest.raises(InputError, match="limit of 4 bytes"):
        read_text(tmp_path / "f", 4)


def test_unreadable_paths_name_the_cause(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_text(tmp_path / "missing", 10)
    with pytest.raises(InputError, match="Is a directory"):
        read_text(tmp_path, 10)
