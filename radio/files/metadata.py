"""The fields of SigMF metadata that decide how samples are read."""

import json
from contextlib import suppress
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ...proto.errors import InputError
from ...proto.settings.air import AirSettings
from ...proto.settings.fields import Hertz, parse_hertz
from ...proto.stream import MAX_ANTENNAS
from ...proto.text import decode_text
from .storage.file import File

EXTENSION_VERSION = 1
MAX_METADATA_BYTES = 1 << 28
META, DATA = ".sigmf-meta", ".sigmf-data"
# Stored only with the profile auto, so that releases without them open all other recordings.
LADDER_SETTINGS = frozenset({"block_bytes", "rung", "relaying"})
_SYNONYMS = {"center_frequency": "frequency", "centre_frequency": "frequency"}

Count = Annotated[int, Field(ge=0, lt=2**64)]


def _frequency_or_none(value: Any) -> float | None:
    """Samples can be read without it, so a malformed one is no reason to refuse."""
    with suppress(ValueError, TypeError, OverflowError):
        if 0 < (hertz := float(parse_hertz(value))) < 1e15:
            return hertz
    return None


class _Core(BaseModel):
    """People put the rate and the frequency in either place."""

    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)

    sample_rate: Hertz | None = Field(default=None, ge=0)  # some write 0 for unknown
    frequency: Annotated[float | None, BeforeValidator(_frequency_or_none)] = None

    @model_validator(mode="before")
    @classmethod
    def _as_people_write_it(cls, fields: Any) -> Any:
        """With nulls, without the namespace, or with another word for the frequency."""
        if not isinstance(fields, dict):
            return fields
        given = {name: value for name, value in fields.items() if value is not None}
        bare = {name.removeprefix("core:"): value for name, value in given.items()}
        return {f"core:{_SYNONYMS.get(name, name)}": value for name, value in bare.items()} | given


class Global(_Core):
    datatype: str
    num_channels: int = 1
    offset: Count = 0
    trailing_bytes: Count = 0
    dataset: str | None = None
    metadata_only: bool = False
    apnc_version: int = Field(default=EXTENSION_VERSION, alias="apnc:version")
    antennas: int = Field(default=1, ge=1, le=MAX_ANTENNAS, alias="apnc:antennas")
    air: dict[str, Any] = Field(default={}, alias="apnc:air")


class Capture(_Core):
    sample_start: Count = 0
    header_bytes: Count = 0
    global_index: Count | None = None


class Metadata(BaseModel):
    overall: Global = Field(alias="global")
    captures: list[Capture] = Field(default=[], fail_fast=True)
    annotated_until: int = 0  # the last annotation's start


def read_metadata(file: File) -> Metadata:
    """A file that says its size is refused without being read."""
    data = b"" if (file.size or 0) > MAX_METADATA_BYTES else file.take(0, MAX_METADATA_BYTES + 1)
    if max(len(data), file.size or 0) > MAX_METADATA_BYTES:
        raise InputError(f"{file.name} is larger than the limit of {MAX_METADATA_BYTES:,} bytes")
    return parse_metadata(data, file.name)


def parse_metadata(data: bytes, name: str) -> Metadata:
    text = decode_text(data, name)
    try:
        document = json.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{name} is not SigMF metadata: it holds no JSON object")
    try:
        metadata = Metadata.model_validate(_tidied(document))
    except ValidationError as error:
        fault = error.errors()[0]
        place = " ".join(map(str, fault["loc"]))
        raise InputError(f"{name}: {place}: {fault['msg'].lower()}") from None
    if metadata.overall.apnc_version != EXTENSION_VERSION:
        raise InputError(
            f"{name} has apnc:version {metadata.overall.apnc_version}; "
            f"this apnc reads {EXTENSION_VERSION}"
        )
    for setting in metadata.overall.air.keys() - AirSettings.model_fields.keys():
        raise InputError(f"{name}: apnc:air has {setting!r}, which this apnc does not know")
    return metadata


def usable_air(air: dict[str, Any], settings: AirSettings) -> dict[str, Any]:
    """`air`, less the ladder's settings where they would be refused. No receiver needs them."""
    chosen = "profile" in settings.model_fields_set
    profile = settings.profile if chosen else air.get("profile", settings.profile)

    def is_accepted(name: str) -> bool:
        try:
            AirSettings.model_validate({"profile": profile, name: air[name]})
        except ValidationError:
            return False
        return True

    return {name: air[name] for name in air if name not in LADDER_SETTINGS or is_accepted(name)}


def _tidied(document: dict[str, Any]) -> dict[str, Any]:
    """Out of any outer key, and with its captures as a list."""
    candidates = (each for each in [document, *document.values()] if isinstance(each, dict))
    document = next((each for each in candidates if "global" in each), document)
    captures = document.get("captures") or []
    captures = [captures] if isinstance(captures, dict) else captures
    return document | {"captures": captures, "annotated_until": _last_start(document)}


def _last_start(document: dict[str, Any]) -> int:
    """Annotations only help to notice a cut-off file, so a malformed one is no reason to refuse."""
    match document.get("annotations"):
        case [*_, {"core:sample_start": int(start)}]:
            return start
    return 0
