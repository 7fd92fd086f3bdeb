"""Settings of a station's radio."""

from pydantic import Field

from ..stream import MAX_ANTENNAS
from .fields import Group, Hertz


class AntennaSettings(Group):
    """Shared by a radio and by the emulator that stands in for it."""

    antennas: int = Field(default=1, ge=1, le=MAX_ANTENNAS, description="receive antennas, 1 to 4")


class RadioSettings(AntennaSettings):
    turnaround_ms: float = Field(
        default=16.0, ge=0.1, le=2000, description="how far sending runs ahead of hearing"
    )
    format: str | None = Field(
        default=None,
        description="sample format of a file or pipe: cu8, ci8, ci16, sc16q11, cf32, wav, ...",
    )
    frequency_hz: Hertz | None = Field(
        default=None, gt=0, le=1e12, description="the signal's frequency, to tune or to find"
    )
    shift_hz: Hertz | None = Field(
        default=None, description="how far the received signal lies above the stream's centre"
    )
    uplink_frequency_hz: Hertz | None = Field(
        default=None, gt=0, le=1e12, description="on which the nodes send, if not --frequency"
    )
    downlink_frequency_hz: Hertz | None = Field(
        default=None, gt=0, le=1e12, description="on which the relay sends, if not --frequency"
    )
    rx_gain_db: float | None = Field(
        default=None, ge=-100, le=200, description="a radio's receive gain; automatic if unset"
    )
    tx_gain_db: float | None = Field(
        default=None, ge=-100, le=200, description="a radio's transmit gain"
    )
    full_scale: float = Field(
        default=2.0, gt=0, description="amplitude that fills a DAC or an integer sample format"
    )
    fixed_scale: bool = Field(
        default=False, description="transmit does not fit full scale to its peak; on if that is set"
    )

    def carrier_hz(self, *, uplink: bool) -> float | None:
        own = self.uplink_frequency_hz if uplink else self.downlink_frequency_hz
        return own or self.frequency_hz

    @property
    def carrier_ratio(self) -> float:
        """Uplink over downlink. An oscillator's error in hertz grows with the carrier."""
        up_hz, down_hz = self.carrier_hz(uplink=True), self.carrier_hz(uplink=False)
        return up_hz / down_hz if up_hz and down_hz else 1.0
