"""Answer OAI-PMH's six verbs. Each catalogue is a set."""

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


def service(site: Site, request: Request) -> Reply:
    """Answer any verb. The protocol's own errors go out in a reply with the status 200."""
    root = etree.Element(f"{{{_OAI}}}OAI-PMH", nsmap={None: _OAI})
    _add(root, "responseDate", _datestamp(time.time_ns() // 1000))
    echo = _add(root, "request", request.addresses.service("oai"))
    answer = None
    try:
        given = read_arguments(request.parameters())
        echo.attrib.update({name: xmltext.safe(value) for name, value in given.items()})
        answer = _add(root, given["verb"])
        with Search(site) as search:
            _Repository(site, request, search.deadline).answer(given, answer)
    except OaiError as error:
        if answer is not None:
            root.remove(answer)
        _add(root, "error", error.message, code=error.code)
    # Each record must declare xsi itself, and lxml would drop that if the root had it already.
    root.set(_LOCATION, f"{_OAI} {_OAI}OAI-PMH.xsd")
    return xml_reply(root, len(root.findall(f".//{{{_OAI}}}header")))


def _add(parent: Element, name: str, text: object = None, **attributes: str) -> Element:
    """Add a child in the protocol's namespace, and return it."""
    return xmltext.add(parent, f"{{{_OAI}}}{name}", text, **attributes)


def _datestamp(instant: Instant) -> str:
    """Return an instant in whole seconds, which is the finest that the protocol has."""
    return iso_instant(instant // SECOND * SECOND)


def _set_spec(key: str) -> str:
    """Return a catalogue's key as a slug, escaping too what a setSpec may not have."""
    return re.sub("[:@,+=]", lambda found: f"~{ord(found.group()):02X}", slug(Record(key)))


class _Repository:
    """A site as OAI-PMH sees it, for one request. Its methods add to the verb's element."""

    def __init__(self, site: Site, request: Request, deadline: Deadline) -> None:
        self._site = site
        self._addresses = request.addresses
        self._deadline = deadline
        catalogues = site.searchable(None).catalogues
        self._catalogues = sorted(catalogues, key=lambda catalogue: catalogue.key)
        self._prefix = f"oai:{urlsplit(request.addresses.base).hostname}:"
        """An identifier is this, a setSpec, a slash and a record's slug."""

    def answer(self, given: dict[str, str], parent: Element) -> None:
        """Fill in the answer to a request whose arguments have been checked."""
        verb = given["verb"]
        if given.get("metadataPrefix", "oai_dc") != "oai_dc":
            raise OaiError("cannotDisseminateFormat", "The only format is oai_dc.")
        if verb == "Identify":
            self._identify(parent)
        elif verb == "ListMetadataFormats":
            self._list_formats(given, parent)
        elif verb == "ListSets":
            self._list_sets(given, parent)
        elif verb == "GetRecord":
            self._add_record(parent, *self._find(given["identifier"]))
        else:
            self._list_records(given, parent)

    def _identify(self, parent: Element) -> None:
        """Answer Identify. Only an index remembers deletions, so only then are they promised."""
        settings = self._site.settings
        knows_deletions = any(catalogue.is_indexed for catalogue in self._catalogues)
        _add(parent, "repositoryName", settings.name)
        _add(parent, "baseURL", self._addresses.service("oai"))
        _add(parent, "protocolVersion", "2.0")
        _add(parent, "adminEmail", settings.admin_email or "unknown@unknown.invalid")
        _add(parent, "earliestDatestamp", _datestamp(_EARLIEST))
        _add(parent, "deletedRecord", "transient" if knows_deletions else "no")
        _add(parent, "granularity", "YYYY-MM-DDThh:mm:ssZ")

    def _list_formats(self, given: dict[str, str], parent: Element) -> None:
        """Answer ListMetadataFormats. The only format is Dublin Core."""
        if "identifier" in given:
            self._find(given["identifier"])  # Every record has the one format, if it exists.
        format = _add(parent, "metadataFormat")
        _add(format, "metadataPrefix", "oai_dc")
        _add(format, "schema", _DC_SCHEMA)
        _add(format, "metadataNamespace", dublin_core.OAI_DC)

    def _list_sets(self, given: dict[str, str], parent: Element) -> None:
        """Answer ListSets, with a set for each catalogue."""
        if "resumptionToken" in given:
            raise OaiError("badResumptionToken", "All sets come in one reply.")
        if not self._catalogues:
            raise OaiError("noSetHierarchy", "This site has no catalogues of its own.")
        for catalogue in self._catalogues:
            element = _add(parent, "set")
            _add(element, "setSpec", _set_spec(catalogue.key))
            _add(element, "setName", catalogue.name)

    def _list_records(self, given: dict[str, str], parent: Element) -> None:
        """Add one page of ListRecords or of ListIdentifiers."""
        if "resumptionToken" in given:
            harvest = Harvest.of(given["resumptionToken"])
        else:
            harvest = Harvest(given.get("from", ""), given.get("until", ""), given.get("set", ""))
        size = self._site.settings.capped(PAGE)
        with closing(self._changes(harvest)) as changes:
            page = list(islice(changes, size))
            following = next(changes, None)
        if not page:
            raise OaiError("noRecordsMatch", "No record is in that set and those dates.")
        add_entry = self._add_record if given["verb"] == "ListRecords" else self._add_header
        for catalogue, change in page:
            add_entry(parent, catalogue, change)
        if following:
            catalogue, change = following
            rest = harvest._replace(resume=Cursor(change.position, catalogue.key))
            _add(parent, "resumptionToken", rest.token())
        elif harvest.resume:  # The last of several pages has an empty token.
            _add(parent, "resumptionToken")

    def _changes(self, harvest: Harvest) -> Generator[tuple[Catalogue, Change], None, None]:
        """Yield the rest of a harvest, which goes through the catalogues in order of their keys."""
        span = read_span(harvest.since, harvest.until)
        catalogues = self._in_set(harvest.set) if harvest.set else self._catalogues
        resume = harvest.resume
        for catalogue in catalogues:
            if resume and catalogue.key < resume.catalogue:
                continue
            start = resume.position if resume and catalogue.key == resume.catalogue else None
            configured = self._configured_at(catalogue)
            changes = catalogue.source.changes(span, start, self._deadline, configured)
            with closing(changes):
                for change in changes:
                    yield catalogue, change

    def _in_set(self, set_spec: str) -> list[Catalogue]:
        """Return the one catalogue that a setSpec names, or none."""
        key, _ = from_slug(set_spec)
        return [self._site.catalogue(key)] if self._site.has(key) else []

    def _configured_at(self, catalogue: Catalogue) -> Instant:
        """Return when the settings were last edited.

        An edit may have added the catalogue, or changed its Dublin Core.
        """
        if not catalogue.origin.config.path:
            return _EARLIEST
        return int(min(self._site.changed, time.time()) * SECOND)

    def _find(self, identifier: str) -> tuple[Catalogue, Change]:
        """Return the catalogue and the last change of the record that an identifier names."""
        if identifier.startswith(self._prefix):
            set_spec, _, record_slug = identifier.removeprefix(self._prefix).partition("/")
            id, id_suffix = from_slug(record_slug)
            for catalogue in self._in_set(set_spec):
                # An edit of the settings counts as a change to every record.
                edited_at = self._configured_at(catalogue)
                if change := catalogue.source.change_of(id, id_suffix, self._deadline, edited_at):
                    return catalogue, change
        raise OaiError("idDoesNotExist", f"There is no record {quoted(identifier, 200)}.")

    def _add_header(self, parent: Element, catalogue: Catalogue, change: Change) -> None:
        """Add a record's identifier, time of change and set, and say if it was deleted."""
        header = _add(parent, "header")
        if not change.record:
            header.set("status", "deleted")
        set_spec = _set_spec(catalogue.key)
        record_slug = slug(Record(change.position.id, change.position.id_suffix))
        _add(header, "identifier", f"{self._prefix}{set_spec}/{record_slug}")
        _add(header, "datestamp", _datestamp(change.stamp))
        _add(header, "setSpec", set_spec)

    def _add_record(self, parent: Element, catalogue: Catalogue, change: Change) -> None:
        """Add a record with its Dublin Core. One that was deleted has only its header."""
        element = _add(parent, "record")
        self._add_header(element, catalogue, change)
        if change.record:
            record = addressed(change.record, catalogue.key, self._addresses)
            document = dublin_core.document(record, catalogue.settings.about)
            document.set(_LOCATION, f"{dublin_core.OAI_DC} {_DC_SCHEMA}")
            _add(element, "metadata").append(document)
