"""Air interface 2 with no relay to choose its rung, as test signals and sweeps send it."""

from ..proto.errors import InputError
from ..proto.ladder import LADDER, BurstFormat
from ..proto.settings import Settings

STEERED_TAU = 0.5  # the misalignment that the relay steers the nodes to, in symbols
_DEFAULTS = Settings()


def fullest_format(settings: Settings, downlink: bool = False) -> BurstFormat | None:
    """The burst with the most blocks that the rung allows. None in air interface 1.

    >>> fullest_format(Settings(profile="auto", rung=17, block_bytes=64))
    BurstFormat(rung=17, blocks=4, block_bytes=64, downlink=False)
    """
    if settings.profile != "auto":
        return None
    if settings.rung is None:
        raise InputError(
            "with --profile auto a relay chooses the rung, and here there is none: "
            f"give --rung, from 0 to {len(LADDER) - 1}"
        )
    for name in ("modulation", "code"):
        if getattr(settings, name) != getattr(_DEFAULTS, name):
            raise InputError(f"with --profile auto the rung sets the {name}: leave out --{name}")
    blocks = LADDER[settings.rung].most_blocks
    return BurstFormat(settings.rung, blocks, settings.block_bytes, downlink)
