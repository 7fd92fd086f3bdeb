"""What a file's name says about its samples, by the habits of the programs that write them."""

import re
from decimal import Decimal

from .formats import SampleFormat, find_format

# A bare figure above this is a carrier frequency: 61.44 MS/s is the most that common radios give.
MAX_BARE_RATE_HZ = 61.44e6

_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_GQRX = re.compile(r"gqrx_\d+_\d+_\d+_(\d+)_fc\b")
_URH_DECIMAL = re.compile(r"(hz-\d+)_(\d+[kmg]?sps)")
_FIGURE = re.compile(r"(?<![a-z\d])(?<!\d\.)(\d+(?:\.\d+)?)([kmg]?)(sps)?(?![a-z\d])")


def format_in_name(name: str) -> SampleFormat | None:
    """The format that the extension, or failing that a word of the name, stands for."""
    name = name.lower()
    if _GQRX.search(name):
        return find_format("cf32")
    words = re.findall(r"[a-z\d]+(?:_[lb]e\b)?", name)
    for word in reversed(words):
        found = find_format(word)
        # As a word of a name, "rf32" or "complex" may well mean something else.
        if found and (name.endswith(f".{word}") or (found.is_complex and word != "complex")):
            return found
    return find_format("ci16") if name.startswith("usrp_samples") else None


def rate_in_name(name: str) -> float | None:
    """
    >>> [rate_in_name(name) for name in ("g1_433.92M_250k.cu8", "x_2.4Msps.ci8", "x_868M.cu8")]
    [250000.0, 2400000.0, None]
    """
    name = _URH_DECIMAL.sub(r"\1.\2", name.lower())
    if gqrx := _GQRX.search(name):
        return float(gqrx[1])
    stated, bare = [], []
    for digits, prefix, unit in _FIGURE.findall(name):
        rate = float(Decimal(digits) * _PREFIXES[prefix])
        if unit:
            stated.append(rate)
        elif prefix and rate <= MAX_BARE_RATE_HZ:
            bare.append(rate)
    return (stated or bare or [None])[-1]
