"""What a file's name says about its samples, by the habits of the programs that write them."""

import re
from decimal import Decimal
from typing import NamedTuple

from .formats import SampleFormat, find_format

# A bare figure above this is a carrier frequency: 61.44 MS/s is the most that common radios give.
MAX_BARE_RATE_HZ = 61.44e6

_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_EXPONENTIAL = r"\d+(?:\.\d+)?(?:e[-+]\d\d)?"
# Programs whose figures have no unit. All three write cf32.
_UNITLESS = (
    re.compile(r"gqrx_\d+_\d+_(?P<centre>\d+)_(?P<rate>\d+)_fc\b"),
    re.compile(r"sigdigger_(?:\d+_\d+z_)?(?P<rate>\d+)_(?P<centre>\d+)_float32_iq"),
    re.compile(rf"-f(?P<centre>{_EXPONENTIAL})-s(?P<rate>{_EXPONENTIAL})(?=-t|\.cfile)"),  # osmocom
)
# Elsewhere, as for rtl_433, these extensions mean real samples.
_SATDUMP = re.compile(r"\dsps_\d+hz\.([siuf](?:8|16|32))$")
_URH = re.compile(r"(?<=-)\d{1,3}(?:_\d+)?[kmg]?hz-[\d_]+[kmg]?sps")  # "_" is its decimal point
_FIGURE = re.compile(r"(?<![a-z\d])(?<!\d\.)(\d+(?:\.\d+)?)([kmg]?)(sps|hz)?(?![a-z\d])")


class Named(NamedTuple):
    format: SampleFormat | None
    sample_rate_hz: float | None
    centre_hz: float | None


def read_name(name: str) -> Named:
    """
    >>> [read_name(name)[1:] for name in ("g1_433.92M_250k.cu8", "x_2.4Msps.ci8", "x_868M.cu8")]
    [(250000.0, 433920000.0), (2400000.0, None), (None, 868000000.0)]
    """
    name = name.lower()
    for pattern in _UNITLESS:
        if found := pattern.search(name):
            rate, centre = float(found["rate"]) or None, float(found["centre"]) or None
            return Named(_format(name) or find_format("cf32"), rate, centre)
    return Named(_format(name), *_figures(_URH.sub(lambda urh: urh[0].replace("_", "."), name)))


def _format(name: str) -> SampleFormat | None:
    """The one that the extension, or failing that a word of the name, stands for."""
    if satdump := _SATDUMP.search(name):
        return find_format(f"c{satdump[1]}")
    words = re.findall(r"[a-z\d]+(?:_[lb]e\b)?", name)
    for word in reversed(words):
        found = find_format(word)
        # As a word of a name, "rf32" or "complex" may well mean something else.
        if found and (name.endswith(f".{word}") or (found.is_complex and word != "complex")):
            return found
    return find_format("ci16") if name.startswith("usrp_samples") else None


def _figures(name: str) -> tuple[float | None, float | None]:
    """The rate and the centre. Of two figures in hertz, the second is a bandwidth."""
    found: dict[str, list[float]] = {"sps": [], "hz": [], "": []}
    for digits, prefix, unit in _FIGURE.findall(name):
        if (prefix or unit) and (value := float(Decimal(digits) * _PREFIXES[prefix])):
            found[unit].append(value)
    rates = found["sps"] or [each for each in found[""] if each <= MAX_BARE_RATE_HZ]
    rate = rates[-1] if rates else None
    centres = found["hz"] or [each for each in found[""] if each != rate and each >= 1e6]
    return rate, centres[0] if centres else None
