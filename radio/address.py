"""The parts of an address: `SCHEME://HOST:PORT?OPTION=VALUE`."""

from contextlib import suppress
from urllib.parse import parse_qsl, urlsplit

from ..proto.errors import InputError
from ..proto.settings.fields import parse_hertz


def split_options(address: str, *allowed: str) -> tuple[str, dict[str, str]]:
    """What stands before the question mark, and the options after it."""
    base, _, query = address.partition("?")
    options = {name.lower(): value for name, value in parse_qsl(query, keep_blank_values=True)}
    for name in options.keys() - set(allowed):
        known = f"it takes {', '.join(allowed)}" if allowed else "it takes none"
        raise InputError(f"{address}: unknown option {name!r}; {known}")
    return base, options


def whole_number(options: dict[str, str], name: str, lowest: int, highest: int) -> int:
    """A numeric option, which is 0 when absent."""
    text = options.get(name, "0")
    try:
        if lowest <= int(text) <= highest:
            return int(text)
    except ValueError:
        pass
    raise InputError(f"option {name} is a whole number from {lowest} to {highest}, not {text!r}")


def hertz(options: dict[str, str], name: str, lowest: float, highest: float) -> float:
    """An option such as `2.5M`, which is 0 when absent."""
    text = options.get(name, "0")
    with suppress(ValueError):
        if lowest <= (value := parse_hertz(text)) <= highest:
            return value
    raise InputError(f"option {name} is {lowest:g} to {highest:g} Hz, like 2.5M, not {text!r}")


def host_and_port(address: str, default_port: int | None = None) -> tuple[str, int]:
    try:
        parts = urlsplit(address)
        port = default_port if parts.port is None else parts.port
        if parts.hostname and port and parts.path in ("", "/"):
            return parts.hostname, port
    except ValueError:
        pass
    scheme = address.partition(":")[0]
    raise InputError(f"{address}: write it as {scheme}://HOST:PORT, with a port from 1 to 65535")
