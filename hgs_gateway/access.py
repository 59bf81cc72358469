"""Who a visitor is, and which catalogues are open to them."""

import os
import threading
import time
from hashlib import blake2b
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from hgs_gateway.config.locations import expand
from hgs_gateway.config.settings import CatalogueSettings
from hgs_gateway.config.typed import key_path
from hgs_gateway.errors import RequestError

MAX_FAILURES = 20  # From one address, in a minute.
_REMEMBERED = 10_000
_CHALLENGE = 'Basic realm="hgs-gateway", charset="UTF-8"'


class Visitor(NamedTuple):
    address: str = ""
    user: str | None = None


def in_networks(address: str, networks: tuple[str, ...]) -> bool:
    try:
        ip = ip_address(address)
    except ValueError:
        return False
    ip = getattr(ip, "ipv4_mapped", None) or ip
    return any(ip in ip_network(network, strict=False) for network in networks)


def is_restricted(settings: CatalogueSettings) -> bool:
    return settings.allow is not None or settings.users is not None


def refusal(settings: CatalogueSettings, visitor: Visitor) -> RequestError | None:
    """Why a catalogue is closed to a visitor, or None if it is open."""
    if settings.allow is not None and not in_networks(visitor.address, settings.allow):
        return RequestError("This catalogue is not open to your address.", 403)
    if settings.users is not None and visitor.user not in settings.users:
        if visitor.user is None:
            return _ask_for_password("This catalogue needs a user name and password.")
        return RequestError("This catalogue is not open to your user.", 403)
    return None


def _ask_for_password(message: str) -> RequestError:
    return RequestError(message, 401, WWW_Authenticate=_CHALLENGE)


class Doorkeeper:
    """Checks passwords. That is slow, so passes are remembered and failures limited."""

    def __init__(self, hashes: dict[str, str]) -> None:
        self._hashes = hashes
        self._secret = os.urandom(32)
        self._passed: set[bytes] = set()
        self._failures: dict[str, tuple[int, int]] = {}  # By address: a minute, and a count.
        self._checking = threading.Lock()

    def identify(self, address: str, credentials: tuple[str, str] | None) -> Visitor:
        if credentials is None or not self._hashes:
            return Visitor(address)
        user, password = credentials
        token = blake2b(repr((address, credentials)).encode(), key=self._secret).digest()
        if token not in self._passed:
            self._require_few_failures(address)
            if not self._checking.acquire(timeout=5):
                raise RequestError("Too many passwords are being checked.", 503, Retry_After="5")
            try:
                if token not in self._passed:
                    self._check(address, user, password)
                if len(self._passed) > _REMEMBERED:
                    self._passed.clear()
                self._passed.add(token)
            finally:
                self._checking.release()
        return Visitor(address, user)

    def _check(self, address: str, user: str, password: str) -> None:
        from hgs_gateway.passwords import verify

        failures = self._require_few_failures(address)
        if not verify(password, expand(self._hashes.get(user, ""), key_path("users", user))):
            if len(self._failures) > _REMEMBERED:
                self._failures.clear()
            self._failures[address] = _minute(), failures + 1
            raise _ask_for_password("The user name or password is wrong.")

    def _require_few_failures(self, address: str) -> int:
        minute, count = self._failures.get(address, (0, 0))
        count = count if minute == _minute() else 0
        if count >= MAX_FAILURES:
            raise RequestError("Too many wrong passwords. Wait a minute.", 429, Retry_After="60")
        return count


def _minute() -> int:
    return int(time.monotonic() // 60)
