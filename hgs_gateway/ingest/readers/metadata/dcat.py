"""DCAT's datasets, in a ``data.json`` or in JSON-LD, and schema.org's.

Terms are known by their last words. A context is never fetched, so one that renames them is not
followed.
"""

import re
from functools import cached_property
from typing import Any

from hgs_gateway.ingest.readers.expansion import UNCOMPRESSED_TEXT, VALUES, Meter, require_small_row
from hgs_gateway.ingest.readers.metadata.common import best_address, with_translations
from hgs_gateway.ingest.readers.metadata.coverage import periods_of, place_of
from hgs_gateway.ingest.readers.metadata.paths import first, found, texts
from hgs_gateway.ingest.rows import Cells

_DATASET = re.compile(r"(?:.*[:#/])?Dataset(?:Series)?")
_OWN_PARTS = {"spatial", "temporal", "spatialCoverage", "geo", "geometry", "hasGeometry",
              "hasBeginning", "hasEnd", "distribution", "publisher", "creator"}  # fmt: skip
_MAX_LINKS = 3
_MAX_LINKED = 1000


def is_dataset(node: Any) -> bool:
    types = texts(node, "@type")
    return (
        any(map(_DATASET.fullmatch, types))
        if types
        else bool(
            found(node, "identifier")
            and found(node, "accessLevel", "distribution", "landingPage")
            and found(node, "title")
        )
    )


class _Copies:
    """Count the nodes that are put within datasets, since any number may refer to one."""

    def __init__(self, graph: list[Any]) -> None:
        self._graph = graph
        self._sizes: dict[str, tuple[int, int]] = {}
        self.row_size = 0

    @cached_property
    def _meter(self) -> Meter:
        return Meter(sum(len(repr(node)) for node in self._graph))

    def count(self, name: str, node: Any) -> None:
        if name not in self._sizes:
            text = repr(node)
            self._sizes[name] = len(text), text.count(",")
        size, values = self._sizes[name]
        self.row_size += size
        require_small_row(self.row_size)
        self._meter.add(UNCOMPRESSED_TEXT, size)
        self._meter.add(VALUES, values)


def datasets_in(graph: list[Any]) -> list[Any]:
    """Each with the nodes that it refers to put within it."""
    nodes = {first(node, "@id"): node for node in graph if isinstance(node, dict)}
    nodes.pop("", None)
    room = 0
    copies = _Copies(graph)

    def whole(value: Any, links: int) -> Any:
        nonlocal room
        if isinstance(value, list):
            return [whole(member, links) for member in value]
        if (
            links
            and room
            and (isinstance(value, str) or (isinstance(value, dict) and len(value) == 1))
        ):
            room -= 1
            if (name := first(value, "", "@id")) in nodes:
                value = nodes[name]
                copies.count(name, value)
        return within(value, links - 1) if isinstance(value, dict) and links else value

    def within(node: dict[str, Any], links: int) -> dict[str, Any]:
        return {k: whole(v, links) if _term(k) in _OWN_PARTS else v for k, v in node.items()}

    datasets = []
    held = found(
        [v for node in nodes.values() for k, v in node.items() if _term(k) == "dataset"], ""
    )
    held = [node for node in held if first(node, "@id") not in nodes]  # Those within a catalog.
    for node in filter(is_dataset, [*graph, *held]):
        room, copies.row_size = _MAX_LINKED, 0
        datasets.append(within(node, _MAX_LINKS))
    return datasets


def cells(node: dict[str, Any]) -> Cells:
    dataset = _plain(node)
    parts = found(dataset, "distribution")
    files = [first(part, "downloadURL", "accessURL", "contentUrl") for part in parts]
    names = [first(node, "@id"), *texts(dataset, "identifier")]
    spatial = [dataset[name] for name in ("spatial", "spatialCoverage") if name in dataset]
    return {
        "id": first(dataset, "identifier") or names[0].removeprefix("_:"),
        "url": best_address(
            [*texts(dataset, "landingPage", "url"), *names, *(() if files[1:] else files)]
        ),
        **with_translations(
            texts(dataset, "title", "title/*", "name"),
            texts(dataset, "description", "description/*"),
        ),
        "keywords": texts(dataset, "keyword", "keyword/*", "keywords"),
        "creator": first(dataset, "creator/name", "publisher/name"),
        "modified": first(dataset, "modified", "dateModified"),
        "period": periods_of(found(dataset, "temporal", "temporalCoverage")),
        **place_of(spatial),
    }


def _term(key: str) -> str:
    return re.sub(r".*[:#/]", "", key)


def _plain(value: Any) -> Any:
    """Without prefixes and keywords, and with literals and references as their texts."""
    if isinstance(value, list):
        return [_plain(member) for member in value]
    if not isinstance(value, dict):
        return value
    if "@value" in value or value.keys() <= {"@id", "@type"}:
        return value.get("@value", value.get("@id"))
    return {_term(key): _plain(held) for key, held in value.items() if not key.startswith("@")}
