"""Make requests of somebody else's server: a few at a time, and again if it falters."""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import Any, TypeVar

from urllib3.util import parse_url

from hgs_gateway.config.credentials import escape_password, hide_password
from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.formats import jsontext
from hgs_gateway.http.outcomes import NoConnectionError, SiteError, Status
from hgs_gateway.http.transport import CutShortError, Response, Transport, proxy_for
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.slots import Slots
from hgs_gateway.model.values.text import as_text

Lend = Callable[[Deadline], AbstractContextManager[Transport]]
"""A function that lends the means to make one request."""
T = TypeVar("T")

FIRST_PAUSE = 0.25
"""The seconds to wait before a second try. Each later pause is twice the last."""
_TRIES = 3
_PATIENT_TRIES = 8
_PATIENT_FRACTION = 0.5  # Of the time left, for one try, so that there is time for another.
_MAX_RETRY_AFTER_SECONDS = 600
_SECONDS_BETWEEN_CHECKS = 0.5
_MAX_COMPLAINT_BYTES = 1 << 20
_MAX_COMPLAINT_LENGTH = 300
_REFUSAL_STATUSES = (401, 403, 429)
_BUSY_STATUSES = (429, 502, 503, 504)


class AnswerError(SiteError):
    """The server answered, but not with what was asked for."""

    def __init__(self, status: Status, detail: str, http_status: int | None = None) -> None:
        super().__init__(status, detail)
        self.http_status = http_status
        """The status of a reply that reports a failure, or None if its content is at fault."""


class RejectedError(AnswerError):
    """The server answered, and does not like the request."""


class _BusyError(AnswerError):
    """The server may answer if it is asked again."""


class Connection:
    """The way to one server. A patient one has no visitor waiting, and so tries for longer.

    `secrets` are hidden wherever the server repeats them in a complaint.
    """

    def __init__(
        self, lend: Lend, *, is_patient: bool = False, secrets: tuple[str, ...] = ()
    ) -> None:
        self._lend = lend
        self._is_patient = is_patient
        self._secrets = secrets
        self._has_answered = False
        self._not_before = 0.0
        """The monotonic time until which the server has asked to be left alone."""

    def without_password(self, url: str, deadline: Deadline) -> str:
        """Return an address without its user and password, which the transport remembers."""
        with self._lend(deadline) as transport, suppress(ValueError):
            return transport.remember_password(url)
        return url

    def request(
        self,
        url: str,
        read: Callable[[Response], T],
        deadline: Deadline,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> T:
        """Return what `read` makes of a 200 or a 304 reply. Raises SiteError.

        A failure that may pass is tried again, so `read` may be called more than once.
        """
        patience = _PATIENT_FRACTION if self._is_patient else 1
        tries_left = _PATIENT_TRIES if self._is_patient else _TRIES
        pause = 0.0
        while True:
            self._wait(pause, deadline)
            try:
                with (
                    self._lend(deadline) as transport,
                    transport.open(url, patience, body, headers) as response,
                ):
                    self._has_answered = True
                    if response.status in (HTTPStatus.OK, HTTPStatus.NOT_MODIFIED):
                        return read(response)
                    raise self._error_for(response)
            except SiteError as error:
                tries_left -= 1
                pause = 2 * pause if pause else FIRST_PAUSE
                if not tries_left or pause > deadline.remaining() / 2 or not self._may_pass(error):
                    raise

    def _may_pass(self, error: SiteError) -> bool:
        """Tell whether a failure is worth another try."""
        if isinstance(error, _BusyError | CutShortError):
            return True
        # A silent server is tried again only if it has answered before and no visitor is waiting.
        is_away = error.status is Status.TIMED_OUT or isinstance(error, NoConnectionError)
        return is_away and self._is_patient and self._has_answered

    def _error_for(self, response: Response) -> AnswerError:
        """Return the error for a reply that reports a failure, and note any ``Retry-After``."""
        http_status = response.status
        why = f"HTTP {http_status} {self._complaint_in(response)}".strip()
        status = Status.REFUSED if http_status in _REFUSAL_STATUSES else Status.ERROR
        if http_status in _BUSY_STATUSES:
            seconds = _retry_after_seconds(response.headers.get("Retry-After", ""))
            until = time.monotonic() + min(_MAX_RETRY_AFTER_SECONDS, seconds)
            self._not_before = max(self._not_before, until)
            return _BusyError(status, why, http_status)
        if status is Status.ERROR and http_status < HTTPStatus.INTERNAL_SERVER_ERROR:
            return RejectedError(status, why, http_status)
        return AnswerError(status, why, http_status)

    def _complaint_in(self, response: Response) -> str:
        """Return the server's own words for a failure, on one short line, or '' if it has none."""
        complaint = ""
        with suppress(ValueError, AttributeError, SiteError):
            document: Any = jsontext.loads(response.read(_MAX_COMPLAINT_BYTES))
            complaint = as_text(document.get("description") or document.get("detail") or "")
        for secret in self._secrets:
            complaint = complaint.replace(secret, "***")
        return " ".join(complaint[:_MAX_COMPLAINT_LENGTH].split())

    def _wait(self, pause: float, deadline: Deadline) -> None:
        """Wait for a pause, and for any ``Retry-After``, whichever request that answered."""
        started = time.monotonic()
        seconds_asked = self._not_before - started
        if seconds_asked > max(0, deadline.remaining()):
            why = f"it asks not to be tried again for {seconds_asked:.0f} seconds"
            raise SiteError(Status.REFUSED, why)
        while True:
            # Another thread may be asked to wait for longer meanwhile.
            seconds_left = max(self._not_before, started + pause) - time.monotonic()
            if seconds_left <= 0:
                break
            time.sleep(min(seconds_left, _SECONDS_BETWEEN_CHECKS))
            deadline.check()
        deadline.check()


def label(origin: Origin) -> str:
    """Return a source's address for a message: with no password, nor a query that may hold one."""
    return hide_password(origin.location).partition("?")[0]


def connect(origin: Origin, *, is_patient: bool) -> tuple[Connection, str]:
    """Return a connection to a source's server, and its address without user and password."""
    location = escape_password(origin.location)
    headers = origin.headers
    try:
        url = Transport(Deadline()).remember_password(location)
        host = (parse_url(url).host or "").strip("[]")
    except ValueError:
        raise SourceError(f"{label(origin)} is not a valid address") from None
    slots = Slots(origin.settings.connections)
    pools: dict[str, Any] = {}
    # Its links may lead anywhere, but not into the network that this server stands in.
    private_hosts = None if proxy_for(url) else {host}

    @contextmanager
    def lend(deadline: Deadline) -> Iterator[Transport]:
        """Wait for one of the source's connections, and give a transport with its credentials."""
        with slots.taken(
            deadline.client.address,
            refusal=TooSlowError(deadline.seconds),
            seconds=deadline.remaining(),
            check=deadline.check,
        ):
            transport = Transport(deadline, private_hosts, pools=pools)
            transport.remember_password(location)
            transport.remember_headers(url, headers)
            yield transport

    # Each word counts apart, since a server may repeat a token without its "Bearer".
    secrets = tuple(word for value in headers.values() for word in value.split())
    return Connection(lend, is_patient=is_patient, secrets=secrets), url


@contextmanager
def explained(origin: Origin) -> Iterator[None]:
    """Turn a server's failure into a SourceError that names the source, for the operator."""
    try:
        yield
    except SiteError as error:
        raise SourceError(f"{label(origin)}: {str(error) or error.status}") from None
    except TooSlowError:
        raise SourceError(f"{label(origin)}: {Status.TIMED_OUT}") from None


def _retry_after_seconds(retry_after: str) -> float:
    """Read a ``Retry-After``, which is seconds or a date. Anything else asks for no wait."""
    if re.fullmatch("[0-9]{1,9}", retry_after.strip()):
        return int(retry_after)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0
