"""SRU's errors, which it calls diagnostics."""

from enum import IntEnum

from hgs_gateway.errors import RequestError

_MAX_DETAILS_LENGTH = 200


class Diagnostic(IntEnum):
    """The numbers in the standard's list of diagnostics that are used here."""

    SYSTEM_ERROR = 1
    TEMPORARILY_UNAVAILABLE = 2
    AUTHENTICATION_ERROR = 3
    UNSUPPORTED_OPERATION = 4
    UNSUPPORTED_VERSION = 5
    UNSUPPORTED_PARAMETER_VALUE = 6
    MISSING_PARAMETER = 7
    UNSUPPORTED_PARAMETER = 8
    QUERY_SYNTAX_ERROR = 10
    QUERY_TOO_LONG = 12
    UNSUPPORTED_CONTEXT_SET = 15
    UNSUPPORTED_INDEX = 16
    UNSUPPORTED_RELATION = 19
    UNSUPPORTED_RELATION_MODIFIER = 20
    TERM_TOO_LONG = 23
    EMPTY_TERM = 27
    MISPLACED_ANCHOR = 32
    INVALID_TERM = 36
    TOO_MANY_BOOLEANS = 38
    UNSUPPORTED_PROXIMITY = 39
    UNSUPPORTED_BOOLEAN_MODIFIER = 46
    START_OUT_OF_RANGE = 61
    UNKNOWN_SCHEMA = 66
    UNSUPPORTED_PACKING = 71
    UNSUPPORTED_XPATH = 72
    UNSUPPORTED_SORT_SEQUENCE = 82
    TOO_MANY_SORT_KEYS = 84
    UNSUPPORTED_SORT_SCHEMA = 87
    UNSUPPORTED_SORT_PATH = 88
    UNSUPPORTED_DIRECTION = 90
    UNSUPPORTED_CASE = 91
    UNSUPPORTED_MISSING_ACTION = 92
    UNSUPPORTED_STYLESHEET = 110
    NO_SUCH_DATABASE = 235


class SruError(RequestError):
    """A refusal with a diagnostic. `details` is the value at fault, or the limit that is passed."""

    def __init__(self, diagnostic: Diagnostic, details: object, message: str) -> None:
        super().__init__(message)
        self.diagnostic = diagnostic
        self.details = str(details)[:_MAX_DETAILS_LENGTH]
