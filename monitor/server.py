"""Runs the dashboard: binds its two ports, and serves them."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Callable

import zmq
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets

from ..proto.access import Access, is_loopback, numeric_host
from ..proto.errors import InputError, os_errors_as
from ..proto.memory import settle_memory
from ..proto.settings import Settings
from ..proto.sockets import listen
from .address import page_endpoint
from .board import Board
from .exchange import Exchange
from .web import application

MAX_REQUEST_BYTES = 1 << 14
_IDLE_TIMEOUT_S = 30
_QUEUE = 16  # messages, for each peer and each way


def serve(
    settings: Settings,
    page: str,
    telemetry: str,
    access: Access,
    stop: threading.Event,
    ready: Callable[[str, str], object],
) -> None:
    """Serves the page at HOST:PORT, and takes reports at tcp://HOST:PORT, until `stop`.

    `ready` gets the page's URL and the telemetry address, with the ports that were really bound.
    """
    host, port = page_endpoint(page)
    # A process of version 0.1 pings between its reports, and libzmq aborts if it finds a ping
    # behind a full queue, from a peer that has left. So there is room for all that the kernel's
    # buffers can hold while we are frozen.
    options = {"router_mandatory": True, "rcvhwm": 100 * _QUEUE, "sndhwm": _QUEUE}
    with (
        contextlib.closing(_bind(host, port, access)) as listener,
        listen(zmq.ROUTER, telemetry, access, **options) as (router, telemetry),
    ):
        board = Board(settings)
        settle_memory()
        exchange = Exchange(router, board)
        routes = application(board, exchange, host)

        async def run() -> None:
            server = HTTPServer(
                routes,
                max_header_size=4 * MAX_REQUEST_BYTES,  # cookies of other servers on this host
                max_body_size=MAX_REQUEST_BYTES,
                idle_connection_timeout=_IDLE_TIMEOUT_S,
                body_timeout=_IDLE_TIMEOUT_S,
            )
            server.add_socket(listener)
            await exchange.run(stop.is_set)
            server.stop()
            await server.close_all_connections()

        shown = "localhost" if host in ("*", "0.0.0.0", "[::]") else host
        ready(f"http://{shown}:{listener.getsockname()[1]}/", telemetry)
        asyncio.run(run())


def _bind(host: str, port: int, access: Access) -> socket.socket:
    number = numeric_host(host)
    if not access.insecure and not is_loopback(number):
        raise InputError(
            f"{host}:{port} is beyond loopback, and anyone who can reach the page could use its "
            "controls, with or without keys: use 127.0.0.1, or give --insecure"
        )
    with os_errors_as(InputError, f"cannot listen at {host}:{port}"):
        return bind_sockets(port, number.strip("[]"))[0]
