"""What the page must say of its downloads beforehand, where they cannot have every match."""

from typing import NamedTuple

from hgs_gateway.protocols.common.search_request import SearchRequest

MAX_MERGED = 1000
"""The most records of a search that includes other sites."""


class DownloadLimits(NamedTuple):
    """How many records the downloads of one search can hold."""

    own: int | None = None
    """The most records in one reply of this site's own. None means that there is no limit."""
    merged: int | None = None
    """The most in a download that includes other sites. None means that none is included."""

    def cuts(self, total: int | None) -> bool:
        """Return whether `own` may cut a download short. `total` is None while it is unknown."""
        return self.own is not None and (total is None or total > self.own)


def download_limits(asked: SearchRequest) -> DownloadLimits:
    """Return the limits that apply to a search's downloads."""
    settings = asked.site.settings
    merged = settings.capped(MAX_MERGED) if asked.criteria.everywhere else None
    return DownloadLimits(settings.max_records, merged)
