"""Password hashes, in the form ``scrypt:N:r:p$salt$hex`` that Werkzeug also writes."""

import hashlib
import hmac
import os
import re

_HASH = re.compile(
    r"scrypt:(16384|32768|65536|131072):8:([1-5])\$(\w{8,64})\$([0-9a-f]{128})", re.ASCII
)


def is_hash(text: str) -> bool:
    return bool(_HASH.fullmatch(text))


def hash_password(password: str) -> str:
    salt = os.urandom(12).hex()
    return f"scrypt:32768:8:1${salt}${_scrypt(password, salt, 32768, 1)}"


def verify(password: str, hashed: str) -> bool:
    """Something that is not a hash matches no password, and takes as long to say so."""
    found = _HASH.fullmatch(hashed)
    cost, lanes, salt, wanted = found.groups() if found else ("32768", "1", "no such user", "")
    return hmac.compare_digest(_scrypt(password, salt, int(cost), int(lanes)), wanted)


def _scrypt(password: str, salt: str, cost: int, lanes: int) -> str:
    return hashlib.scrypt(
        password.encode(), salt=salt.encode(), n=cost, r=8, p=lanes, maxmem=2**28
    ).hex()
