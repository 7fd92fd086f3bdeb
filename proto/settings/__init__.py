"""The one model of all settings: defaults, then a TOML file, then `APNC_*`, then flags."""

import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from ..errors import InputError
from ..text import read_text
from .air import AirSettings
from .channel import ChannelSettings
from .radio import RadioSettings
from .receiver import ReceiverSettings

CONFIG_VERSION = 1
MAX_CONFIG_BYTES = 1 << 20
MAX_KEY_PARTS = 32
ENVIRONMENT_PREFIX = "APNC_"
_IMPLIED_BY = {
    "fixed_delays": {"delay_a_symbols", "delay_b_symbols"},
    "fixed_scale": {"full_scale"},
}

# tomllib's time and memory grow with the square of the parts of a dotted key.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{MAX_KEY_PARTS}}}")


class Settings(AirSettings, ReceiverSettings, ChannelSettings, RadioSettings):
    """Every setting, frozen, under one flat set of names.

    >>> Settings(sample_rate_hz="2.4M").replace(esn0_db=3).samples_per_symbol
    2.4
    """

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    def given(self) -> dict[str, Any]:
        """The settings that somebody chose, as JSON values."""
        return self.model_dump(mode="json", exclude_unset=True)

    def changed(self) -> list[str]:
        """The names of the settings whose values are not the defaults."""
        return [name for name, default in Settings() if getattr(self, name) != default]

    def replace(self, /, **changes: Any) -> Self:
        """A checked copy with `changes`. Raises `InputError`, naming the setting at fault."""
        return type(self)(**self.given() | changes)

    def tuned(self, *, uplink: bool) -> Self:
        """For one direction of a radio, whose `frequency_hz` is that link's carrier.

        >>> Settings(uplink_frequency_hz="868M").tuned(uplink=True).frequency_hz
        868000000.0
        """
        carrier_hz = self.carrier_hz(uplink=uplink)
        return self.replace(frequency_hz=carrier_hz) if carrier_hz else self

    def model_post_init(self, _: Any, /) -> None:
        """Where typing one setting implies another, that becomes a value, which a dump keeps."""
        for name, causes in _IMPLIED_BY.items():
            if name not in self.model_fields_set:
                vars(self)[name] = bool(causes & self.model_fields_set)

    @property
    def turnaround_samples(self) -> int:
        return max(1, round(self.turnaround_ms * 1e-3 * self.sample_rate_hz))


def _explain(error: ValidationError) -> str:
    fault = error.errors()[0]
    reason = fault["msg"].removeprefix("Value error, ")
    if not fault["loc"]:
        return reason
    name = str(fault["loc"][0])
    if fault["type"] == "extra_forbidden":
        return _unknown(name)
    return f"{name} = {fault['input']!r}: {reason[0].lower()}{reason[1:]}"


def _unknown(name: str) -> str:
    close = difflib.get_close_matches(name.lower(), Settings.model_fields, n=1)
    return f"unknown setting {name!r}" + (f"; did you mean {close[0]!r}?" if close else "")


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a config file, less its `version`, which is checked."""
    text = read_text(path, MAX_CONFIG_BYTES)
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        values = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    version = values.pop("version", CONFIG_VERSION)
    if version is True or version != CONFIG_VERSION:
        raise InputError(f"{path} has version {version!r}; this apnc reads {CONFIG_VERSION}")
    return values


def chosen_values(config: Path | None, flags: Mapping[str, Any]) -> dict[str, Any]:
    """What the user chose, by setting, unchecked. An empty variable counts as unset."""
    values = read_toml(config) if config else {}
    for name in values.keys() - Settings.model_fields.keys():
        raise InputError(f"{config}: {_unknown(name)}")
    for variable, text in os.environ.items():
        if variable.startswith(ENVIRONMENT_PREFIX) and text:
            name = variable.removeprefix(ENVIRONMENT_PREFIX).lower()
            if name not in Settings.model_fields:
                raise InputError(f"{variable}: {_unknown(name)}")
            values[name] = text
    return values | dict(flags)
