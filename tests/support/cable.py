"""A TCP forwarder on loopback that can become a black hole."""

import contextlib
import select
import socket
import threading


class Cable(threading.Thread):
    """Forwards its own `port` to another. A connection that was swallowed never comes back."""

    def __init__(self, port):
        super().__init__()
        self._target, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._other_end, self._swallowed = {}, []
        self._swallow_present = self._swallow_new = self._closing = False
        self.start()

    def black_hole(self, lasting=False):
        """Swallows the present connections, and if `lasting` also new ones, until `mend`."""
        self._swallow_present, self._swallow_new = True, lasting

    def mend(self):
        self._swallow_new = False

    def close(self):
        self._closing = True
        self.join()
        for end in (self._listener, *self._other_end, *self._swallowed):
            end.close()

    def run(self):
        while not self._closing:
            if self._swallow_present:  # left open, so that neither end is told
                self._swallow_present = False
                self._swallowed += self._other_end
                self._other_end = {}
            for ready in select.select([self._listener, *self._other_end], [], [], 0.02)[0]:
                if ready is self._listener:
                    self._connect(ready.accept()[0])
                elif ready in self._other_end:
                    self._forward(ready)

    def _connect(self, near):
        if self._swallow_new:
            self._swallowed.append(near)
            return
        try:
            far = socket.create_connection(("127.0.0.1", self._target))
        except OSError:
            near.close()
            return
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._other_end |= {near: far, far: near}

    def _forward(self, end):
        with contextlib.suppress(OSError):
            if data := end.recv(1 << 18):
                self._other_end[end].sendall(data)
                return
        other = self._other_end.pop(end)
        del self._other_end[other]
        end.close()
        other.close()
