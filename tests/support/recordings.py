"""Builds recordings byte by byte, with none of apnc's code."""

import json
import struct
import zlib

import numpy as np


def pcm(samples, dtype, unit, zero=0):
    parts = samples.view(np.float32).astype(float) * unit + zero
    return (parts if "f" in dtype else np.rint(parts)).astype(dtype).tobytes()


def pcm24(samples):
    wide = np.frombuffer(pcm(samples, "<i4", 2**23), np.uint8)
    return wide.reshape(-1, 4)[:, :3].tobytes()


def riff_chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def wav(*chunks, code=1, bits=16, channels=2, rate=2_000_000, magic=b"RIFF", extensible=False):
    frame = channels * bits // 8
    fmt = struct.pack(
        "<HHIIHH", 0xFFFE if extensible else code, channels, rate, rate * frame, frame, bits
    )
    if extensible:
        fmt += struct.pack("<HHIH", 22, bits, 3, code) + bytes.fromhex(
            "000000001000800000aa00389b71"
        )
    body = b"WAVE" + riff_chunk(b"fmt ", fmt) + b"".join(chunks)
    return magic + struct.pack("<I", len(body)) + body


def sigmf_meta(datatype="cf32_le", captures=({"sample_start": 0},), annotations=(), **overall):
    def core(fields):
        return {f"core:{name}": value for name, value in fields.items() if value is not None}

    overall = {"datatype": datatype, "version": "1.2.0", "sample_rate": 2e6} | overall
    return {
        "global": core(overall),
        "captures": [core(capture) for capture in captures],
        "annotations": [core(annotation) for annotation in annotations],
    }


def sigmf_pair(folder, data, name="x", **meta):
    (folder / f"{name}.sigmf-data").write_bytes(data)
    path = folder / f"{name}.sigmf-meta"
    path.write_text(json.dumps(sigmf_meta(**meta)))
    return path


def sdriq(data, bits=16, rate=2_000_000, centre=915_000_000):
    header = struct.pack("<IQQII", rate, centre, 1_767_268_800_000, bits, 0)
    return header + struct.pack("<I", zlib.crc32(header)) + data


def meta_sink_header(data_bytes, rate=2e6, start=150):
    """For complex floats, with no tags."""
    fields = {
        b"strt": struct.pack(">BQ", 0x0B, start),
        b"bytes": struct.pack(">BQ", 0x0B, data_bytes),
        b"cplx": b"\0",
        b"type": struct.pack(">Bi", 3, 5),
        b"size": struct.pack(">Bi", 3, 8),
        b"rx_time": struct.pack(">BIBQBd", 0x0C, 2, 0x0B, 0, 4, 0),
        b"rx_rate": struct.pack(">Bd", 4, rate),
        b"version": struct.pack(">Bi", 3, 0),
    }
    entries = (b"\x09\x07\x02\0" + bytes([len(key)]) + key + value for key, value in fields.items())
    return b"".join(entries) + b"\6\6"
