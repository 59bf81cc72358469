"""The properties that can be tested and sorted by, with their types and values."""

from typing import NamedTuple

from hgs_gateway.engine.site import Site
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.fields import members
from hgs_gateway.model.schema import FieldSpec
from hgs_gateway.protocols.common.json_replies import SCHEMA, SCHEMAS, json_reply
from hgs_gateway.protocols.stac.collections import parts_of_one
from hgs_gateway.protocols.stac.contents import merged_summary, summaries_of

_ALWAYS = {
    "collection": {"title": "collection", "type": "string"},
    "geometry": {"title": "geometry", "type": "object", "format": "geometry-any"},
}


class _Occurrence(NamedTuple):
    """A property as one catalogue has it."""

    spec: FieldSpec
    summary: object
    """A list of its values, an object with its minimum and maximum, or None."""


def queryables(site: Site, request: Request, key: str | None) -> Reply:
    """Answer with a collection's properties, or with no `key`, those that any collection has."""
    occurrences: dict[str, list[_Occurrence]] = {}
    for part in parts_of_one(site, key):
        schema = part.catalogue.schema()
        # The own names of an item's parts would only repeat those of its properties.
        specs = schema.properties if schema.holds_items else schema.stac_fields
        columns = {name: spec.field for name, spec in specs.items() if spec.is_column}
        summaries = summaries_of(site, part, columns)
        for name, spec in specs.items():
            occurrences.setdefault(name, []).append(_Occurrence(spec, summaries.get(name)))
    properties = {name: _json_schema(name, each) for name, each in occurrences.items()}
    document = {
        "$schema": "https://json-schema.org/draft/2019-09/schema",
        "$id": f"{request.addresses.stac(key)}/queryables",
        "type": "object",
        "title": f"Properties for filter, query and sortby in {key or site.settings.name}",
        "properties": properties | _ALWAYS,
        "additionalProperties": False,
    }
    return json_reply(document, SCHEMA)


def _json_schema(name: str, occurrences: list[_Occurrence]) -> Json:
    """Return a property's JSON Schema. Its values are told only if it has one type everywhere."""
    schemas = [SCHEMAS[each.spec.field.type] for each in occurrences]
    json_types = {kind for schema in schemas for kind in members(schema["type"])}
    if len(json_types) > 1:
        schema = {"type": sorted(json_types, key=str)}
    else:
        schema = dict(schemas[0])
        summary = merged_summary([each.summary for each in occurrences])
        if isinstance(summary, list):
            schema["enum"] = summary
        elif summary:
            schema |= summary
    if all(each.spec.data_type.is_list for each in occurrences):
        return {"title": name, "type": "array", "items": schema}
    return {"title": name} | schema
