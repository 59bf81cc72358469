"""The explain record, in which the service describes itself in ZeeRex."""

import re
from urllib.parse import urlsplit

from lxml import etree

from hgs_gateway.formats.xmltext import Element
from hgs_gateway.protocols.common.result_sets import SORTED_ELEMENTS
from hgs_gateway.protocols.sru import DC_SCHEMA
from hgs_gateway.protocols.sru.elements import add
from hgs_gateway.protocols.sru.queries import INDEXES, SETS

EXPLAIN_SCHEMA = "http://explain.z3950.org/dtd/2.0/"


def explain_record(address: str, title: str, *, usual_records: int, max_records: int) -> Element:
    """Return the description of the service at an address."""
    root = etree.Element(f"{{{EXPLAIN_SCHEMA}}}explain", nsmap={"zr": EXPLAIN_SCHEMA})
    _add_server(root, address)
    add(add(root, "databaseInfo"), "title", title)
    _add_indexes(root)
    schema = add(add(root, "schemaInfo"), "schema", identifier=DC_SCHEMA, sort="true")
    schema.set("name", "dc")
    add(schema, "title", "Dublin Core")
    config = add(root, "configInfo")
    add(config, "default", usual_records, type="numberOfRecords")
    add(config, "setting", max_records, type="maximumRecords")
    return root


def _add_server(root: Element, address: str) -> None:
    """Add ``serverInfo``, which gives the service's address as a host, a port and a path."""
    url = urlsplit(address)
    usual_port = "443" if url.scheme == "https" else "80"
    # The host comes from the request, and `url.port` would raise on a port that is out of range.
    stated = re.search(r":(?P<port>\d+)$", url.netloc)
    server = add(root, "serverInfo", protocol="SRU", version="1.2", transport=url.scheme)
    add(server, "host", url.hostname)
    add(server, "port", stated["port"] if stated else usual_port)
    add(server, "database", url.path.removeprefix("/"))


def _add_indexes(root: Element) -> None:
    """Add ``indexInfo``: the context sets, and CQL's indexes, which are its searchable fields."""
    indexes = add(root, "indexInfo")
    for prefix, identifier in SETS.items():
        add(indexes, "set", identifier=identifier).set("name", prefix)
    for prefix, names in INDEXES.items():
        for name in names:
            index = add(indexes, "index", sort="true" if name in SORTED_ELEMENTS else "false")
            add(index, "title", name)
            add(add(index, "map"), "name", name, set=prefix)
