"""Describes what is public in whichever apnc is installed. It runs on old releases too."""

import argparse
import contextlib
import importlib
import inspect
import io
import json
import re
from unittest import mock

from apnc.cli.main import COMMANDS, main
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from support.processes import Processes, free_port

PUBLIC = {
    "proto.settings": "Settings.replace",
    "proto.errors": "InputError RunError",
    "proto.block": "Block.from_node Block.parse Block.tag_a Block.tag_b Block.body Block.nodes "
    "Block.__bytes__ Block.__xor__",
    "proto.stream": "Chunk Chunk.start Chunk.samples",
    "phy.transmitter": "Transmitter Transmitter.burst",
    "phy.receiver": "Receiver Receiver.feed Receiver.flush",
    "phy.burst": "Burst.sample Burst.nodes Burst.ok Burst.block Burst.tau Burst.arrivals "
    "Arrival.sample Arrival.gain Arrival.esn0_db Arrival.carrier_hz",
    "lab.sweep": "sweep",
    "lab.plot": "plot",
}


def describe_name(name):
    """A function's or a class's parameters, an exception's bases, or None for an attribute."""
    module, path = name.split(":")
    found = importlib.import_module(module)
    for part in path.split("."):
        if part in getattr(found, "__dataclass_fields__", ()):
            return None
        found = getattr(found, part)
    if isinstance(found, property):
        return None
    if isinstance(found, type) and issubclass(found, Exception):
        return {"bases": [base.__name__ for base in found.__mro__]}
    parameters = inspect.signature(found).parameters.values()
    return {
        "parameters": [
            [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
            for each in parameters
            if each.name != "self"
        ]
    }


def names():
    every = [f"apnc.{module}:{name}" for module, text in PUBLIC.items() for name in text.split()]
    return {name: describe_name(name) for name in every}


def flags(command):
    """By flag or positional argument: how many values it takes, its default and its choices."""
    parsers = []
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", lambda self: parsers.append(self)),
        contextlib.suppress(SystemExit),
    ):
        main([command, "--help"])
    found, positions = {}, iter(range(99))
    for action in parsers[0]._actions:
        default = None if action.default in (None, argparse.SUPPRESS) else str(action.default)
        if action.help != argparse.SUPPRESS:
            for name in action.option_strings or [f"argument {next(positions)}"]:
                found[name] = [action.nargs, action.required, default, list(action.choices or ())]
    return found


def settings():
    """By setting: its default, and those of its choices and bounds that are accepted alone."""
    found, defaults = {}, Settings().model_dump(mode="json")
    for name, schema in Settings.model_json_schema()["properties"].items():
        accepted = []
        for part in (schema, *schema.get("anyOf", ())):
            bounds = [part[key] for key in ("minimum", "maximum", "ge", "le") if key in part]
            for value in (*part.get("enum", ()), *bounds):
                with contextlib.suppress(InputError):
                    Settings().replace(**{name: value})
                    accepted.append(value)
        found[name] = {"default": defaults[name], "accepted": accepted}
    return found


def key_paths(value, prefix=""):
    """Every key in a JSON value, as `outer.inner`."""
    if isinstance(value, list):
        return {path for each in value for path in key_paths(each, prefix)}
    if not isinstance(value, dict):
        return set()
    inner = (key_paths(each, f"{prefix}{key}.") for key, each in value.items())
    return {prefix + key for key in value}.union(*inner)


def printed(*words):
    """The JSON lines of a command, run in this process."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*map(str, words), "--json"]) == 0
    return [json.loads(line) for line in output.getvalue().splitlines()]


def recording_keys(folder):
    sent, copy = folder / "sent.sigmf-meta", folder / "copy.sigmf-meta"
    found = {
        "transmit": printed("transmit", sent, "--bursts", 2, "--seed", 1),
        "decode": printed("decode", sent, "--annotate", copy),
        "transmit's SigMF": json.loads(sent.read_text()),
        "decode's SigMF": json.loads(copy.read_text()),
    }
    return {name: sorted(key_paths(value)) for name, value in found.items()}


def demo_keys(folder):
    (folder / "small").write_bytes(bytes(500))
    files = ("--send-a", folder / "small", "--send-b", folder / "small")
    return {"demo": sorted(key_paths(printed("demo", "--seed", 1, *files)))}


def network_keys(folder):
    """The events of the four processes, and the dashboard's routes, controls and metrics."""
    from urllib.request import ProxyHandler, build_opener

    for name in ("sent", "taken"):
        (folder / name).write_bytes(bytes(3000))
    (folder / "B").mkdir()
    (folder / "B" / "taken").write_text("another file, so that a transfer fails")
    port, page = free_port(), f"127.0.0.1:{free_port()}"
    shared = ("--json", "--telemetry", f"tcp://127.0.0.1:{free_port()}")
    radio = ("--radio", f"emu://127.0.0.1:{port}", *shared)

    def get(route):
        with build_opener(ProxyHandler({})).open(f"http://{page}{route}") as response:
            return response.headers.get_content_type(), response.read().decode()

    with Processes(folder) as start:
        channel = start(
            "channel", "--bind", f"tcp://127.0.0.1:{port}", "--dashboard", page, *shared
        )
        relay = start("relay", *radio)
        a = start("node", "A", *radio, "--forever", "--send", "taken", "--send", "sent")
        b = start("node", "B", *radio, "--forever", "--out", "B")
        channel.until(lambda: "is at http" in channel.stderr)
        a.until(lambda: '"delivered"' in a.stdout and '"moved"' in a.stdout + b.stdout)
        metrics, awaited = set(), ('kind="true"', 'goodput_bits_per_second{node="B"', "margin")

        def has_all_metrics():
            metrics.update(re.findall(r"^apnc_\S+", get("/metrics")[1], re.MULTILINE))
            return all(any(part in name for name in metrics) for part in awaited)

        channel.until(has_all_metrics)
        found = {"control": key_paths(printed("control", page, "--esn0", 11)), "metrics": metrics}
        found["routes"] = {f"{route} {get(route)[0]}" for route in ("/", "/metrics", "/state")}
        channel.until(lambda: '"adjusted"' in channel.stdout and '"status"' in channel.stdout)
        for name, process in (("channel", channel), ("relay", relay), ("node", a), ("node", b)):
            process.popen.terminate()
            process.wait()
            for line in process.json_lines():
                found.setdefault(f"{name} {line['event']}", set()).update(key_paths(line))
    return {name: sorted(keys) for name, keys in sorted(found.items())}


def describe(folder):
    return {
        "names": names(),
        "flags": {command: flags(command) for command in COMMANDS},
        "settings": settings(),
        "keys": {part.__name__: part(folder) for part in (recording_keys, demo_keys, network_keys)},
    }
