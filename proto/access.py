"""Who may reach our sockets: loopback, or the holders of a key. See docs/guides/security.md."""

import fcntl
import ipaddress
import json
import os
import socket
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from .errors import InputError
from .text import read_text

KEY_FILE_VERSION = 1
MAX_KEY_FILE_BYTES = 1 << 12

Role = Literal["server", "client"]


@dataclass(frozen=True)
class Access:
    keys: Path | None = None  # a folder that `make_keys` filled
    insecure: bool = False  # listen beyond loopback even without keys


LOOPBACK_ONLY = Access()


@dataclass(frozen=True, repr=False)
class Keys:
    """One end's CURVE keys, in Z85."""

    secret: bytes
    public: bytes
    peer: bytes  # the other end's public key


def make_keys(folder: Path) -> bool:
    """Writes `server.key` and `client.key`. False if it keeps keys that are there already.

    Several processes may call this at once, and all end up with the same keys.
    """
    import zmq

    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            roles: list[Role] = [r for r in ("server", "client") if (folder / f"{r}.key").exists()]
            if len(roles) == 1:
                raise InputError(f"{folder} holds only {roles[0]}.key: new keys need a new folder")
            for role in roles:
                read_keys(folder, role)
            if not roles:
                server_public, server_secret = zmq.curve_keypair()
                client_public, client_secret = zmq.curve_keypair()
                # Both are on the disk before either has its name, so a full disk leaves no half.
                parts = (
                    _write_part(folder / "server.part", server_secret, client_public),
                    _write_part(folder / "client.part", client_secret, server_public),
                )
                for part in parts:
                    part.rename(part.with_suffix(".key"))
            return not roles
        finally:
            os.close(lock)
    except OSError as error:
        raise InputError(f"cannot write keys in {folder}: {error.strerror}") from None


def _write_part(path: Path, secret: bytes, peer: bytes) -> Path:
    fields = {"version": KEY_FILE_VERSION, "secret": secret.decode(), "peer": peer.decode()}
    path.unlink(missing_ok=True)
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        print(json.dumps(fields), file=file, flush=True)
        os.fsync(file.fileno())
    return path


def read_keys(folder: Path, role: Role) -> Keys:
    import zmq

    path = folder / f"{role}.key"
    text = read_text(path, MAX_KEY_FILE_BYTES)
    try:
        fields = json.loads(text)
        if (version := fields["version"]) == KEY_FILE_VERSION:
            secret, peer = fields["secret"].encode("ascii"), fields["peer"].encode("ascii")
            zmq.curve_public(peer)  # which checks its form
            return Keys(secret, zmq.curve_public(secret), peer)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, zmq.ZMQError):
        raise InputError(f"{path} is not a key that `apnc keys` made") from None
    raise InputError(f"{path} has version {version!r}; this apnc reads {KEY_FILE_VERSION}")


def numeric_host(host: str) -> str:
    """A host as libzmq binds to it: it takes numbers, and does not look names up.

    What is checked is then what is bound, whatever the name resolves to a moment later.
    """
    try:
        if host.startswith("["):
            return f"[{ipaddress.IPv6Address(host.strip('[]'))}]"
        return "0.0.0.0" if host == "*" else socket.gethostbyname(host)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot listen at {host}: {error}") from None


def is_loopback(number: str) -> bool:
    return ipaddress.ip_address(number.strip("[]")).is_loopback
