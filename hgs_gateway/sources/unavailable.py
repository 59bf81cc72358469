"""A stand-in for a source that cannot even be opened, so that it fails like one that is down."""

from typing import NoReturn

from hgs_gateway.errors import UnavailableError
from hgs_gateway.sources.base import Source


class UnavailableSource(Source):
    """Whatever is asked of it raises UnavailableError. Only the operator is told the `cause`."""

    def __init__(self, name: str, cause: str) -> None:
        self._name = name
        self._cause = cause

    def _fail(self, *arguments: object, **options: object) -> NoReturn:
        message = f"The configuration of {self._name} has a fault. The gateway's log says which."
        raise UnavailableError(message, self._cause)

    layout = values = search = find = collection = ping = changed = _fail
