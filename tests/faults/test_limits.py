"""Input past each limit of docs/reference/limits.md, under caps on memory and processor time."""

import io
import json
import lzma
import struct
import tarfile
import zipfile
import zlib

import numpy as np
import pytest

from support.recordings import meta_sink_header, riff_chunk, sigmf_meta, wav
from support.writers import mat, mat73, tarred, zipped, zstd

CAPS = ("prlimit", f"--data={400 << 20}", "--cpu=10", "env", "OPENBLAS_NUM_THREADS=1")
pytestmark = pytest.mark.slow

RAW = "decode x.cf32 --sample-rate 2M"
META = "x.sigmf-meta"


def meta(**fields):
    return json.dumps(sigmf_meta(**fields)).encode()


def zip_bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bundle,
        bundle.open(META, "w") as member,
    ):
        for _ in range(257):
            member.write(bytes(1 << 20))


def tar_with_a_huge_name():
    header = tarfile.TarInfo("././@LongLink")
    header.type, header.size = tarfile.GNUTYPE_LONGNAME, 1 << 40
    return header.tobuf(tarfile.GNU_FORMAT) + bytes(1024)


def sparse(size):
    def make(path):
        with io.FileIO(path, "w") as file:
            file.truncate(size)

    return make


def made(make):
    return lambda path: path.write_bytes(make())


def xz_with_a_huge_window():
    data = bytearray(lzma.compress(bytes(80)))
    data[16] = 38  # the block header's code for 2 GiB
    data[20:24] = struct.pack("<I", zlib.crc32(data[12:20]))
    return bytes(data)


CASES = {
    "expansion": (
        "decode x.npy.zst",
        {"x.npy.zst": made(lambda: zstd.compress(b"PK\3\4" + bytes(1 << 24)) * 10_000)},
        "limit of 2000 times its size",
    ),
    "xz window": ("decode x_2M.cf32.xz", {"x_2M.cf32.xz": xz_with_a_huge_window()}, "limit"),
    "zstd window": (
        "decode x_2M.cf32.zst",
        {"x_2M.cf32.zst": b"\x28\xb5\x2f\xfd\0\xa8\1\0\0"},
        "too much memory",
    ),
    "tar members": (
        "decode x.tar",
        {"x.tar": made(lambda: tarred(dict.fromkeys(map(str, range(10_001)), b"")))},
        "limit of 10,000",
    ),
    "zip members": (
        "decode x.zip",
        {"x.zip": made(lambda: zipped(dict.fromkeys(map(str, range(10_001)), b"")))},
        "limit of 10,000",
    ),
    "zip directory": (
        "decode x.zip",
        {"x.zip": made(lambda: zipped({f"{n:60000}": b"" for n in range(80)}))},
        "limit of 4,194,304 bytes",
    ),
    "npy header": ("decode x.npy", {"x.npy": b"\x93NUMPY\2\0" + b"\xff" * 99}, "limit of 10,000"),
    "mat variables": (
        "decode x.mat",
        {"x.mat": made(lambda: mat({f"v{n}": 1 for n in range(2001)}, do_compression=True))},
        "limit of 2,000",
    ),
    "hdf5 chunk": (
        "decode x_2M.mat",
        {
            "x_2M.mat": made(
                lambda: mat73(
                    {"rx": np.zeros(9 << 20, "c8")}, chunks=(9 << 20, 1), compression="gzip"
                )
            )
        },
        "limit of 67,108,864 bytes",
    ),
    "meta sink header": (
        "decode x",
        {"x": meta_sink_header(0, start=1 << 40)},
        "limit of 1,048,576",
    ),
    "metadata size": (f"decode {META}", {META: sparse(1 << 36)}, "limit of 268,435,456 bytes"),
    "packed metadata size": ("decode x.zip", {"x.zip": zip_bomb}, "limit of 268,435,456 bytes"),
    "metadata nesting": (f"decode {META}", {META: b"[" * 10**7}, "nested too deeply"),
    "many bad captures": (
        f"decode {META}",
        {META: meta(captures=()).replace(b"[]", b"[" + b"1," * 10**6 + b"1]", 1)},
        "captures 0",
    ),
    "archive header": ("decode x.tar", {"x.tar": tar_with_a_huge_name()}, "not a readable tar"),
    "channels": (f"decode {META}", {META: meta(num_channels=10**12)}, "limit is 1 to 1024"),
    "recorded rate": (f"decode {META}", {META: meta(sample_rate=1e300)}, "sample_rate_hz"),
    "wav chunk": (
        "decode x.wav",
        {"x.wav": wav(riff_chunk(b"auxi", b"", size=0xFFFFFFF0))},
        "no data chunk",
    ),
    "wav channels": (
        "decode x.wav",
        {"x.wav": wav(riff_chunk(b"data", struct.pack("<hh", 0, 0)), channels=4000, rate=1)},
        "limit is 1 to 1024",
    ),
    "config size": (f"{RAW} --config /dev/zero", {}, "limit of 1,048,576 bytes"),
    "config nesting": (f"{RAW} --config c", {"c": b"a=" + b"[" * 10**6}, "nested too deeply"),
    "config key": (f"{RAW} --config c", {"c": b'a."=".' * 10**5 + b"a=1"}, "nested too deeply"),
    "key file": ("channel --keys .", {"server.key": sparse(1 << 36)}, "limit of 4,096 bytes"),
    "samples a symbol": ("decode x.cf32 --sample-rate 9G", {}, "limit of 1000"),
    "turnaround": (
        "channel --bind tcp://127.0.0.1:0 --symbol-rate 1G --turnaround 2000",
        {},
        "128 to 16777216",
    ),
    "burst length": (f"{RAW} --code none:999999999", {}, "1 to 65536"),
    "nr length": (f"{RAW} --code nr:999999999,512", {}, "nr:999999999,512"),
    "trellis": (f"{RAW} --code none:65536 --truncation 10", {}, "16,777,216 cells"),
    "alist size": (f"{RAW} --code alist:/dev/zero", {}, "limit of 16,777,216 bytes"),
    "alist matrix": (f"{RAW} --code alist:h", {"h": b"999999999 999999999\n"}, "1 to 65536"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_refusal_is_quick_small_and_one_line(apnc, tmp_path, case):
    words, files, cause = CASES[case]
    for name, content in ({"x.cf32": bytes(80), "x.sigmf-data": bytes(80)} | files).items():
        content(tmp_path / name) if callable(content) else (tmp_path / name).write_bytes(content)
    process = apnc(*words.split(), prefix=CAPS)
    assert process.wait() == 2, process.stderr
    [line] = process.stderr.splitlines()
    assert cause in line


def test_the_cap_bites_and_running_out_of_memory_is_one_line(apnc, tmp_path):
    (tmp_path / META).write_bytes(b"[" + b"{}," * (20 << 20) + b"{}]")
    process = apnc("decode", META, prefix=CAPS)
    assert (process.wait(), process.stderr) == (1, "apnc decode: out of memory\n")


def test_a_strangers_text_cannot_control_the_terminal(apnc, tmp_path):
    name = "\x1b]0;title\x07\x9b2J"
    (tmp_path / META).write_bytes(meta(dataset=name + ".bin"))
    (tmp_path / f"{name}.bin").write_bytes(bytes(81))  # cut off, which is warned of by name
    process = apnc("decode", META)
    assert process.wait() == 0
    assert "cut off" in process.stderr
    assert process.stderr.replace("\n", "").isprintable()
