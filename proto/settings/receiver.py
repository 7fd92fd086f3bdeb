"""Settings of the receiver."""

from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from .fields import choices
from .profiles import ProfileSettings, by_profile

STAGES = ("estimator", "equaliser", "decoder")


class ReceiverSettings(ProfileSettings):
    solution: Literal["I", "II", "III", "IV"] | None = Field(
        default=None, description="use exactly this receiver of the paper, not ours"
    )
    estimator: Literal["preamble", "multipath", "baud-rate", "double-baud-rate"] | str | None = (
        Field(
            default=None, description="use this channel estimator alone, or your own as module:Name"
        )
    )
    equaliser: Literal["trellis", "mmse", "baud-rate", "double-baud-rate"] | str | None = Field(
        default=None, description="use this equaliser alone, or your own as module:Name"
    )
    decoder: Literal["cascade", "xor-cd", "joint"] | str = Field(
        default="cascade",
        description="the cascade tries XOR-CD, joint decoding, then one node; or module:Name",
    )
    truncation: int = Field(
        default_factory=by_profile("truncation"),
        ge=2,
        le=10,
        description="symbols in a trellis branch, the paper's L (default 4)",
    )
    estimator_window: int = Field(
        default=4, ge=1, le=16, description="correlator lags each side of a peak, the paper's d"
    )
    detector: Literal["sum-product", "viterbi"] = Field(
        default="sum-product", description="soft symbols, or the most likely sequence"
    )
    iterations: int = Field(default=20, ge=1, le=1000, description="most LDPC iterations")
    swap_iq: Literal["auto", "yes", "no"] = Field(
        default="auto", description="whether the received I and Q are swapped"
    )

    @field_validator(*STAGES)
    @classmethod
    def _check_stage(cls, name: str | None, info: ValidationInfo) -> str | None:
        """Nothing is imported until a receiver is built."""
        ours = choices(cls.model_fields[info.field_name or ""].annotation)
        if name is None or name in ours or all(name.partition(":")):
            return name
        raise ValueError(f"give {', '.join(ours)} or module:Name")
