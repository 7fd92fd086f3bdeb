"""The `multipath` setting: the name of a standard profile, or the user's own taps."""

import math
import re
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

DEFAULT_DELAY_SPREAD_NS = 100.0
MAX_TAPS = 32
MAX_ECHO_SAMPLES = 2048
_FORM = "DELAY:POWER or DELAY:POWER:PHASE, in symbols, dB and degrees, as in 0:0/1.5:-3"


@dataclass(frozen=True)
class Tap:
    delay_symbols: float  # after the first tap
    power: float  # its share of the link's mean power
    k_factor: float  # direct over scattered power: 0 is Rayleigh, and infinity does not fade
    phase: float | None = None  # of the direct part, in radians from the link's; None is random


@cache
def profiles() -> dict[str, dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def is_scalable(multipath: str) -> bool:
    return multipath != "none" and "normalised_delays" in profiles().get(multipath, {})


def taps(
    multipath: str, delay_spread_ns: float | None, symbol_rate_hz: float, k_factor: float
) -> tuple[Tap, ...]:
    """The taps, with unit power in all. A flat channel has one.

    `k_factor` is the first tap's, and if it is finite the others are Rayleigh. Profiles ignore it.

    >>> [(tap.delay_symbols, round(tap.power, 2)) for tap in taps("0:0/1.5:-3", None, 1e6, 0)]
    [(0.0, 0.67), (1.5, 0.33)]
    """
    if multipath == "none":
        return (Tap(0.0, 1.0, k_factor, 0.0),)
    if profile := profiles().get(multipath):
        spread_ns = delay_spread_ns or DEFAULT_DELAY_SPREAD_NS
        delays_ns = profile.get("delays_ns") or [
            spread_ns * d for d in profile["normalised_delays"]
        ]
        rows = [
            [delay * 1e-9 * symbol_rate_hz, power]
            for delay, power in zip(delays_ns, profile["powers_db"], strict=True)
        ]
        k_factor = 10 ** (profile.get("k_factor_db", -math.inf) / 10)
    else:
        rows = _rows(multipath)
    total = sum(10 ** (row[1] / 10) for row in rows)
    return tuple(
        Tap(
            delay,
            10 ** (power_db / 10) / total,
            0.0 if index and math.isfinite(k_factor) else k_factor,
            math.radians(degrees[0]) if degrees else None if index else 0.0,
        )
        for index, (delay, power_db, *degrees) in enumerate(rows)
    )


def _rows(text: str) -> list[list[float]]:
    try:
        rows = sorted([float(number) for number in tap.split(":")] for tap in text.split("/"))
    except ValueError:
        rows = [[]]
    if not all(len(row) in (2, 3) and all(map(math.isfinite, row)) for row in rows):
        raise ValueError(f"taps have slashes between them, and each is {_FORM}")
    if rows[0][0] != 0:
        raise ValueError("delays count from the first tap, so begin with one at 0: 0:0/1.5:-3")
    if len(rows) > MAX_TAPS or any(abs(row[1]) > 200 for row in rows):
        raise ValueError(f"there are at most {MAX_TAPS} taps, with powers within 200 dB of 0")
    return rows


def _canonical(value: Any) -> str:
    """One spelling for each channel, so that equal channels are equal settings."""
    text = str(value).strip()
    if ":" in text:
        return "/".join(":".join(f"{number:z.12g}" for number in row) for row in _rows(text))
    if text.lower() in ("", "none"):
        return "none"
    names = {re.sub(r"[-_ ]", "", name): name for name in profiles()}
    if name := names.get(re.sub(r"[-_ ]", "", text.upper())):
        return name
    raise ValueError(f"give none, taps such as 0:0/1.5:-3, or one of {', '.join(profiles())}")


Multipath = Annotated[str, BeforeValidator(_canonical)]
