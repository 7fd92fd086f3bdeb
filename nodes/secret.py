"""The file that holds the secret of nodes A and B. See docs/guides/security.md."""

import hashlib
import os
import secrets
from pathlib import Path

from ..proto.errors import InputError, os_errors_as

MIN_SECRET_BYTES = 16
MAX_SECRET_BYTES = 1 << 12


def make_secret(path: Path) -> bool:
    """Writes 256 random bits that only their owner can read. False if it keeps what is there."""
    if os.path.lexists(path):
        read_secret(path)
        return False
    with (
        os_errors_as(InputError, f"cannot write {path}"),
        open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb", 0) as file,
    ):
        text = f"apnc-secret-1:{secrets.token_hex(32)}\n".encode()
        try:
            while text:
                text = text[file.write(text) :]
            os.fsync(file.fileno())
        except OSError:
            path.unlink()  # or a part of it would pass for a secret
            raise
    return True


def read_secret(path: Path) -> bytes:
    """The key that a file's bytes give, less the white space that editors put around them.

    scrypt makes each guess at a passphrase cost 16 MiB and tens of milliseconds.
    """
    with os_errors_as(InputError, f"cannot read the secret {path}"), path.open("rb") as file:
        data = file.read(MAX_SECRET_BYTES + 1)
    if len(data) > MAX_SECRET_BYTES or len(data.strip()) < MIN_SECRET_BYTES:
        raise InputError(
            f"{path} is no secret, which has {MIN_SECRET_BYTES} to {MAX_SECRET_BYTES:,} bytes: "
            "`apnc keys --secret FILE` makes one"
        )
    return hashlib.scrypt(data.strip(), salt=b"apnc secret 1", n=1 << 14, r=8, p=1, dklen=32)
