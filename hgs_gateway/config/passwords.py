"""Password hashes, in the form ``scrypt:N:r:p$salt$hex`` that Werkzeug also writes."""

import os
import re

_HASH = (
    r"(?a)scrypt:(?P<cost>16384|32768|65536|131072):8:(?P<lanes>[1-5])"
    r"\$(?P<salt>\w{8,64})\$(?P<digest>[0-9a-f]{128})"
)
# These are scrypt's N, r and p.
_COST = 32768
_BLOCK_SIZE = 8
_LANES = 1
_SALT_BYTES = 12
_MAX_MEMORY_BYTES = 2**28


def is_hash(text: str) -> bool:
    """Tell whether a text is a hash whose costs are within the range that we accept."""
    return bool(re.fullmatch(_HASH, text))


def hash_password(password: str) -> str:
    """Return a hash of a password, with a new random salt."""
    salt = os.urandom(_SALT_BYTES).hex()
    digest = _scrypt(password, salt, _COST, _LANES)
    return f"scrypt:{_COST}:{_BLOCK_SIZE}:{_LANES}${salt}${digest}"


def verify(password: str, hashed: str) -> bool:
    """Tell whether a password matches a hash.

    What is not a hash matches no password. It takes as long to say so, or the time would show
    which users exist.
    """
    import hmac  # Late, like hashlib: both load OpenSSL, which most CGI requests do not need.

    found = re.fullmatch(_HASH, hashed)
    if not found:
        _scrypt(password, "no such user", _COST, _LANES)
        return False
    digest = _scrypt(password, found["salt"], int(found["cost"]), int(found["lanes"]))
    return hmac.compare_digest(digest, found["digest"])


def _scrypt(password: str, salt: str, cost: int, lanes: int) -> str:
    """Return a password's digest in hex. `cost` and `lanes` are scrypt's N and p."""
    import hashlib

    digest = hashlib.scrypt(
        password.encode(),
        salt=salt.encode(),
        n=cost,
        r=_BLOCK_SIZE,
        p=lanes,
        maxmem=_MAX_MEMORY_BYTES,
    )
    return digest.hex()
