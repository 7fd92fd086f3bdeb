"""Events as lines of JSON: what `--json` prints, and what `apnc demo` reads from its stations."""

import json
from typing import get_args

from ..nodes.events import Event
from ..proto.events import Heard, Sent, StationEvent

EVENT_LINE_VERSION = 1
_KINDS = {kind.__name__.lower(): kind for kind in get_args(StationEvent | Event)}
_encode = json.JSONEncoder(default=str, separators=(",", ":")).encode
_decode = json.JSONDecoder().raw_decode
_HEAD = f'{{"version":{EVENT_LINE_VERSION},"event":'
_SENT = _HEAD + '"sent","now":%d,"sample":%s,"content":"%s"}\n'
_HEARD = _HEAD + '"heard","now":%d,"sample":%d,"nodes":"%s","block":%s,"tau":%s,"esn0_db":{%s}%s}\n'


def to_line(now: int, event: StationEvent | Event) -> str:
    """`now` is how far the station had heard."""
    # Each station has these two in every frame, and the json module takes thrice as long.
    if isinstance(event, Sent) and event.rung is None:
        return _SENT % (now, event.sample, event.content)
    if isinstance(event, Heard):
        block = "null" if event.block is None else f'"{event.block}"'
        tau = "null" if event.tau is None else event.tau
        levels = ",".join([f'"{station}":{level}' for station, level in event.esn0_db.items()])
        found = f',"interference":{_encode(event.interference)}' if event.interference else ""
        found += "" if event.rung is None else f',"rung":{event.rung},"blocks":{event.blocks}'
        return _HEARD % (now, event.sample, event.nodes, block, tau, levels, found)
    head = {"version": EVENT_LINE_VERSION, "event": type(event).__name__.lower(), "now": now}
    return _encode(head | {name: getattr(event, name) for name in event.__slots__}) + "\n"


def from_line(line: str) -> tuple[int, StationEvent | Event]:
    """The inverse, for lines of our own children. A path comes back as text."""
    fields, _ = _decode(line)
    del fields["version"]
    now, kind = fields.pop("now"), _KINDS[fields.pop("event")]
    return now, kind(**fields)


def print_notice(event: str, **fields: object) -> None:
    """Prints an event of the channel or the dashboard."""
    print(_encode({"version": EVENT_LINE_VERSION, "event": event} | fields), flush=True)
