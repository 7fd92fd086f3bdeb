"""Where a dashboard's page is."""

from ..proto import wire
from ..proto.errors import InputError


def page_endpoint(address: str) -> tuple[str, int]:
    """The host and port of HOST:PORT, or of the URL that a browser shows.

    >>> page_endpoint("localhost:8080"), page_endpoint("http://[::1]:80/")
    (('localhost', 8080), ('[::1]', 80))
    """
    try:
        return wire.endpoint("http://" + address.removeprefix("http://").removesuffix("/"), "http")
    except InputError:
        raise InputError(f"{address!r} is not an address like 127.0.0.1:8080") from None
