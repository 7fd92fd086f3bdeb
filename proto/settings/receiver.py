"""Settings of the receiver."""

from typing import Literal

from pydantic import Field

from .profiles import ProfileSettings, by_profile


class ReceiverSettings(ProfileSettings):
    solution: Literal["I", "II", "III", "IV"] | None = Field(
        default=None, description="use exactly this receiver of the paper, not ours"
    )
    decoder: Literal["cascade", "xor-cd", "joint"] = Field(
        default="cascade",
        description="the cascade tries XOR-CD, then joint decoding, then one node",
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
