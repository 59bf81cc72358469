"""What a visitor may be told of a failure."""

import logging

from hgs_gateway.errors import OperatorError, RequestError, UnavailableError

# Operators configure logging by this name, so it stays although the module has moved.
log = logging.getLogger("hgs_gateway.protocols.failures")


def for_visitor(error: Exception) -> RequestError:
    """Log what the operator should know of an error, and keep only what a visitor may.

    The error loses its traceback, so it is not for raising again.
    """
    public_error = _log_and_redact(error)
    _drop_tracebacks(error)
    return public_error


def _drop_tracebacks(error: BaseException) -> None:
    """Free the frames that an error passed through, and so the request that they hold.

    A frame that has the error in a variable makes a cycle, which would wait for the collector.
    """
    pending: list[BaseException | None] = [error]
    while pending:
        linked = pending.pop()
        if linked is not None and linked.__traceback__ is not None:
            linked.__traceback__ = None
            pending += [linked.__cause__, linked.__context__]


def _log_and_redact(error: Exception) -> RequestError:
    """Return an error that is fit for a visitor. The cause of any other goes only to the log."""
    if isinstance(error, UnavailableError) and error.detail:
        log.warning("%s", error.detail)
    if isinstance(error, RequestError):
        return error
    if isinstance(error, OperatorError):
        log.error("%s", error)
        return RequestError("The gateway's configuration has a fault. Its log says which.", 500)
    log.error("A request failed", exc_info=error)
    return RequestError("The gateway failed. Its log says why.", 500)
