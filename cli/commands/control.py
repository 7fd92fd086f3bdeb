"""`apnc control`: the dashboard's controls, from the command line."""

import argparse
import contextlib
import http.client
import json
from typing import Any

from ...monitor.address import page_endpoint
from ...proto import wire
from ...proto.errors import InputError, RunError
from ...proto.settings import Settings
from ...proto.settings.fields import choices
from ...runtime.telemetry.changes import Changes, checked
from ..arguments import add_page_argument
from ..flags import flag_name

EXAMPLES = ("apnc control --esn0 4 --receiver IV",)
SETTINGS = ()
_TIMEOUT_S = 25.0  # the dashboard waits for the channel and then for the relay
_MAX_REPLY_BYTES = 1 << 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It prints the controls, and any rungs, once the changes hold. With none, it only prints."
    )
    add_page_argument(parser, "where the dashboard's page is")
    for name, field in Changes.model_fields.items():
        form = "|".join(choices(field.annotation)) or name.rpartition("_")[2].upper()
        parser.add_argument(flag_name(name), dest=name, metavar=form, help=field.description)
    parser.add_argument("--json", action="store_true", help="print the controls as JSON")


def run(args: argparse.Namespace, _settings: Settings) -> int:
    changes = checked({name: getattr(args, name) for name in Changes.model_fields})
    controls = _post(args.page, changes)
    if args.json:
        print(json.dumps(controls))
    elif not controls:
        raise RunError("neither the channel nor the relay is reporting to the dashboard")
    else:
        for name, value in controls.items():
            text = f"{value:g}" if isinstance(value, float) else value
            print(wire.printable(f"{name:<27}{text}"))
    return 0


def _post(page: str, changes: dict[str, Any]) -> dict[str, Any]:
    host, port = page_endpoint(page)
    # Not urllib, which would send this through a proxy that the environment names.
    connection = http.client.HTTPConnection(host.strip("[]"), port, timeout=_TIMEOUT_S)
    try:
        with contextlib.closing(connection):
            headers = {"Content-Type": "application/json"}
            connection.request("POST", "/controls", json.dumps(changes), headers)
            response = connection.getresponse()
            reply = json.loads(response.read(_MAX_REPLY_BYTES))
    except OSError as error:
        raise RunError(f"no dashboard answers at {page}: {error.strerror or error}") from None
    except (http.client.HTTPException, ValueError, RecursionError):
        reply = response = None
    if response is None or not isinstance(reply, dict):
        raise RunError(f"what answers at {page} is not an apnc dashboard")
    if response.status != http.client.OK:
        failure = InputError if response.status < http.client.INTERNAL_SERVER_ERROR else RunError
        raise failure(wire.printable(str(reply.get("error", response.reason))))
    return reply
