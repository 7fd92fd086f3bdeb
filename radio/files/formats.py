"""How samples are laid out in bytes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...proto.errors import InputError
from ...proto.stream import Samples

_DATATYPE = re.compile(r"([cr])(f32|f64|i32|i16|u32|u16|i8|u8)(?:_([lb])e)?")

# URH and NumPy count the bits of I and Q together; the others count those of one.
_ALIASES = {
    "cs8": "ci8",
    "sc8": "ci8",
    "cs16": "ci16",
    "sc16": "ci16",
    "cs32": "ci32",
    "fc32": "cf32",
    "fc64": "cf64",
    "cfile": "cf32",
    "complex": "cf32",
    "complex64": "cf32",
    "complex128": "cf64",
    "complex16s": "ci8",
    "complex16u": "cu8",
    "complex32s": "ci16",
    "complex32u": "cu16",
}


@dataclass(frozen=True, slots=True)
class SampleFormat:
    """One sample is two numbers, I then Q, or one if it is real. Integers map to +-1."""

    kind: str  # "f", "i" or "u", as in NumPy
    bits: int
    unit: float  # the stored step from 0 to 1
    zero: float = 0.0
    big_endian: bool = False
    is_complex: bool = True

    @property
    def sample_bytes(self) -> int:
        return self.bits // 8 * (2 if self.is_complex else 1)

    @property
    def datatype(self) -> str:
        """SigMF's name for it."""
        order = "" if self.bits == 8 else "_be" if self.big_endian else "_le"
        return f"{'c' if self.is_complex else 'r'}{self.kind}{self.bits}{order}"

    @property
    def _dtype(self) -> str:
        return f"{'>' if self.big_endian else '<'}{self.kind}{self.bits // 8}"

    def numbers(self, data: bytes) -> NDArray[Any]:
        if self.bits != 24:
            return np.frombuffer(data, self._dtype)
        wide = np.zeros((len(data) // 3, 4), np.uint8)
        wide[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return wide.view("<i4").ravel() >> 8

    def decode(self, data: bytes) -> Samples:
        """
        >>> parse_format("ci8").decode(bytes([64, 128]))
        array([0.5-1.j], dtype=complex64)
        """
        numbers = self.numbers(data)
        if self.zero:
            # In single precision, a quiet u32 signal would vanish beside its zero level.
            numbers = np.subtract(numbers, self.zero, dtype="f8" if self.bits > 16 else "f4")
        with np.errstate(over="ignore", invalid="ignore"):  # the receiver deals with inf and NaN
            parts = numbers.astype(np.float32)
        if self.unit != 1:
            parts *= 1 / self.unit
        return parts.view(np.complex64) if self.is_complex else parts.astype(np.complex64)

    def encode(self, samples: Samples) -> bytes:
        """The bytes of complex samples. For an integer format, I and Q are within +-1."""
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if self.kind == "f":
            return parts.astype(self._dtype, copy=False).tobytes()
        lowest = 0 if self.kind == "u" else -self.unit
        levels = np.rint(parts.astype(np.float64) * self.unit + self.zero)
        return levels.clip(lowest, lowest + 2 * self.unit - 1).astype(self._dtype).tobytes()


def find_format(name: str) -> SampleFormat | None:
    """The format with this name, in any letter case, if there is one."""
    name = name.strip().lower()
    if name == "sc16q11":
        return SampleFormat("i", 16, unit=2048)
    match = _DATATYPE.fullmatch(_ALIASES.get(name, name))
    if not match:
        return None
    return full_range(match[2][0], int(match[2][1:]), match[3] == "b", match[1] == "c")


def full_range(kind: str, bits: int, big_endian: bool, is_complex: bool) -> SampleFormat:
    """The format whose integers fill their range at +-1."""
    unit = 1 if kind == "f" else 2 ** (bits - 1)
    zero = unit - 0.5 if kind == "u" else 0
    return SampleFormat(kind, bits, unit, zero, big_endian and bits > 8, is_complex)


def parse_format(name: str) -> SampleFormat:
    found = find_format(name)
    if not found:
        raise InputError(
            f"unknown sample format {name!r}: use cu8, ci8, ci16, sc16q11, cf32, wav "
            "or a SigMF datatype"
        )
    return found
