"""Make a site's catalogues ready to answer. One that fails does not hold up the others."""

from typing import NamedTuple

from hgs_gateway.engine.site import Catalogue
from hgs_gateway.errors import OperatorError, UnavailableError
from hgs_gateway.sources import indexing
from hgs_gateway.sources.indexing.refreshing import Outcome


class Readiness(NamedTuple):
    """How making one catalogue ready turned out."""

    outcome: Outcome | None = None
    """What is known of the index that will answer, if there is one."""
    error: OperatorError | None = None
    """Why the index could not be brought up to date."""

    @property
    def has_failed(self) -> bool:
        """Whether there was an error, and there is no earlier index to answer from."""
        return self.error is not None and self.outcome is None


def make_ready(catalogue: Catalogue, *, shown: bool = False) -> Readiness:
    """Refresh a catalogue's index, or else fall back on the one that was last built.

    `shown` shows the operator the progress of a build.
    """
    try:
        if not catalogue.origin.is_indexed:
            return Readiness()  # Its database may be down just now, and is asked for each request.
        return Readiness(indexing.refresh(catalogue.origin, shown=shown))
    except OperatorError as error:
        last_index = indexing.existing(catalogue.origin)
        return Readiness(Outcome(last_index) if last_index else None, error)


def why_down(catalogue: Catalogue) -> str | None:
    """Return, for the operator, why a catalogue cannot answer now. None means that it can."""
    try:
        catalogue.schema()
    except UnavailableError as error:
        return error.detail or str(error)
    return None
