"""Settings of the channel emulator. The relay's carrier and clock are the reference."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .air import MAX_SAMPLES_PER_SYMBOL, AirSettings
from .fields import Frequencies, Hertz, Nanoseconds, frequencies
from .multipath import MAX_ECHO_SAMPLES, Multipath, Tap, is_scalable, taps
from .radio import AntennaSettings

MAX_TONES = 16
MAX_INTERFERER_SAMPLES = 1 << 22
_MAX_OVERLAP = 4  # clicks, or other people's bursts, on the air at once, on average

Delay = Annotated[float, Field(ge=0, le=1000)]
Decibels = Annotated[float, Field(ge=-200, le=100)]
Latency = Annotated[float, Field(ge=0, le=1000)]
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


def _bench(symbol_rate_hz: float) -> dict[str, Any]:
    """Three USB radios on one table and one frequency. Times scale as in `_realistic`."""
    megabaud = symbol_rate_hz / 1e6
    return {
        "esn0_db": 15.0,
        "carrier_offset_a_hz": 1800 * megabaud,
        "carrier_offset_b_hz": -1100 * megabaud,
        "clock_offset_a_ppm": 2.0,
        "clock_offset_b_ppm": -1.2,
        "leakage_db": 30.0,
        "crosstalk_db": 10.0,
        "carrier_leak_db": -35.0,
        "adc_bits": 12,
        "buffer_samples": 4096,
        "late_write_rate_hz": 0.5 * megabaud,
        "overrun_rate_hz": 0.5 * megabaud,
    } | {
        f"{way}_latency_{station}_ms": min(latency_ms / megabaud, 30)
        for station, both in {"a": (4.3, 2.1), "b": (9.7, 6.2), "relay": (7.4, 3.3)}.items()
        for way, latency_ms in zip(("tx", "rx"), both, strict=True)
    }


_PRESETS = {"realistic": _realistic, "bench": _bench}


class ChannelSettings(AntennaSettings):
    esn0_db: float = Field(default=10.0, ge=-50, le=200, description="Es/N0 at unit gain")
    seed: int | None = Field(default=None, ge=0, description="makes a run repeatable")
    preset: Literal["none", "realistic", "bench"] = Field(
        default="none",
        description="channel defaults: cheap radios in a room, or USB radios on one bench",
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

    multipath: Multipath = Field(
        default="none",
        description="echoes: a profile (EPA, EVA, ETU, COST207-BU, TDL-A, ...), or taps as "
        "DELAY:POWER in symbols and dB, like 0:0/1.5:-3",
    )
    delay_spread_ns: Nanoseconds | None = Field(
        default=None, description="RMS delay spread of TDL-A to TDL-E (default 100)"
    )
    fading: Literal["none", "rayleigh", "rician"] = Field(
        default="none", description="independent on each link; a multipath profile has its own"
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

    tones_hz: Frequencies = Field(
        default="none", description="interfering tones, from the carrier, like 150k/-320k"
    )
    tone_level_db: Decibels = Field(default=10.0, description="each tone over a unit-gain node")
    interferer_rate_hz: Hertz = Field(
        default=0.0, ge=0, description="other people's bursts a second, at each receiver"
    )
    interferer_length_symbols: int = Field(default=500, ge=1, description="of each such burst")
    interferer_level_db: Decibels = Field(
        default=0.0, description="each such burst over a unit-gain node"
    )
    click_rate_hz: Hertz = Field(default=0.0, ge=0, description="clicks a second, at each receiver")
    click_length_samples: int = Field(
        default=100, ge=1, le=MAX_INTERFERER_SAMPLES, description="of each click"
    )
    click_level_db: Decibels = Field(default=30.0, description="a click over a unit-gain node")
    gain_step_rate_hz: Hertz = Field(
        default=0.0, ge=0, description="steps of each receiver's gain a second, down and up in turn"
    )
    gain_step_every: int = Field(
        default=0, ge=0, description="in trials, the gain falls inside every Nth burst; 0 is never"
    )
    gain_step_depth_db: float = Field(
        default=20.0, ge=-60, le=60, description="how far the gain falls; negative is a rise"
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

    leakage_db: Decibels | None = Field(
        default=None, description="gain from each station to its own receiver; none if unset"
    )
    crosstalk_db: Decibels | None = Field(
        default=None, description="gain from each node to the other; none if unset"
    )
    carrier_leak_db: Decibels | None = Field(
        default=None, description="each sender's steady carrier, over its bursts; none if unset"
    )
    tx_latency_a_ms: Latency = Field(default=0.0, description="of A's radio, sending")
    rx_latency_a_ms: Latency = Field(default=0.0, description="of A's radio, receiving")
    tx_latency_b_ms: Latency = Field(default=0.0, description="of B's radio, sending")
    rx_latency_b_ms: Latency = Field(default=0.0, description="of B's radio, receiving")
    tx_latency_relay_ms: Latency = Field(default=0.0, description="of the relay's radio, sending")
    rx_latency_relay_ms: Latency = Field(default=0.0, description="of the relay's radio, receiving")
    buffer_samples: int = Field(
        default=32768, ge=64, le=32768, description="the most that a radio moves at once"
    )
    late_write_rate_hz: Hertz = Field(
        default=0.0, ge=0, description="how often each radio sends silence in place of a buffer"
    )
    overrun_rate_hz: Hertz = Field(
        default=0.0, ge=0, description="how often each receiver loses a buffer"
    )

    @property
    def taps(self) -> tuple[Tap, ...]:
        """Of every link."""
        k_factors = {"none": math.inf, "rayleigh": 0.0, "rician": 10 ** (self.rician_k_db / 10)}
        rate = self._air.symbol_rate_hz
        return taps(self.multipath, self.delay_spread_ns, rate, k_factors[self.fading])

    @property
    def _air(self) -> AirSettings:
        return self if isinstance(self, AirSettings) else AirSettings()

    @model_validator(mode="after")
    def _apply_preset(self) -> Self:
        air = self._air
        if self.preset in _PRESETS:
            # Not through validation: these must stay defaults, which another preset replaces.
            values = _PRESETS[self.preset](air.symbol_rate_hz)
            vars(self).update(
                {name: values[name] for name in values.keys() - self.model_fields_set}
            )
        for name, share in _SHARE_OF_SAMPLE_RATE.items():
            limit = share * air.sample_rate_hz
            if abs(getattr(self, name) or 0) > limit:
                raise ValueError(f"{name} is at most {limit:.10g} at this sample rate")
        return self

    @model_validator(mode="after")
    def _check_multipath(self) -> Self:
        if self.delay_spread_ns is not None:
            if not is_scalable(self.multipath):
                raise ValueError(
                    f"delay_spread_ns scales only TDL-A to TDL-E, and multipath is {self.multipath}"
                )
            if self.delay_spread_ns < 1:
                raise ValueError("delay_spread_ns is at least 1: write it like 300, 300ns or 0.3us")
        longest = max(tap.delay_symbols for tap in self.taps) * self._air.samples_per_symbol
        if longest > MAX_ECHO_SAMPLES:
            raise ValueError(
                f"multipath {self.multipath} has an echo {longest:.6g} samples late, "
                f"and the limit is {MAX_ECHO_SAMPLES}"
            )
        return self

    @model_validator(mode="after")
    def _check_interference(self) -> Self:
        rate, tones = self._air.sample_rate_hz, frequencies(self.tones_hz)
        if len(tones) > MAX_TONES or any(abs(tone) > rate / 2 for tone in tones):
            raise ValueError(
                f"tones_hz has at most {MAX_TONES} tones, within {rate / 2:.10g} Hz of the carrier "
                "at this sample rate"
            )
        # Past its own limit, the air settings have the better message.
        longest = MAX_INTERFERER_SAMPLES // min(
            self._air.samples_per_symbol, MAX_SAMPLES_PER_SYMBOL
        )
        if self.interferer_length_symbols > longest:
            raise ValueError(f"interferer_length_symbols is at most {longest:.0f} at this rate")
        for name, seconds in (
            ("interferer_rate_hz", self.interferer_length_symbols / self._air.symbol_rate_hz),
            ("click_rate_hz", self.click_length_samples / rate),
        ):
            if getattr(self, name) * seconds > _MAX_OVERLAP:
                raise ValueError(f"{name} is at most {_MAX_OVERLAP / seconds:.10g} at this length")
        return self


_SHARE_OF_SAMPLE_RATE = {
    "carrier_offset_a_hz": 0.5,
    "carrier_offset_b_hz": 0.5,
    "doppler_hz": 0.01,
    "linewidth_hz": 0.01,
    "interferer_rate_hz": 0.01,
    "click_rate_hz": 0.01,
    "gain_step_rate_hz": 0.01,
}
