"""Settings of a station's radio."""

from pydantic import Field

from .fields import Group


class RadioSettings(Group):
    turnaround_ms: float = Field(
        default=16.0, ge=0.1, le=2000, description="how far sending runs ahead of hearing"
    )
