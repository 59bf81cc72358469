"""The six verbs."""

import re
import time
from collections.abc import Generator
from contextlib import closing
from itertools import islice
from urllib.parse import urlsplit

from lxml import etree

from hgs_gateway.engine.cursor import Cursor
from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import quoted
from hgs_gateway.formats import dublin_core, xmltext
from hgs_gateway.formats.xmltext import Element
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.http.slugs import addressed, from_slug, slug
from hgs_gateway.http.xml_replies import xml_reply
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.time import SECOND, Instant, calendar_span, iso_instant
from hgs_gateway.protocols.oai import OaiError
from hgs_gateway.protocols.oai.arguments import read_arguments, read_span
from hgs_gateway.protocols.oai.harvest import Harvest
from hgs_gateway.sources.base import Change

PAGE = 500
_OAI = "http://www.openarchives.org/OAI/2.0/"
_DC_SCHEMA = f"{_OAI}oai_dc.xsd"
_LOCATION = "{http://www.w3.org/2001/XMLSchema-instance}schemaLocation"
_EARLIEST = calendar_span(1900).start


def add(parent: Element, name: str, text: object = None, **attributes: str) -> Element:
    return xmltext.add(parent, f"{{{_OAI}}}{name}", text, **attributes)


def service(site: Site, request: Request) -> Reply:
    root = etree.Element(f"{{{_OAI}}}OAI-PMH", nsmap={None: _OAI})
    add(root, "responseDate", _datestamp(time.time_ns() // 1000))
    echo = add(root, "request", request.addresses.service("oai"))
    try:
        given = read_arguments(request.parameters())
        echo.attrib.update({name: xmltext.safe(value) for name, value in given.items()})
        with Search(site) as search:
            _Repository(site, request, search.deadline).answer(given, add(root, given["verb"]))
    except OaiError as error:
        del root[2:]
        add(root, "error", error.args[1], code=error.args[0])
    # Each record must declare xsi itself, and lxml would drop that if the root had it already.
    root.set(_LOCATION, f"{_OAI} {_OAI}OAI-PMH.xsd")
    return xml_reply(root, len(root.findall(f".//{{{_OAI}}}header")))


def _datestamp(instant: Instant) -> str:
    return iso_instant(instant // SECOND * SECOND)


def _spec(key: str) -> str:
    return re.sub("[:@,+=]", lambda found: f"~{ord(found[0]):02X}", slug(Record(key)))


class _Repository:
    def __init__(self, site: Site, request: Request, deadline: Deadline) -> None:
        self._site, self._addresses, self._deadline = site, request.addresses, deadline
        self._catalogues = sorted(site.searchable(None).catalogues, key=lambda c: c.key)
        self._prefix = f"oai:{urlsplit(request.addresses.base).hostname}:"

    def answer(self, given: dict[str, str], parent: Element) -> None:
        verb = given["verb"]
        if given.get("metadataPrefix", "oai_dc") != "oai_dc":
            raise OaiError("cannotDisseminateFormat", "The only format is oai_dc.")
        found = self._find(given["identifier"]) if "identifier" in given else None
        if verb == "Identify":
            self._identify(parent)
        elif verb == "ListMetadataFormats":
            format = add(parent, "metadataFormat")
            for name, text in {
                "metadataPrefix": "oai_dc",
                "schema": _DC_SCHEMA,
                "metadataNamespace": dublin_core.OAI_DC,
            }.items():
                add(format, name, text)
        elif verb == "ListSets":
            self._sets(given, parent)
        elif found:
            self._add_record(parent, *found)
        else:
            self._list(given, parent)

    def _identify(self, parent: Element) -> None:
        settings = self._site.settings
        for name, text in {
            "repositoryName": settings.name,
            "baseURL": self._addresses.service("oai"),
            "protocolVersion": "2.0",
            "adminEmail": settings.admin_email or "unknown@unknown.invalid",
            "earliestDatestamp": _datestamp(_EARLIEST),
            "deletedRecord": "transient" if any(c.is_indexed for c in self._catalogues) else "no",
            "granularity": "YYYY-MM-DDThh:mm:ssZ",
        }.items():
            add(parent, name, text)

    def _sets(self, given: dict[str, str], parent: Element) -> None:
        if "resumptionToken" in given:
            raise OaiError("badResumptionToken", "All sets come in one reply.")
        if not self._catalogues:
            raise OaiError("noSetHierarchy", "This site has no catalogues of its own.")
        for catalogue in self._catalogues:
            element = add(parent, "set")
            add(element, "setSpec", _spec(catalogue.key))
            add(element, "setName", catalogue.name)

    def _named(self, spec: str) -> list[Catalogue]:
        key = from_slug(spec)[0]
        return [self._site.catalogue(key)] if self._site.has(key) else []

    def _configured(self, catalogue: Catalogue) -> Instant:
        """An edit to the settings may have added the catalogue, or changed its Dublin Core."""
        if not catalogue.origin.config.path:
            return _EARLIEST
        return int(min(self._site.changed, time.time()) * SECOND)

    def _find(self, identifier: str) -> tuple[Catalogue, Change]:
        spec, _, rest = identifier.removeprefix(self._prefix).partition("/")
        for catalogue in self._named(spec) if identifier.startswith(self._prefix) else ():
            configured = self._configured(catalogue)
            if change := catalogue.source.change_of(*from_slug(rest), self._deadline, configured):
                return catalogue, change
        raise OaiError("idDoesNotExist", f"There is no record {quoted(identifier, 200)}.")

    def _list(self, given: dict[str, str], parent: Element) -> None:
        harvest = (
            Harvest(given.get("from", ""), given.get("until", ""), given.get("set", ""))
            if "resumptionToken" not in given
            else Harvest.of(given["resumptionToken"])
        )
        size = self._site.settings.capped(PAGE)
        with closing(self._changes(harvest)) as stream:
            found = list(islice(stream, size + 1))
        if not found:
            raise OaiError("noRecordsMatch", "No record is in that set and those dates.")
        for catalogue, change in found[:size]:
            (self._add_record if given["verb"] == "ListRecords" else self._add_header)(
                parent, catalogue, change
            )
        if found[size:]:
            catalogue, change = found[size]
            add(
                parent,
                "resumptionToken",
                harvest._replace(resume=Cursor(change.position, catalogue.key)).token(),
            )
        elif harvest.resume:
            add(parent, "resumptionToken")

    def _changes(self, harvest: Harvest) -> Generator[tuple[Catalogue, Change], None, None]:
        span = read_span(harvest.since, harvest.until)
        position, first, _ = harvest.resume or (None, "", ())
        for catalogue in self._named(harvest.set) if harvest.set else self._catalogues:
            if catalogue.key >= first:
                resume = position if catalogue.key == first else None
                configured = self._configured(catalogue)
                found = catalogue.source.changes(span, resume, self._deadline, configured)
                with closing(found):
                    yield from ((catalogue, change) for change in found)

    def _add_header(self, parent: Element, catalogue: Catalogue, change: Change) -> None:
        header = add(parent, "header", **({} if change.record else {"status": "deleted"}))
        spec = _spec(catalogue.key)
        add(
            header,
            "identifier",
            f"{self._prefix}{spec}/{slug(Record(change.position.id, change.position.id_suffix))}",
        )
        add(header, "datestamp", _datestamp(change.stamp))
        add(header, "setSpec", spec)

    def _add_record(self, parent: Element, catalogue: Catalogue, change: Change) -> None:
        element = add(parent, "record")
        self._add_header(element, catalogue, change)
        if change.record:
            record = addressed(change.record, catalogue.key, self._addresses)
            dc = dublin_core.document(record, catalogue.settings.about)
            dc.set(_LOCATION, f"{dublin_core.OAI_DC} {_DC_SCHEMA}")
            add(element, "metadata").append(dc)
