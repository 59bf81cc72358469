"""The time that a search may take."""

import math
from time import monotonic

from hgs_gateway.errors import UnavailableError


class TooSlowError(UnavailableError):
    def __init__(self, seconds: float) -> None:
        super().__init__(
            f"The search was stopped at this site's limit of {seconds:g} seconds. "
            "Narrow it by place or time, or ask for a page with limit=100."
        )


class Deadline:
    """Runs out `seconds` after it was made or last renewed. A stream renews it as it delivers."""

    def __init__(self, seconds: float = math.inf) -> None:
        self.seconds = seconds
        self.renew()

    def renew(self) -> None:
        self._end = monotonic() + self.seconds

    def remaining(self) -> float:
        return self._end - monotonic()

    def check(self) -> None:
        if monotonic() >= self._end:
            raise TooSlowError(self.seconds)
