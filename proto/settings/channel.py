"""Settings of the channel emulator. The relay's carrier and clock are the reference."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .air import AirSettings
from .fields import Group, Hertz

Delay = Annotated[float, Field(ge=0, le=1000)]
Decibels = Annotated[float, Field(ge=-200, le=100)]
PartsPerMillion = Annotated[float, Field(ge=-1000, le=1000)]


def _realistic(symbol_rate_hz: float) -> dict[str, Any]:
    """Three cheap radios in a room. Rates scale, so that a burst suffers the same at any speed."""
    megabaud = symbol_rate_hz / 1e6
    return {
        "esn0_db": 12.0,
        "fading": "rician",
        "doppler_hz": 2 * megabaud,
        "carrier_offset_a_hz": 15_500 * megabaud,
        "carrier_offset_b_hz": 14_500 * megabaud,
        "clock_offset_a_ppm": 20.0,
        "clock_offset_b_ppm": -20.0,
        "linewidth_hz": 10 * megabaud,
        "coloured_noise": 0.25,
        "dc_offset": 0.1,
        "adc_bits": 8,
        "drop_rate_hz": 0.5 * megabaud,
    }


class ChannelSettings(Group):
    esn0_db: float = Field(default=10.0, ge=-50, le=200, description="Es/N0 at unit gain")
    seed: int | None = Field(default=None, ge=0, description="makes a run repeatable")
    preset: Literal["none", "realistic"] = Field(
        default="none", description="channel defaults; realistic has the faults of cheap radios"
    )

    delay_a_symbols: Delay = Field(default=3.3, description="delay from A to the relay")
    delay_b_symbols: Delay = Field(default=1.1, description="delay from B to the relay")
    fixed_delays: bool = Field(
        default=False, description="trials take tau from the two delays; on if either is set"
    )
    downlink_delay_a_symbols: Delay = Field(default=2.45, description="delay from the relay to A")
    downlink_delay_b_symbols: Delay = Field(default=1.3, description="delay from the relay to B")
    gain_a_db: Decibels = Field(default=0.0, description="gain from A to the relay")
    gain_b_db: Decibels = Field(default=0.0, description="gain from B to the relay")
    downlink_gain_a_db: Decibels = Field(default=0.0, description="gain from the relay to A")
    downlink_gain_b_db: Decibels = Field(default=0.0, description="gain from the relay to B")
    phase_a_deg: float | None = Field(
        default=None, description="phase of A's two links; random if unset"
    )
    phase_b_deg: float | None = Field(
        default=None, description="phase of B's two links; random if unset"
    )

    fading: Literal["none", "rayleigh", "rician"] = Field(
        default="none", description="flat fading, independent on each link"
    )
    rician_k_db: Decibels = Field(default=10.0, description="direct over scattered power")
    doppler_hz: Hertz | None = Field(
        default=None,
        ge=0,
        description="largest Doppler shift; if unset, 10 in a network and 0 within a trial",
    )

    carrier_offset_a_hz: Hertz = Field(default=0.0, description="A's carrier less the relay's")
    carrier_offset_b_hz: Hertz = Field(default=0.0, description="B's carrier less the relay's")
    clock_offset_a_ppm: PartsPerMillion = Field(
        default=0.0, description="how much faster A's sample clock runs than the relay's"
    )
    clock_offset_b_ppm: PartsPerMillion = Field(
        default=0.0, description="how much faster B's sample clock runs than the relay's"
    )
    linewidth_hz: Hertz = Field(
        default=0.0, ge=0, description="phase noise: the 3 dB width of each link's carrier"
    )

    coloured_noise: float = Field(
        default=0.0, ge=0, le=1e6, description="extra noise density near the carrier, over N0"
    )
    dc_offset: float = Field(
        default=0.0, ge=0, le=1e3, description="DC amplitude, where a unit-gain burst's RMS is 1"
    )
    adc_bits: int = Field(
        default=0, ge=0, le=24, description="bits in each of I and Q; 0 does not quantise"
    )
    iq_swapped: bool = Field(default=False, description="every receiver gets I and Q swapped")
    drop_rate_hz: Hertz = Field(
        default=0.0, ge=0, description="how often each receiver loses a run of samples"
    )

    @model_validator(mode="after")
    def _apply_preset(self) -> Self:
        air = self if isinstance(self, AirSettings) else AirSettings()
        if self.preset == "realistic":
            # Not through validation: these must stay defaults, which another preset replaces.
            values = _realistic(air.symbol_rate_hz)
            vars(self).update(
                {name: values[name] for name in values.keys() - self.model_fields_set}
            )
        for name, share in _SHARE_OF_SAMPLE_RATE.items():
            limit = share * air.sample_rate_hz
            if abs(getattr(self, name) or 0) > limit:
                raise ValueError(f"{name} is at most {limit:.10g} at this sample rate")
        return self


_SHARE_OF_SAMPLE_RATE = {
    "carrier_offset_a_hz": 0.5,
    "carrier_offset_b_hz": 0.5,
    "doppler_hz": 0.01,
    "linewidth_hz": 0.01,
}
