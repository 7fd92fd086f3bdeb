"""What the groups of settings are built from."""

import re
from decimal import Decimal
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo, field_validator

_PREFIXES = {"": 1, "k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9}
_RATE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([kKMG]?)(?:Hz|S/s|sps)?")


def parse_hertz(value: Any) -> Any:
    """Turns "2e6", "2M" or "433.92 MHz" into a number, and leaves numbers alone."""
    if not isinstance(value, str):
        return value
    match = _RATE.fullmatch(value.strip())
    if not match:
        raise ValueError("write it like 2000000, 2e6 or 2M")
    return float(Decimal(match[1]) * _PREFIXES[match[2]])


Hertz = Annotated[float, BeforeValidator(parse_hertz)]


def _parse_nanoseconds(value: Any) -> Any:
    """A bare number is in nanoseconds."""
    if isinstance(value, str) and (match := re.fullmatch(r"(.+?)\s*([nuµμ])s", value.strip())):
        return float(match[1]) * (1 if match[2] == "n" else 1000)
    return value


Nanoseconds = Annotated[float, BeforeValidator(_parse_nanoseconds)]


def frequencies(text: str) -> list[float]:
    """The numbers in a `Frequencies` setting.

    >>> frequencies("150k/-2e5"), frequencies("none")
    ([150000.0, -200000.0], [])
    """
    if text.strip().lower() in ("", "none"):
        return []
    try:
        return [parse_hertz(part) for part in text.split("/")]
    except ValueError:
        raise ValueError("write frequencies with slashes between them, like 150k/-320k") from None


def _canonical_frequencies(value: Any) -> str:
    text = "/".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return "/".join(f"{each:z.12g}" for each in sorted(frequencies(text))) or "none"


Frequencies = Annotated[str, BeforeValidator(_canonical_frequencies)]


def choices(annotation: Any) -> tuple[str, ...]:
    """The names that a `Literal` field, optional or not, accepts."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(name for part in get_args(annotation) for name in choices(part))


class Group(BaseModel):
    """Settings that belong together. Each field's description is its help text."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _as_people_write_it(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        names = choices(annotation)
        if isinstance(value, bool) and annotation is not bool:
            if "yes" not in names:
                raise ValueError("true and false are not among its values")
            return "yes" if value else "no"
        if not isinstance(value, str):
            return value
        return next((name for name in names if name.lower() == value.strip().lower()), value)
