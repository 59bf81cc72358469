"""Read DCAT's datasets, in a ``data.json`` or in JSON-LD, and schema.org's.

Terms are known by their last words. A context is never fetched, so one that renames them is not
followed.
"""

import re
from typing import Any

from hgs_gateway.ingest.readers.metadata.common import best_address, title_and_description
from hgs_gateway.ingest.readers.metadata.coverage import periods_of, place_of
from hgs_gateway.ingest.readers.metadata.paths import first_text, texts, values_at
from hgs_gateway.ingest.rows import Cells

_DATASET_TYPE = re.compile(r"(?:.*[:#/])?Dataset(?:Series)?")
_NAMESPACE = re.compile(r".*[:#/]")


def is_dataset(node: Any) -> bool:
    """Tell whether a node has a dataset's type, or has no type but a dataset's members."""
    if types := texts(node, "@type"):
        return any(map(_DATASET_TYPE.fullmatch, types))
    return bool(
        values_at(node, "identifier")
        and values_at(node, "accessLevel", "distribution", "landingPage")
        and values_at(node, "title")
    )


def cells(node: dict[str, Any]) -> Cells:
    """Return the common cells of a dataset."""
    dataset = _plain(node)
    node_id = first_text(node, "@id")
    titles = texts(dataset, "title", "title/*", "name")
    places = [dataset[name] for name in ("spatial", "spatialCoverage") if name in dataset]
    return {
        "id": first_text(dataset, "identifier") or node_id.removeprefix("_:"),
        "url": _address(dataset, node_id),
        **title_and_description(titles, texts(dataset, "description", "description/*")),
        "keywords": texts(dataset, "keyword", "keyword/*", "keywords"),
        "creator": first_text(dataset, "creator/name", "publisher/name"),
        "modified": first_text(dataset, "modified", "dateModified"),
        "period": periods_of(values_at(dataset, "temporal", "temporalCoverage")),
        **place_of(places),
    }


def term_of(key: str) -> str:
    """Return a key without its prefix or namespace: ``title`` for ``dct:title``."""
    return _NAMESPACE.sub("", key)


def _address(dataset: Any, node_id: str) -> str:
    """Return a dataset's page, or else its identifier, or its distribution if it has just one."""
    addresses = [*texts(dataset, "landingPage", "url"), node_id, *texts(dataset, "identifier")]
    distributions = values_at(dataset, "distribution")
    if len(distributions) == 1:
        addresses.append(first_text(distributions[0], "downloadURL", "accessURL", "contentUrl"))
    return best_address(addresses)


def _plain(value: Any) -> Any:
    """Return JSON-LD without prefixes and keywords, and with literals and references as texts."""
    if isinstance(value, list):
        return [_plain(member) for member in value]
    if not isinstance(value, dict):
        return value
    if "@value" in value or value.keys() <= {"@id", "@type"}:
        return value.get("@value", value.get("@id"))
    return {term_of(key): _plain(held) for key, held in value.items() if not key.startswith("@")}
