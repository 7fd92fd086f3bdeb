"""Authenticated encryption from node to node, under a secret. See docs/reference/link-layer.md.

Each connection has a key for each direction, from the secret and a random nonce of each node's. So
nothing is stored between runs, and nothing that was recorded fits a later connection.
"""

import hmac
import secrets
import struct

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ...proto.block import MAX_TAG, Block
from ...proto.errors import InputError
from ...proto.stream import PEER, Node
from .frame import (
    CHECK_BYTES,
    LINK_VERSION,
    OVERHEAD_BYTES,
    SECRET_BIT,
    Frame,
    Hello,
    Kind,
    SecretError,
    check,
    decode,
    encode,
    hello_version,
)
from .handshake import Step

_NONCE_BYTES = 16
_HELLO_MAC_BYTES = 16
_HELLO = struct.Struct(f">BB{_NONCE_BYTES}s{_NONCE_BYTES}s")  # kind, version, nonce, echo
_VERSION = SECRET_BIT | LINK_VERSION
_CCM_NONCE_BYTES = 13
# In place of an echo: no nonce has been heard yet; the sender is connected, and only answering.
_NO_ECHO, _ANSWER = bytes(_NONCE_BYTES), b"\xff" * _NONCE_BYTES

MIN_BODY_BYTES = _HELLO.size + _HELLO_MAC_BYTES + CHECK_BYTES


def mac_bytes(body_bytes: int) -> int:
    """The longest MAC that takes under 4% of the payload, but at least 48 bits.

    It stands in the place of the check.

    >>> [mac_bytes(body) for body in (56, 120, 248, 504)]
    [6, 8, 12, 16]
    """
    spare = 0.04 * (body_bytes - OVERHEAD_BYTES)
    return next((size for size in (16, 12, 8) if size - CHECK_BYTES < spare), 6)


def _derive(secret: bytes, purpose: str, salt: bytes = b"") -> bytes:
    return HKDF(SHA256(), 32, salt, f"apnc link 1 {purpose}".encode()).derive(secret)


class _Cipher:
    """AES-CCM for one direction of a connection.

    A block's CCM nonce is its tag, counted on through every wrap, so it costs no byte. The count
    only rises. So a block that comes again, or after a later one, is read with the wrong nonce.
    """

    def __init__(self, key: bytes, mac_bytes: int) -> None:
        self._aes = AESCCM(key, mac_bytes)
        self.count = 0  # of the last block

    def encrypt(self, content: bytes, tag: int) -> bytes:
        self.count = self._next_count(tag)
        return self._aes.encrypt(self.count.to_bytes(_CCM_NONCE_BYTES), content, None)

    def decrypt(self, body: bytes, tag: int) -> bytes | None:
        count = self._next_count(tag)
        # The tags may have wrapped while a connection's first blocks were lost.
        for guess in (count,) if self.count else (count, count + MAX_TAG):
            try:
                content = self._aes.decrypt(guess.to_bytes(_CCM_NONCE_BYTES), body, None)
            except InvalidTag:
                continue
            self.count = guess
            return content
        return None

    def _next_count(self, tag: int) -> int:
        return self.count + (tag - self.count - 1) % MAX_TAG + 1


class SecretHandshake:
    """A `Handshake` in which only the echo of an unused nonce can start or replace a connection.

    Any other hello may be a replay. A connected node answers it with the nonce for its next
    connection, which a peer that has really started again will echo.
    """

    is_authenticated = True

    def __init__(self, node: Node, body_bytes: int, secret: bytes) -> None:
        if body_bytes < MIN_BODY_BYTES:
            raise InputError(
                f"a block's body has {body_bytes} bytes, and --secret needs {MIN_BODY_BYTES}: "
                "choose a longer code"
            )
        self._node: Node = node
        self._peer: Node = PEER[node]
        self._body_bytes, self._mac_bytes = body_bytes, mac_bytes(body_bytes)
        self.payload_bytes = body_bytes - OVERHEAD_BYTES + CHECK_BYTES - self._mac_bytes
        self._secret, self._hello_key = secret, _derive(secret, "hello")
        self._unused = secrets.token_bytes(_NONCE_BYTES)
        self.end()

    def hello(self, connected: bool) -> Hello:
        return Hello(self._unused, _ANSWER if connected else self._agreed.nonce)

    def pack(self, frame: Frame, tag: int) -> bytes:
        if not isinstance(frame, Hello):
            return self._sending.encrypt(encode(frame, self._body_bytes - self._mac_bytes), tag)
        content = _HELLO.pack(Kind.HELLO, _VERSION, frame.nonce, frame.echo)
        content += self._hello_mac(content, self._node, tag)
        content = content.ljust(self._body_bytes - CHECK_BYTES, b"\0")
        return content + check(content, self._node, tag, b"")

    def unpack(self, block: Block, tag: int) -> Frame | None:
        body, peer = block.body, self._peer
        if (version := hello_version(body, peer, tag)) is None:
            if (content := self._receiving.decrypt(body, tag)) is None:
                return None
            self._use_nonce()
            return decode(content)
        if version == LINK_VERSION:
            raise SecretError(f"node {peer} has no secret, and this node has one")
        if version != _VERSION:
            raise SecretError(f"node {peer} speaks another link version, so its secret is no use")
        content, mac = body[: _HELLO.size], body[_HELLO.size :][:_HELLO_MAC_BYTES]
        if not hmac.compare_digest(mac, self._hello_mac(content, peer, tag)):
            raise SecretError(f"node {peer} has another secret than this node")
        return Hello(*_HELLO.unpack(content)[2:])

    def hear(self, hello: Hello, connected: bool) -> Step:
        if hello.echo == self._unused:
            self._agree(hello.nonce)
            self._use_nonce()
            return Step.DISCONNECT | Step.CONNECT
        if not connected:
            if hello.nonce != self._agreed.nonce:
                self._agree(hello.nonce)
            return Step.NONE
        if hello == self._agreed:  # the peer waits for our first frame, unless it has sent its own
            return Step.NONE if self._receiving.count else Step.CONNECT
        return Step.NONE if hello.echo == _ANSWER else Step.ANSWER

    def end(self) -> None:
        self._agree(_NO_ECHO)  # which no peer picks, so these keys are nobody's

    def _agree(self, theirs: bytes) -> None:
        """Makes the keys for the peer's nonce and our unused one. Neither has encrypted yet."""
        self._agreed = Hello(theirs, self._unused)  # as the peer will say it
        salt = self._unused + theirs if self._node == "A" else theirs + self._unused
        self._sending, self._receiving = (
            _Cipher(_derive(self._secret, f"from {sender}", salt), self._mac_bytes)
            for sender in (self._node, self._peer)
        )

    def _use_nonce(self) -> None:
        """The link connects. No later connection can then have these keys."""
        if self._unused == self._agreed.echo:
            self._unused = secrets.token_bytes(_NONCE_BYTES)

    def _hello_mac(self, content: bytes, sender: Node, tag: int) -> bytes:
        signed = sender.encode() + tag.to_bytes(2) + content
        return hmac.digest(self._hello_key, signed, "sha256")[:_HELLO_MAC_BYTES]
