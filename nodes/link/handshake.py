"""How two nodes agree on a connection, and how its frames are checked, when they have no secret."""

import hashlib
from enum import Flag, auto
from typing import Protocol

from ...proto.block import Block
from ...proto.stream import PEER, Node
from .frame import NONCE_BYTES, OVERHEAD_BYTES, Frame, Hello, pack, unpack

_NO_NONCE = bytes(NONCE_BYTES)


class Step(Flag):
    """What a hello asks of the link, in this order."""

    NONE = 0
    DISCONNECT = auto()
    CONNECT = auto()  # or, if it is connected, acknowledge again
    ANSWER = auto()  # stay connected, and send one hello


class Handshake(Protocol):
    """Keeps the nonces that name a connection, and turns its frames into bodies and back."""

    payload_bytes: int  # of a full segment
    is_authenticated: bool  # if so, a stranger's hello must not end a connection

    def hello(self, connected: bool) -> Hello: ...

    def pack(self, frame: Frame, tag: int) -> bytes: ...

    def unpack(self, block: Block, tag: int) -> Frame | None:
        """The frame in the peer's block, or None if it fails its check. May raise `SecretError`."""
        ...

    def hear(self, hello: Hello, connected: bool) -> Step: ...

    def end(self) -> None:
        """The link has given up the connection, for a reason of its own."""
        ...


class PlainHandshake:
    """Guards against accidents only.

    `seed` may repeat: each nonce also depends on a block heard from the peer, and no block is
    broadcast twice.
    """

    is_authenticated = False

    def __init__(self, node: Node, body_bytes: int, seed: bytes) -> None:
        self.payload_bytes = body_bytes - OVERHEAD_BYTES
        self._node: Node = node
        self._body_bytes, self._seed = body_bytes, seed
        self._nonce = self._peer_nonce = _NO_NONCE

    def hello(self, connected: bool) -> Hello:
        return Hello(self._nonce, self._peer_nonce)

    def pack(self, frame: Frame, tag: int) -> bytes:
        return pack(frame, self._body_bytes, self._node, tag, self._key)

    def unpack(self, block: Block, tag: int) -> Frame | None:
        if self._nonce == _NO_NONCE:
            self._renew_nonce(bytes(block))
        return unpack(block.body, PEER[self._node], tag, self._key)

    def hear(self, hello: Hello, connected: bool) -> Step:
        step = Step.NONE
        # Blocks keep their order, so a Hello that differs from the one we connected on is no
        # straggler: the peer has started again.
        if connected and hello != Hello(self._peer_nonce, self._nonce):
            self.end()
            step = Step.DISCONNECT
        self._peer_nonce = hello.nonce
        return step | Step.CONNECT if hello.echo == self._nonce else step

    def end(self) -> None:
        self._renew_nonce(self._peer_nonce)
        self._peer_nonce = _NO_NONCE

    @property
    def _key(self) -> bytes:
        mine, theirs = self._nonce, self._peer_nonce
        return mine + theirs if self._node == "A" else theirs + mine

    def _renew_nonce(self, heard: bytes) -> None:
        self._nonce = hashlib.blake2s(
            self._nonce + heard, digest_size=NONCE_BYTES, key=self._seed
        ).digest()
