"""Make requests of somebody else's server: a few at a time, and again if it falters."""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from email.utils import parsedate_to_datetime
from itertools import count
from typing import Any, TypeVar

from urllib3.util import parse_url

from hgs_gateway.config.credentials import escape_password, hide_password
from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.formats import jsontext
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.http.transport import CutShortError, Response, Transport, proxy_for
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.slots import Slots
from hgs_gateway.model.values.text import as_text

Lend = Callable[[Deadline], AbstractContextManager[Transport]]
T = TypeVar("T")

FIRST_PAUSE = 0.25
"""Seconds. Each pause is twice the last."""
_TRIES, _PATIENT_TRIES = 3, 8
_MAX_PAUSE = 600
_MAX_COMPLAINT_BYTES = 1 << 20


class AnswerError(SiteError):
    """The server answered, but not with what was asked for."""

    def __init__(self, status: Status, detail: str, http_status: int | None = None) -> None:
        super().__init__(status, detail)
        self.http_status = http_status
        """The status of a reply that reports a failure, or None if its content is at fault."""


class RejectedError(AnswerError):
    """The server answered, and does not like the request."""


class _BusyError(AnswerError):
    """It may answer if it is asked again."""


class Connection:
    """`lend` gives the means to make one request. A patient one has no visitor waiting."""

    def __init__(
        self, lend: Lend, *, is_patient: bool = False, secrets: tuple[str, ...] = ()
    ) -> None:
        self._lend, self._is_patient, self._secrets = lend, is_patient, secrets
        self._not_before, self._has_answered = 0.0, False

    def without_password(self, url: str, deadline: Deadline) -> str:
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
        """Have `read` take a 200 or a 304, perhaps more than once. Raises SiteError."""
        patience, pause, tries = 0.5 if self._is_patient else 1, 0.0, count(1)
        while True:
            self._wait(pause, deadline)
            try:
                with (
                    self._lend(deadline) as transport,
                    transport.open(url, patience, body, headers) as response,
                ):
                    self._has_answered = True
                    if response.status in (200, 304):
                        return read(response)
                    raise self._complaint(response)
            except SiteError as error:
                pause = FIRST_PAUSE * 2 ** ((tried := next(tries)) - 1)
                is_last = tried == (_PATIENT_TRIES if self._is_patient else _TRIES)
                if is_last or pause > deadline.remaining() / 2 or not self._may_pass(error):
                    raise

    def _may_pass(self, error: SiteError) -> bool:
        is_away = error.status is Status.TIMED_OUT or str(error) == "no connection"
        return isinstance(error, _BusyError | CutShortError) or (
            is_away and self._is_patient and self._has_answered
        )

    def _complaint(self, response: Response) -> SiteError:
        status, said = response.status, ""
        with suppress(ValueError, AttributeError, SiteError):
            document: Any = jsontext.loads(response.read(_MAX_COMPLAINT_BYTES))
            said = as_text(next(filter(None, map(document.get, ("description", "detail"))), ""))
        for secret in self._secrets:
            said = said.replace(secret, "***")
        why = f"HTTP {status} {' '.join(said[:300].split())}".strip()
        state = Status.REFUSED if status in (401, 403, 429) else Status.ERROR
        if status in (429, 502, 503, 504):
            seconds = min(_MAX_PAUSE, _seconds(response.headers.get("Retry-After", "")))
            self._not_before = max(self._not_before, time.monotonic() + seconds)
            return _BusyError(state, why, status)
        return (RejectedError if status < 500 and state is Status.ERROR else AnswerError)(
            state, why, status
        )

    def _wait(self, pause: float, deadline: Deadline) -> None:
        """No request comes before a ``Retry-After``, whichever request it answered."""
        now = time.monotonic()
        if (asked := self._not_before - now) > max(0, deadline.remaining()):
            raise SiteError(
                Status.REFUSED, f"it asks not to be tried again for {asked:.0f} seconds"
            )
        while (left := max(self._not_before, now + pause) - time.monotonic()) > 0:
            time.sleep(min(left, 0.5))
            deadline.check()
        deadline.check()


def label(origin: Origin) -> str:
    return hide_password(origin.location).partition("?")[0]


def connect(origin: Origin, *, is_patient: bool) -> tuple[Connection, str]:
    """With the source's address, less its user and password."""
    location, headers = escape_password(origin.location), origin.headers
    try:
        url = Transport(Deadline()).remember_password(location)
        host = (parse_url(url).host or "").strip("[]")
    except ValueError:
        raise SourceError(f"{label(origin)} is not a valid address") from None
    places, pools = Slots(origin.settings.connections), dict[str, Any]()
    # Its links may lead anywhere, but not into the network that this server stands in.
    private_hosts = None if proxy_for(url) else {host}

    @contextmanager
    def lend(deadline: Deadline) -> Iterator[Transport]:
        refusal, seconds = TooSlowError(deadline.seconds), deadline.remaining()
        address = deadline.client.address
        with places.taken(address, refusal=refusal, seconds=seconds, check=deadline.check):
            transport = Transport(deadline, private_hosts, pools=pools)
            transport.remember_password(location)
            transport.remember_headers(url, headers)
            yield transport

    secrets = tuple(word for value in headers.values() for word in value.split())
    return Connection(lend, is_patient=is_patient, secrets=secrets), url


@contextmanager
def explained(origin: Origin) -> Iterator[None]:
    """For the operator."""
    try:
        yield
    except SiteError as error:
        raise SourceError(f"{label(origin)}: {str(error) or error.status}") from None
    except TooSlowError:
        raise SourceError(f"{label(origin)}: {Status.TIMED_OUT}") from None


def _seconds(retry_after: str) -> float:
    if re.fullmatch("[0-9]{1,9}", retry_after.strip()):
        return int(retry_after)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    return 0
