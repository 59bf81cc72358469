"""Z39.50's errors, which it calls diagnostics."""

from enum import IntEnum

from hgs_gateway.errors import RequestError
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.protocols.z3950.messages import Fields

_BIB_1_DIAGNOSTICS = "1.2.840.10003.4.1"
_MAX_INFORMATION_LENGTH = 200


class Diagnostic(IntEnum):
    """The numbers in Bib-1's list of diagnostics that are used here."""

    TEMPORARY_SYSTEM_ERROR = 2
    TOO_MANY_BOOLEANS = 6
    TOO_MANY_CHARACTERS = 11
    PRESENT_OUT_OF_RANGE = 13
    RESULT_SET_AS_TERM = 18
    RESULT_SET_EXISTS = 21
    INVALID_ELEMENT_SET = 25
    NO_SUCH_RESULT_SET = 30
    UNSPECIFIED_ERROR = 100
    UNSUPPORTED_QUERY_TYPE = 107
    UNSUPPORTED_OPERATOR = 110
    UNSUPPORTED_ATTRIBUTE_TYPE = 113
    UNSUPPORTED_USE = 114
    UNSUPPORTED_RELATION = 117
    UNSUPPORTED_STRUCTURE = 118
    UNSUPPORTED_POSITION = 119
    UNSUPPORTED_TRUNCATION = 120
    UNSUPPORTED_ATTRIBUTE_SET = 121
    UNSUPPORTED_COMPLETENESS = 122
    MALFORMED_TERM = 125
    ILLEGAL_TERM_VALUE = 126
    CANNOT_SORT = 207
    NO_SET_TO_SORT = 208
    UNSUPPORTED_DATABASE_SORT = 210
    TOO_MANY_SORT_KEYS = 211
    UNSUPPORTED_MISSING_ACTION = 213
    ILLEGAL_SORT_RELATION = 214
    ILLEGAL_CASE = 215
    ILLEGAL_MISSING_ACTION = 216
    UNSUPPORTED_TERM_TYPE = 229
    TOO_MANY_SETS_TO_SORT = 230
    NO_SUCH_DATABASE = 235
    ACCESS_DENIED = 236
    UNSUPPORTED_RECORD_SYNTAX = 239
    UNSUPPORTED_RANGES = 243
    UNSUPPORTED_COMPOSITION = 244
    UNSUPPORTED_COMPLEX_ATTRIBUTE = 246


class Z3950Error(RequestError):
    """A refusal with a diagnostic. Its message is the diagnostic's additional information."""

    def __init__(self, diagnostic: Diagnostic, information: object) -> None:
        super().__init__(str(information)[:_MAX_INFORMATION_LENGTH])
        self.diagnostic = diagnostic


def diagnostic_fields(error: Exception) -> Fields:
    """Return any failure as the fields of a diagnostic, with only what a visitor may be told."""
    refusal = for_visitor(error)
    if isinstance(refusal, Z3950Error):
        diagnostic = refusal.diagnostic
    elif refusal.status == 503:
        diagnostic = Diagnostic.TEMPORARY_SYSTEM_ERROR
    else:
        diagnostic = Diagnostic.UNSPECIFIED_ERROR
    # It goes out as a VisibleString, so all else is escaped. The slice drops the quotes.
    information = ascii(str(refusal))[1:-1].encode()
    return {"set": _BIB_1_DIAGNOSTICS, "condition": diagnostic.value, "information": information}
