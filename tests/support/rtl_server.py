"""A stand-in for rtl_tcp on loopback, for one client."""

import socket
import struct
import threading
from contextlib import contextmanager
from types import SimpleNamespace

R820T = struct.pack(">4sII", b"RTL0", 5, 29)


@contextmanager
def rtl_server(data, greeting=R820T, piece_bytes=1001):
    """Sends `data` in pieces that split samples. `commands` is complete after the block."""

    def serve():
        with listener.accept()[0] as client:
            client.sendall(greeting)
            for at in range(0, len(data), piece_bytes):
                client.sendall(data[at : at + piece_bytes])
            client.shutdown(socket.SHUT_WR)
            server.sent.set()
            with client.makefile("rb") as commands:
                server.commands = list(struct.iter_unpack(">Bi", commands.read()))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"rtl-tcp://127.0.0.1:{listener.getsockname()[1]}"
        server = SimpleNamespace(address=address, commands=None, sent=threading.Event())
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield server
        thread.join(60)
