"""Every container and compression, as bytes, from the library that people write it with."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
from functools import partial

import h5py
import numpy as np
import scipy.io

from support.recordings import meta_sink_header, pcm, riff_chunk, sdriq, wav

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd


def saved(save, *values, **named):
    save(file := io.BytesIO(), *values, **named)
    return file.getvalue()


def mat(variables, **options):
    return saved(scipy.io.savemat, variables, **options)


def mat73(variables, **options):
    """As MATLAB lays it out: the axes reversed, and complex numbers as records."""
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as root:
        for name, value in variables.items():
            value = np.ascontiguousarray(np.atleast_2d(value).T)
            if value.dtype.kind == "c":
                value = value.view([("real", value.real.dtype), ("imag", value.real.dtype)])
            root.create_dataset(name, data=value, **options)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as bundle:
        for name, data in members.items():
            bundle.writestr(zipfile.ZipInfo(name), data, method)
    return file.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as tar:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            tar.addfile(entry, io.BytesIO(data))
    return file.getvalue()


def _segments(samples):
    parts = np.array_split(samples, 3)
    return b"".join(meta_sink_header(part.nbytes) + part.tobytes() for part in parts)


# By file name. Each holds a rate of 2 MS/s, and keeps multiples of 2^-15 exactly.
CONTAINERS = {
    "x_2M.cf32": lambda x: x.tobytes(),
    "x.wav": lambda x: wav(riff_chunk(b"data", pcm(x, "<i2", 2**15))),
    "16.sdriq": lambda x: sdriq(pcm(x, "<i2", 2**15)),
    "24.sdriq": lambda x: sdriq(pcm(x, "<i4", 2**23), bits=24),
    "meta-sink.dat": _segments,
    "x_2M.npy": lambda x: saved(np.save, x),
    "rows_2M.npy": lambda x: saved(np.save, np.array([x.real, x.imag])),
    "x.npz": lambda x: saved(np.savez, iq=x, fs=2e6),
    "compressed.npz": lambda x: saved(np.savez_compressed, fs=2e6, iq=np.array([x.real, x.imag])),
    "6.mat": lambda x: mat({"rx": x, "fs": 2e6}),
    "7.mat": lambda x: mat({"capture": {"rx": x, "Fs": 2e6}}, do_compression=True),
    "73.mat": lambda x: mat73({"rx": x, "fs": 2e6}, compression="gzip"),
}


def _compressed(suffix, compress):
    return lambda name, data: (name + suffix, compress(data))


def _archived(suffix, archive):
    return lambda name, data: ("all" + suffix, archive({f"a/{name}": data, "a/notes.txt": b"hi"}))


# From a file's name and bytes to those of the packed file.
PACKINGS = {
    "none": lambda name, data: (name, data),
    "gzip": _compressed(".gz", partial(gzip.compress, compresslevel=1, mtime=0)),
    "bzip2": _compressed(".bz2", partial(bz2.compress, compresslevel=1)),
    "xz": _compressed(".xz", partial(lzma.compress, preset=0)),
    "zstd": _compressed(
        ".zst", partial(zstd.compress, options={zstd.CompressionParameter.checksum_flag: 1})
    ),
    "zip": _archived(".zip", zipped),
    "tar.gz": _archived(".tgz", lambda members: gzip.compress(tarred(members), 1, mtime=0)),
}
