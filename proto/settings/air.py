"""Settings of the waveform. Every station must have the same, the sample rate apart."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..ladder import BLOCK_SIZES, LADDER
from .fields import Hertz
from .profiles import ProfileSettings, by_profile

MAX_SAMPLES_PER_SYMBOL = 1000
Relaying = Literal["pnc", "xor", "forward"]


class AirSettings(ProfileSettings):
    symbol_rate_hz: Hertz = Field(default=1e6, ge=1, le=1e9, description="symbols a second")
    sample_rate_hz: Hertz = Field(
        default_factory=lambda earlier: 2 * earlier.get("symbol_rate_hz", 1e6),
        ge=1,
        le=1e10,
        description="samples a second; twice the symbol rate if unset",
    )
    rolloff: float = Field(
        default_factory=by_profile("rolloff"),
        ge=0,
        le=1,
        description="roll-off of the RRC pulse (default 1)",
    )
    modulation: Literal["bpsk", "qpsk"] = Field(
        default_factory=by_profile("modulation"), description="of the data symbols (default bpsk)"
    )
    sequence_length: int = Field(
        default=31, ge=15, le=255, description="Zadoff-Chu length, the paper's Q"
    )
    cyclic_guard: int = Field(
        default=10, ge=0, description="cyclic prefix and suffix length, the paper's G"
    )
    code: str = Field(
        default_factory=by_profile("code"),
        description="channel code: nr:N,K, alist:FILE, qc:FILE or none:N (default nr:1024,512)",
    )
    block_bytes: int = Field(
        default=256, description="with --profile auto: 256, or 128 or 64 for shorter frames"
    )
    rung: int | None = Field(
        default=None, ge=0, lt=len(LADDER), description="with --profile auto: keep to this rung"
    )
    relaying: Relaying = Field(
        default="pnc",
        description="with --profile auto: two slots (pnc), three (xor) or four (forward)",
    )

    @property
    def samples_per_symbol(self) -> float:
        return self.sample_rate_hz / self.symbol_rate_hz

    @model_validator(mode="after")
    def _check_air(self) -> Self:
        lowest = (1 + self.rolloff) * self.symbol_rate_hz
        if self.sample_rate_hz < lowest * (1 - 1e-9):
            raise ValueError(
                f"a sample rate of {self.sample_rate_hz:.10g} Hz is too low: "
                f"{self.symbol_rate_hz:.10g} baud at roll-off {self.rolloff:g} needs "
                f"{lowest:.10g} Hz (set --symbol-rate if the signal is slower)"
            )
        if self.samples_per_symbol > MAX_SAMPLES_PER_SYMBOL:
            raise ValueError(
                f"{self.samples_per_symbol:.0f} samples a symbol is past the limit of "
                f"{MAX_SAMPLES_PER_SYMBOL}: decimate first"
            )
        if self.block_bytes not in BLOCK_SIZES:
            raise ValueError(f"block_bytes is 64, 128 or 256, not {self.block_bytes}")
        if self.profile == "auto" and (self.sequence_length, self.cyclic_guard) != (31, 10):
            raise ValueError("profile auto needs the default sequence_length and cyclic_guard")
        for name, usual in (("block_bytes", 256), ("rung", None), ("relaying", "pnc")):
            if self.profile != "auto" and getattr(self, name) != usual:
                raise ValueError(f"{name} is for --profile auto only")
        if self.cyclic_guard > self.sequence_length // 2:
            raise ValueError("cyclic_guard is at most half of sequence_length")
        return self
