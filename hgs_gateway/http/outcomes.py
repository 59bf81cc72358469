"""How it went with each site."""

from dataclasses import dataclass
from enum import StrEnum

from hgs_gateway.errors import HgsError


class Status(StrEnum):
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
    name: str
    url: str
    status: Status
    records: int = 0
    """How many matching records it gave, before any failure and before duplicates are dropped."""
    detail: str = ""

    @property
    def failed(self) -> bool:
        return self.status not in (Status.OK, Status.LACKS_OBJECT, Status.LACKS_FIELD)

    def __str__(self) -> str:
        count = f"{self.records:,} record{'s' * (self.records != 1)}"
        state = self.status + f" after {count}" * bool(self.records)
        if self.status is Status.OK:
            state = count
        elif self.status is Status.CANNOT_APPLY and self.records:
            state = f"{count}, but cannot sort"
        return f"{self.name}: {state}" + f" ({self.detail})" * bool(self.detail)


class SiteError(HgsError):
    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(detail)
        self.status = status
