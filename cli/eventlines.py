"""Events as lines of JSON: what `--json` prints, and what `apnc demo` reads from its stations."""

import json
from typing import get_args

from ..nodes.events import Event
from ..proto.events import StationEvent

EVENT_LINE_VERSION = 1
_KINDS = {kind.__name__.lower(): kind for kind in get_args(StationEvent | Event)}
_encode = json.JSONEncoder(default=str, separators=(",", ":")).encode


def to_line(now: int, event: StationEvent | Event) -> str:
    """`now` is how far the station had heard."""
    head = {"version": EVENT_LINE_VERSION, "event": type(event).__name__.lower(), "now": now}
    return _encode(head | {name: getattr(event, name) for name in event.__slots__}) + "\n"


def from_line(line: str) -> tuple[int, StationEvent | Event]:
    """The inverse, for lines of our own children. A path comes back as text."""
    fields = json.loads(line)
    del fields["version"]
    now, kind = fields.pop("now"), _KINDS[fields.pop("event")]
    return now, kind(**fields)
