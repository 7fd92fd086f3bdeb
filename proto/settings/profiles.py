"""Named waveforms. A profile gives other settings their defaults, and those given still win."""

from collections.abc import Callable
from typing import Any, Literal

from pydantic import Field

from .fields import Group

_DEFAULT = {"modulation": "bpsk", "rolloff": 1.0, "code": "nr:1024,512", "truncation": 4}
_CHANGES: dict[str, dict[str, Any]] = {
    "qpsk": {"modulation": "qpsk", "code": "nr:2048,1024", "truncation": 2},
    "long": {"code": "nr:8192,4096"},
    "narrow": {"rolloff": 0.35, "truncation": 6},
    "dense": {"modulation": "qpsk", "rolloff": 0.35, "code": "nr:8192,4608", "truncation": 3},
}


class ProfileSettings(Group):
    profile: Literal["default", "qpsk", "long", "narrow", "dense", "auto"] = Field(
        default="default", description="a named waveform; with auto the rate follows the channel"
    )


def by_profile(name: str) -> Callable[[dict[str, Any]], Any]:
    """The `default_factory` of a setting that profiles choose."""
    return lambda earlier: (_DEFAULT | _CHANGES.get(earlier.get("profile", ""), {}))[name]
