"""Name the ways in which a refresh can fail, and say what the public may be told of each."""

from hgs_gateway.errors import SourceError


class UnsteadyError(SourceError):
    """Some of the source's files kept changing while they were read."""


class TakenOverError(SourceError):
    """Another process has rebuilt the index in its own way, and must not be undone."""


class CannotWriteError(SourceError):
    """The index cannot be written. Nothing is wrong with the source."""


def why_behind(error: BaseException) -> str:
    """Return a reason that anybody may read. The error itself names files, and is for the log."""
    if isinstance(error, UnsteadyError):
        return "its source keeps changing while it is read"
    if isinstance(error, TakenOverError):
        return "its index has been rebuilt with other settings, and this gateway needs a reload"
    if isinstance(error, CannotWriteError):
        return "its index cannot be written, perhaps for want of room"
    return "its source cannot be read, or has no usable records"
