"""What a visitor may be told of a failure."""

import logging

from hgs_gateway.errors import OperatorError, RequestError, UnavailableError

log = logging.getLogger("hgs_gateway.protocols.failures")


def for_visitor(error: Exception) -> RequestError:
    """Log what the operator should know of an error, and keep only what a visitor may."""
    if isinstance(error, UnavailableError) and error.detail:
        log.warning("%s", error.detail)
    if isinstance(error, RequestError):
        return error
    if isinstance(error, OperatorError):
        log.error("%s", error)
        return RequestError("The gateway's configuration has a fault. Its log says which.", 500)
    log.error("A request failed", exc_info=error)
    return RequestError("The gateway failed. Its log says why.", 500)
