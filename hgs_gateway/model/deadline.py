"""The time that a search may take."""

import math
from collections.abc import Callable
from time import monotonic

from hgs_gateway.errors import UnavailableError

LONG_SECONDS = 3


class TooSlowError(UnavailableError):
    def __init__(self, seconds: float) -> None:
        super().__init__(
            f"The search was stopped at this site's limit of {seconds:g} seconds. "
            "Narrow it by place or time, or ask for a page with limit=100."
        )


class Deadline:
    """Runs out `seconds` after it was made or last renewed. A stream renews it as it delivers.

    `when_long` is called at the first check after a while, and may raise to stop the search.
    """

    def __init__(
        self, seconds: float = math.inf, when_long: Callable[[], object] | None = None
    ) -> None:
        self.seconds = seconds
        self._when_long, self._long = when_long, monotonic() + LONG_SECONDS
        self.renew()

    def renew(self) -> None:
        self._end = monotonic() + self.seconds

    def remaining(self) -> float:
        return self._end - monotonic()

    def check(self) -> None:
        now = monotonic()
        if now >= self._end:
            raise TooSlowError(self.seconds)
        if now >= self._long and (when_long := self._when_long):
            self._when_long = None
            when_long()
