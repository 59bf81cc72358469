"""One association, which is Z39.50's word for a client's session.

A result set is kept as its query, which is run again for each Present. The names of the messages'
fields are those in ``messages.asn``.
"""

import math
from itertools import islice
from typing import Any, NamedTuple

from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError
from hgs_gateway.formats import dublin_core, xmltext
from hgs_gateway.formats.rfc822 import write_block
from hgs_gateway.http.messages import Addresses, decode
from hgs_gateway.http.slugs import addressed
from hgs_gateway.protocols.common.result_sets import ResultSet
from hgs_gateway.protocols.z3950.diagnostics import Diagnostic, Z3950Error, diagnostic_fields
from hgs_gateway.protocols.z3950.messages import Fields, Message
from hgs_gateway.protocols.z3950.queries import read_query
from hgs_gateway.protocols.z3950.sorting import read_sorts
from hgs_gateway.version import __version__

MAX_SETS = 20
MAX_RECORDS = 1000
_MIN_MESSAGE_BYTES = 1024
_MAX_MESSAGE_BYTES = 8 << 20
_BYTES_AROUND_RECORD = 200

# The reasons for a Close.
FINISHED, RESOURCES, PROTOCOL_ERROR, IDLE = 0, 4, 6, 7
# How a Present or a Sort went, and what became of the result set of one that failed.
_SUCCESS = 0
_PRESENT_PARTIAL, _PRESENT_FAILURE = 2, 5
_SORT_FAILURE = 2
_SEARCH_LEFT_NO_SET = 3
_SORT_LEFT_SET_UNCHANGED, _SORT_LEFT_NO_SET = 3, 4

_VERSIONS = 0b1110_0000  # 1, 2 and 3
_VERSION_BITS = 3
_OPTIONS = 0b1100_0000_1000_0010  # search, present, sort and namedResultSets
_OPTION_BITS = 15

_SUTRS = "1.2.840.10003.5.101"  # Records as plain text.
_XML = ("1.2.840.10003.5.109.10", "1.2.840.10003.5.109.11")
_FULL, _BRIEF = b"F", b"B"
_ELEMENT_SETS = (_FULL, _BRIEF, b"S", b"DC")


class _KeptSearch(NamedTuple):
    """What a result set's name stands for."""

    catalogues: list[Catalogue]
    records: ResultSet
    size: int
    """How many records matched when it was first run."""

    def start(self, site: Site) -> Search:
        search = Search(site)
        search.ask(self.catalogues, self.records.query)
        return search


def closing_message(reason: int, information: str = "") -> Message:
    """Return a Close, for one of the reasons above."""
    fields: Fields = {"reason": reason}
    if information:
        fields["information"] = information.encode()
    return "close", fields


class Session:
    """The state of one association: who the visitor is, and their result sets."""

    def __init__(self, site: Site, addresses: Addresses, client: str) -> None:
        self._whole_site = site
        self._addresses = addresses
        self._client = client
        self._site: Site | None = None
        """What the visitor may see. It is None until an Init has been accepted."""
        self._sets: dict[bytes, _KeptSearch] = {}
        """The result sets by name, the oldest first."""
        self._message_size = _MAX_MESSAGE_BYTES

    def answer(self, kind: str, request: Fields) -> Message:
        """Return the reply to a message. A Close, or a refused Init, ends the association."""
        if kind == "close":
            kind, reply = closing_message(FINISHED)
        elif kind == "init" and self._site is None:
            reply = self._init(request)
        elif kind == "init" or self._site is None:
            kind, reply = closing_message(PROTOCOL_ERROR, "Init comes first, and once")
        elif kind == "sort":
            reply = self._sort(request)
        else:
            reply = self._search_or_present(kind, self._site, request)
        if "reference" in request:
            reply["reference"] = request["reference"]
        return kind, reply

    def _init(self, request: Fields) -> Fields:
        """Identify the visitor, and agree on versions, options and sizes."""
        credentials = _credentials(request.get("login"))
        try:
            visitor = self._whole_site.authenticator.identify(self._client, credentials)
            self._site = self._whole_site.seen_by(visitor)
        except RequestError:
            self._site = None
        asked_size = min(request["messageSize"], _MAX_MESSAGE_BYTES)
        self._message_size = max(_MIN_MESSAGE_BYTES, asked_size)
        return {
            "versions": _agreed(request["versions"], _VERSIONS, _VERSION_BITS),
            "options": _agreed(request["options"], _OPTIONS, _OPTION_BITS),
            "messageSize": self._message_size,
            "recordSize": max(self._message_size, min(request["recordSize"], _MAX_MESSAGE_BYTES)),
            "accepted": self._site is not None,
            "name": b"hgs-gateway",
            "version": __version__.encode(),
        }

    def _search_or_present(self, kind: str, site: Site, request: Fields) -> Fields:
        """Answer a Search or a Present, with any failure as a diagnostic in place of records."""
        try:
            return self._search(site, request) if kind == "search" else self._present(site, request)
        except Exception as error:
            reply = {"returned": 0, "next": 0, "records": ("diagnostic", diagnostic_fields(error))}
        if kind == "search":
            return reply | {"count": 0, "succeeded": False, "setStatus": _SEARCH_LEFT_NO_SET}
        return reply | {"status": _PRESENT_FAILURE}

    def _search(self, site: Site, request: Fields) -> Fields:
        """Count a query's matches, and keep it as a result set."""
        name = request["name"]
        if name in self._sets and not request["replace"]:
            raise Z3950Error(Diagnostic.RESULT_SET_EXISTS, decode(name))
        self._sets.pop(name, None)  # It is gone even if this search fails.
        catalogues = []
        for database in request["databases"]:
            catalogues += _catalogues(site, decode(database))
        records = ResultSet(read_query(request["query"]))
        kept = _KeptSearch(list(dict.fromkeys(catalogues)), records, size=0)
        with kept.start(site) as search:
            count = search.count().matched
        self._keep(name, kept._replace(size=count))
        reply = {"count": count, "succeeded": True, "returned": 0, "next": 1}
        return reply | self._piggybacked(site, request, count)

    def _piggybacked(self, site: Site, request: Fields, count: int) -> Fields:
        """Return the records sent with a Search: all of a small set, or some of a medium one."""
        if count <= request["small"]:
            wanted = count
            elements = request.get("smallElements")
        elif count < request["large"]:
            wanted = min(count, request["medium"])
            elements = request.get("mediumElements")
        else:
            return {}
        if wanted <= 0:
            return {}
        present = request | {"start": 1, "wanted": wanted, "elements": elements}
        try:
            return self._present(site, present)
        except Z3950Error as error:
            return {"status": _PRESENT_FAILURE, "records": ("diagnostic", diagnostic_fields(error))}

    def _keep(self, name: bytes, kept: _KeptSearch) -> None:
        """Keep a result set as the newest, and forget the oldest if there are too many."""
        self._sets.pop(name, None)
        self._sets[name] = kept
        if len(self._sets) > MAX_SETS:
            del self._sets[next(iter(self._sets))]

    def _result_set(self, name: bytes) -> _KeptSearch:
        if name not in self._sets:
            raise Z3950Error(Diagnostic.NO_SUCH_RESULT_SET, decode(name))
        return self._sets[name]

    def _sort(self, request: Fields) -> Fields:
        """Keep a result set in another order, under the same name or a new one."""
        name, inputs = request["name"], request["inputs"]
        try:
            if not inputs:
                raise Z3950Error(Diagnostic.NO_SET_TO_SORT, 1)
            if len(inputs) > 1:
                raise Z3950Error(Diagnostic.TOO_MANY_SETS_TO_SORT, 1)
            kept = self._result_set(inputs[0])
            records = kept.records._replace(sorts=read_sorts(request["keys"]))
        except Z3950Error as error:
            return {
                "status": _SORT_FAILURE,
                "setStatus": _SORT_LEFT_SET_UNCHANGED if name in self._sets else _SORT_LEFT_NO_SET,
                "diagnostics": [diagnostic_fields(error)],
            }
        self._keep(name, kept._replace(records=records))
        return {"status": _SUCCESS}

    def _present(self, site: Site, request: Fields) -> Fields:
        """Return some records of a result set: as many of those wanted as fit in one message."""
        kept = self._result_set(request["name"])
        skipped = request["start"] - 1
        if not 0 <= skipped < kept.size or request["wanted"] < 0:
            raise Z3950Error(Diagnostic.PRESENT_OUT_OF_RANGE, f"there are {kept.size} records")
        syntax, is_brief = _record_format(request)
        wanted = min(request["wanted"], kept.size - skipped)
        end = skipped + min(wanted, site.settings.capped(MAX_RECORDS))

        records: list[Fields] = []
        room = self._message_size
        with kept.start(site) as search, search.turn():
            for hit in islice(search.hits(end), skipped, None):
                form, data = self._content(hit, syntax, is_brief=is_brief)
                room -= len(data) + _BYTES_AROUND_RECORD
                if room < 0 and records:  # One is sent whatever its size.
                    break
                catalogue, _ = hit
                retrieved = ("retrieved", {"syntax": syntax, "content": (form, data)})
                records.append({"database": catalogue.key.encode(), "record": retrieved})
        next_position = skipped + len(records) + 1
        return {
            "returned": len(records),
            "next": next_position if next_position <= kept.size else 0,
            "status": _SUCCESS if len(records) == wanted else _PRESENT_PARTIAL,
            "records": ("records", records),
        }

    def _content(self, hit: Hit, syntax: str, *, is_brief: bool) -> tuple[str, bytes]:
        """Return a record's Dublin Core as "text" or as the "octets" of XML, and the bytes."""
        catalogue, record = hit
        record = addressed(record, catalogue.key, self._addresses)
        document = dublin_core.document(record, catalogue.settings.about)
        if is_brief:
            document[:] = [e for e in document if xmltext.name_of(e) in ("title", "identifier")]
        if syntax != _SUTRS:
            return "octets", xmltext.serialised(document) + b"\n"
        lines = [(xmltext.name_of(element).title(), element.text or "") for element in document]
        return "text", write_block(lines).encode()


def _credentials(login: tuple[str, Any] | None) -> tuple[str, str] | None:
    """Return the user and the password in an Init, or None for an anonymous visitor."""
    match login:
        case ("open", text):
            user, _, password = decode(text).partition("/")
            return user, password
        case ("named", {"user": user} as fields):
            return decode(user), decode(fields.get("password", b""))
    return None


def _agreed(offered: tuple[bytes, int], ours: int, bits: int) -> tuple[bytes, int]:
    """Return the flags that both sides have. A BIT STRING is its bytes and its length in bits."""
    data, _ = offered
    size = math.ceil(bits / 8)
    theirs = int.from_bytes(bytes(data[:size]).ljust(size, b"\0"))
    return (theirs & ours).to_bytes(size), bits


def _record_format(request: Fields) -> tuple[str, bool]:
    """Return the syntax that a Present asks for, and whether it asks for brief records."""
    syntax = request.get("syntax", _SUTRS)
    if syntax not in (_SUTRS, *_XML):
        raise Z3950Error(Diagnostic.UNSUPPORTED_RECORD_SYNTAX, "use SUTRS or XML")
    if "ranges" in request:
        raise Z3950Error(Diagnostic.UNSUPPORTED_RANGES, "")
    if "composition" in request:
        raise Z3950Error(Diagnostic.UNSUPPORTED_COMPOSITION, "")
    form, element_set = request.get("elements") or ("generic", _FULL)
    if form != "generic" or element_set.upper() not in _ELEMENT_SETS:
        raise Z3950Error(Diagnostic.INVALID_ELEMENT_SET, "use F or B")
    return syntax, element_set.upper() == _BRIEF


def _catalogues(site: Site, database: str) -> list[Catalogue]:
    """Return the catalogues that a database's name stands for, in any case.

    ``Default``, which clients send when they are given no name, is all of them.
    """
    by_folded = {key.casefold(): key for key in (*site.catalogues, *site.collections)}
    key = by_folded.get(database.casefold(), database)
    is_all = key.lower() == "default" and key not in by_folded.values()
    try:
        return site.searchable(None if is_all else key).catalogues
    except RequestError as error:
        diagnostic = (
            Diagnostic.NO_SUCH_DATABASE if error.status == 404 else Diagnostic.ACCESS_DENIED
        )
        raise Z3950Error(diagnostic, database) from None
