"""Who a visitor is, and which catalogues are open to them."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from hgs_gateway.config.conversion import key_path
from hgs_gateway.config.locations import expand
from hgs_gateway.config.settings import CatalogueSettings
from hgs_gateway.errors import BusyError, RequestError
from hgs_gateway.hashing import blake2b
from hgs_gateway.http.environ import in_networks
from hgs_gateway.model.deadline import current_client
from hgs_gateway.model.slots import Slots

MAX_FAILURES = 20  # The wrong passwords that one address may send in a minute.
_MAX_REMEMBERED_LOGINS = 10_000
_CHECKS_AT_ONCE = 2
_WAIT_FOR_CHECK_SECONDS = 5
_CHALLENGE = 'Basic realm="hgs-gateway", charset="UTF-8"'


class Visitor(NamedTuple):
    """Who sent a request."""

    address: str = ""
    user: str | None = None
    """The user whose password was checked, or None for an anonymous visitor."""


def is_restricted(settings: CatalogueSettings) -> bool:
    """Tell whether a catalogue is open only to certain addresses or users."""
    return settings.allow is not None or settings.users is not None


def refusal(settings: CatalogueSettings, visitor: Visitor) -> RequestError | None:
    """Return the error that says why a catalogue is closed to a visitor, or None if it is open."""
    if settings.allow is not None and not in_networks(visitor.address, settings.allow):
        return RequestError("This catalogue is not open to your address.", 403)
    if settings.users is not None and visitor.user not in settings.users:
        if visitor.user is None:
            return _ask_for_password("This catalogue needs a user name and password.")
        return RequestError("This catalogue is not open to your user.", 403)
    return None


def _ask_for_password(message: str) -> RequestError:
    return RequestError(message, 401, WWW_Authenticate=_CHALLENGE)


class FailureCount:
    """How many wrong passwords one address has sent in this minute."""

    def __init__(self, value: int = 0) -> None:
        self.value = value


class Failures:
    """Counts each address's wrong passwords in memory, starting again every minute.

    It needs no lock, because `Authenticator` checks one password at a time for an address.
    """

    def __init__(self) -> None:
        self._counts: dict[str, FailureCount] = {}
        self._minute = _minute()

    @contextmanager
    def of(self, address: str) -> Iterator[FailureCount]:
        """Lend an address's count, which the caller reads and may increase."""
        if self._minute != _minute():
            self._counts = {}
            self._minute = _minute()
        yield self._counts.setdefault(address, FailureCount())


class SharedFailures(Failures):
    """Counts wrong passwords in files, for CGI, where each request is a process of its own.

    There is a file for each address and minute, and its length is the count. It stays locked
    during a check, so an address's requests wait for each other and none goes uncounted.
    """

    @contextmanager
    def of(self, address: str) -> Iterator[FailureCount]:
        """Lend an address's count under its file's lock, and store it again afterwards."""
        import fcntl

        from hgs_gateway.config.folders import private_folder

        folder = private_folder()
        minute = _minute()
        _remove_old_counts(folder, minute)
        address_digest = blake2b(address.encode(), digest_size=8).hexdigest()
        with (folder / f"failures-{minute}-{address_digest}").open("ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            count = FailureCount(file.seek(0, os.SEEK_END))
            try:
                yield count
            finally:
                file.truncate(count.value)


def _remove_old_counts(folder: Path, minute: int) -> None:
    """Remove the files of past minutes. Another process may have begun the next one already."""
    current = (f"failures-{minute}-", f"failures-{minute + 1}-")
    for path in folder.glob("failures-*"):
        if not path.name.startswith(current):
            with suppress(FileNotFoundError):
                path.unlink()


class Authenticator:
    """Checks passwords. That is slow, so good logins are remembered and failures are limited."""

    def __init__(self, hashes: dict[str, str]) -> None:
        self.failures = Failures()
        self._hashes = hashes
        self._secret = os.urandom(32)
        self._good_logins: set[bytes] = set()
        """Digests keyed with the secret, so that no password is kept in memory."""
        self._checking = Slots(_CHECKS_AT_ONCE, share=1)

    def identify(self, address: str, credentials: tuple[str, str] | None) -> Visitor:
        """Return the visitor whom a user name and password prove, or raise RequestError.

        With no credentials, or on a site that has no users, the visitor is anonymous.
        """
        if credentials is None or not self._hashes:
            return Visitor(address)
        user, password = credentials
        login = blake2b(repr((address, credentials)).encode(), key=self._secret).digest()
        if login not in self._good_logins:
            network = current_client().address or address
            busy = BusyError("Too many passwords are being checked.")
            with self._checking.taken(network, refusal=busy, seconds=_WAIT_FOR_CHECK_SECONDS):
                if login not in self._good_logins:  # It may have been checked during the wait.
                    self._check(network, user, password)
                self._remember(login)
        return Visitor(address, user)

    def _remember(self, login: bytes) -> None:
        if len(self._good_logins) > _MAX_REMEMBERED_LOGINS:
            self._good_logins.clear()
        self._good_logins.add(login)

    def _check(self, network: str, user: str, password: str) -> None:
        """Raise RequestError if the password is wrong, or too many from this network have been."""
        from hgs_gateway.config.passwords import verify

        with self.failures.of(network) as failures:
            if failures.value >= MAX_FAILURES:
                message = "Too many wrong passwords. Wait a minute."
                raise RequestError(message, 429, Retry_After="60")
            password_hash = expand(self._hashes.get(user, ""), key_path("users", user))
            if not verify(password, password_hash):
                failures.value += 1
                raise _ask_for_password("The user name or password is wrong.")


def _minute() -> int:
    """Return the number of the present minute, counted from 1970."""
    return int(time.time() // 60)
