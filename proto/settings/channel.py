"""Settings of the channel emulator."""

from pydantic import Field

from .fields import Group


class ChannelSettings(Group):
    esn0_db: float = Field(default=10.0, ge=-50, le=200, description="Es/N0 at unit gain")
    seed: int | None = Field(default=None, ge=0, description="makes a run repeatable")
