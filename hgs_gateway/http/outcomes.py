"""How it went with each of the sites that a search asked."""

from dataclasses import dataclass
from enum import StrEnum

from hgs_gateway.errors import HgsError


class Status(StrEnum):
    """How asking a site ended, in the words that are shown."""

    OK = "ok"
    LACKS_OBJECT = "lacks the object"
    """The site has no such Explain object, so none of its records can match."""
    LACKS_FIELD = "lacks the field"
    """The filter names a field that the site does not have, so none of its records can match."""
    CANNOT_APPLY = "cannot apply"
    """The site did not apply a filter or an order, and does not show what that would need."""
    TIMED_OUT = "timed out"
    REFUSED = "refused"
    HTML = "an HTML reply"
    ERROR = "error"


@dataclass(frozen=True)
class Outcome:
    """How it went with one site. As text, it is a line for a report."""

    name: str
    url: str
    status: Status
    records: int = 0
    """How many matching records it gave, before any failure and before duplicates are dropped."""
    detail: str = ""

    @property
    def failed(self) -> bool:
        """Whether the site may have matching records that it did not give."""
        return self.status not in (Status.OK, Status.LACKS_OBJECT, Status.LACKS_FIELD)

    def __str__(self) -> str:
        """Return a line such as ``Scenes: timed out after 3 records``.

        A site that cannot apply a filter gives no records, so one that gave some failed to sort.
        """
        count = "1 record" if self.records == 1 else f"{self.records:,} records"
        if self.status is Status.OK:
            state = count
        elif not self.records:
            state = str(self.status)
        elif self.status is Status.CANNOT_APPLY:
            state = f"{count}, but cannot sort"
        else:
            state = f"{self.status} after {count}"
        if self.detail:
            return f"{self.name}: {state} ({self.detail})"
        return f"{self.name}: {state}"


class SiteError(HgsError):
    """Another site could not be asked, or gave no usable answer."""

    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(detail)
        self.status = status


class NoConnectionError(SiteError):
    """Nothing answered at the address, which may pass if it is tried again."""

    def __init__(self) -> None:
        super().__init__(Status.REFUSED, "no connection")
