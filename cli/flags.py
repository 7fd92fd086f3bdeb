"""Command-line flags, generated from the settings model."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

from pydantic.fields import FieldInfo

from ..proto.settings import Settings
from ..proto.settings.fields import Group, choices
from ..proto.settings.receiver import STAGES

_UNITS = ("db", "hz", "ns", "ms", "s", "ppm", "deg", "symbols", "samples", "bytes")
_DESTINATION = "setting:"  # keeps a setting apart from a command's own argument of the same name


def flag_name(setting: str) -> str:
    """A setting's flag: its name without the unit.

    >>> flag_name("sample_rate_hz"), flag_name("swap_iq")
    ('--sample-rate', '--swap-iq')
    """
    stem, _, unit = setting.rpartition("_")
    return "--" + (stem if stem and unit in _UNITS else setting).replace("_", "-")


def add_setting_flags(parser: argparse.ArgumentParser, groups: Iterable[type[Group]]) -> None:
    """Adds `--config` and a flag for each field. Values stay text: the model checks them."""
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="TOML file of settings; APNC_* variables override it, and flags override both",
    )
    added: set[str] = set()  # two groups may share a field
    for group in groups:
        title = group.__name__.removesuffix("Settings").lower()
        section = parser.add_argument_group(f"{title} settings")
        for name in [name for name in group.model_fields if name not in added]:
            added.add(name)
            field = Settings.model_fields[name]
            is_switch = bool in (field.annotation, *get_args(field.annotation))
            form: dict[str, Any] = (
                {"action": argparse.BooleanOptionalAction}
                if is_switch
                else {"metavar": _metavar(name, field)}
            )
            section.add_argument(
                flag_name(name),
                dest=_DESTINATION + name,
                default=argparse.SUPPRESS,
                help=_help(field),
                **form,
            )


def given_flags(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that were given as flags, by setting."""
    return {
        name.removeprefix(_DESTINATION): value
        for name, value in vars(args).items()
        if name.startswith(_DESTINATION)
    }


def is_setting(action: argparse.Action) -> bool:
    """Whether a flag gives a setting, and is not a command's own."""
    return action.dest.startswith(_DESTINATION)


def _metavar(name: str, field: FieldInfo) -> str:
    if names := choices(field.annotation):
        return "|".join(map(str, names)) + ("|module:Name" if name in STAGES else "")
    last_word = name.rpartition("_")[2]
    if last_word not in _UNITS and int in (field.annotation, *get_args(field.annotation)):
        return "N"
    return last_word.upper()


def _help(field: FieldInfo) -> str:
    text, default = field.description or "", field.default
    if isinstance(default, float):
        text += f" (default {default:.10g})"
    elif isinstance(default, int | str) and not isinstance(default, bool):
        text += f" (default {default})"
    return text.replace("%", "%%")
