"""The controls as a user gives them, from the page or from `apnc control`."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, ValidationError

from ...proto import wire
from ...proto.errors import InputError
from ...proto.settings import Settings
from ...proto.settings.fields import Frequencies, Group, Hertz, Nanoseconds
from ...proto.settings.multipath import Multipath

OURS = "ours"
SOLUTIONS = {"I": "I", "II": "II", "III": "III", "IV": "IV", OURS: None}  # by `receiver`
RELAY_CONTROLS = ("receiver", "auto")


def _setting(name: str, **limits: Any) -> Any:
    """A control that is a setting of the channel, which checks it against the others."""
    return Field(default=None, description=Settings.model_fields[name].description, **limits)


class Changes(Group):
    """Any of the controls. The relay takes `receiver` and `auto`, and the channel the rest."""

    esn0_db: float | None = Field(
        default=None, ge=-50, le=200, description="Es/N0 at unit gain, at every receiver"
    )
    misalignment_symbols: float | None = Field(
        default=None, ge=-0.5, le=0.5, description="how much later A reaches the relay than B"
    )
    imbalance_db: float | None = Field(
        default=None, ge=-60, le=60, description="A over B at the relay; the weaker is turned down"
    )
    carrier_offset_hz: Hertz | None = Field(
        default=None, ge=-1e9, le=1e9, description="A's carrier above B's, as the relay hears them"
    )
    fading: Literal["none", "rician", "rayleigh"] | None = Field(
        default=None, description="on every link; a multipath profile has its own"
    )
    multipath: Multipath | None = _setting("multipath")
    delay_spread_ns: Nanoseconds | None = Field(
        default=None, ge=1, description="RMS delay spread of TDL-A to TDL-E"
    )
    doppler_hz: Hertz | None = Field(default=None, description="largest Doppler shift")
    tones_hz: Frequencies | None = _setting("tones_hz")
    tone_level_db: float | None = _setting("tone_level_db")
    interferer_rate_hz: Hertz | None = _setting("interferer_rate_hz")
    interferer_length_symbols: int | None = _setting("interferer_length_symbols", ge=1, lt=1 << 32)
    interferer_level_db: float | None = _setting("interferer_level_db")
    click_rate_hz: Hertz | None = _setting("click_rate_hz")
    click_length_samples: int | None = _setting("click_length_samples", ge=1, lt=1 << 32)
    click_level_db: float | None = _setting("click_level_db")
    gain_step_rate_hz: Hertz | None = _setting("gain_step_rate_hz")
    gain_step_depth_db: float | None = _setting("gain_step_depth_db")
    receiver: Literal["I", "II", "III", "IV", "ours"] | None = Field(
        default=None, description="the relay's: one of the paper's solutions, or ours"
    )
    auto: Literal["on", "off"] | None = Field(
        default=None, description="whether the rate follows the channel; needs --profile auto"
    )


def checked(values: Mapping[str, Any]) -> dict[str, Any]:
    """The controls that `values` change. Raises `InputError`."""
    try:
        changes = Changes.model_validate(values).model_dump(exclude_none=True)
    except ValidationError as error:
        fault = error.errors()[0]
        name, reason = fault["loc"][0], fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            reason = f"the controls are {', '.join(Changes.model_fields)}"
        text = f"{name} = {fault['input']!r:.50}: {reason[0].lower()}{reason[1:]}"
        raise InputError(wire.printable(text)) from None
    if changes.get("auto") == "on" and changes.get("receiver", OURS) != OURS:
        raise InputError("auto needs our receiver: the paper's read only the paper's burst")
    return changes
