"""What a visitor may be told of a failure."""

import logging

from hgs_gateway.errors import OperatorError, RequestError, UnavailableError

log = logging.getLogger("hgs_gateway.protocols.failures")


def for_visitor(error: Exception) -> RequestError:
    """Log what the operator should know of an error, and keep only what a visitor may.

    The error loses its traceback, so it is not for raising again.
    """
    told = _logged(error)
    _drop_tracebacks(error)
    return told


def _drop_tracebacks(error: BaseException) -> None:
    """Free the frames that an error passed through, and so the request that they hold.

    A frame that has the error in a variable makes a cycle, which would wait for the collector.
    """
    pending: list[BaseException | None] = [error]
    while pending:
        each = pending.pop()
        if each is not None and each.__traceback__ is not None:
            each.__traceback__ = None
            pending += [each.__cause__, each.__context__]


def _logged(error: Exception) -> RequestError:
    if isinstance(error, UnavailableError) and error.detail:
        log.warning("%s", error.detail)
    if isinstance(error, RequestError):
        return error
    if isinstance(error, OperatorError):
        log.error("%s", error)
        return RequestError("The gateway's configuration has a fault. Its log says which.", 500)
    log.error("A request failed", exc_info=error)
    return RequestError("The gateway failed. Its log says why.", 500)
