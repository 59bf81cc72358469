"""The properties that can be tested and sorted by, with their types and values."""

from hgs_gateway.engine.site import Site
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.fields import members
from hgs_gateway.model.schema import FieldSpec
from hgs_gateway.protocols.common.json_replies import SCHEMA, SCHEMAS, json_reply
from hgs_gateway.protocols.stac.collections import shares_of_one
from hgs_gateway.protocols.stac.profile import summaries_of, together

_ALWAYS = {
    "collection": {"title": "collection", "type": "string"},
    "geometry": {"title": "geometry", "type": "object", "format": "geometry-any"},
}  # fmt: skip


def queryables(site: Site, request: Request, key: str | None) -> Reply:
    """Of all the site, those that any collection has."""
    having: dict[str, list[tuple[FieldSpec, Json]]] = {}
    for share in shares_of_one(site, key):
        schema = share.catalogue.schema()
        # The own names of an item's parts would only repeat those of its properties.
        specs = schema.properties if schema.holds_items else schema.stac_fields
        columns = {name: spec.field for name, spec in specs.items() if spec.is_column}
        summaries = summaries_of(site, share, columns)
        for name, spec in specs.items():
            having.setdefault(name, []).append((spec, summaries))
    return json_reply({
        "$schema": "https://json-schema.org/draft/2019-09/schema",
        "$id": f"{request.addresses.stac(key)}/queryables",
        "type": "object",
        "title": f"Properties for filter, query and sortby in {key or site.settings.name}",
        "properties": {name: _schema(name, each) for name, each in having.items()} | _ALWAYS,
        "additionalProperties": False,
    }, SCHEMA)  # fmt: skip


def _schema(name: str, each: list[tuple[FieldSpec, Json]]) -> Json:
    """Return a property's JSON Schema, given its spec and the summaries in each catalogue."""
    json_types = {kind for spec, _ in each for kind in members(SCHEMAS[spec.field.type]["type"])}
    if len(json_types) > 1:
        schema = {"type": sorted(json_types, key=str)}
    else:
        first, _ = each[0]
        values = together([{name: summaries.get(name)} for _, summaries in each]).get(name, {})
        schema = SCHEMAS[first.field.type] | (
            {"enum": values} if isinstance(values, list) else values
        )
    if all(spec.data_type.is_list for spec, _ in each):
        return {"title": name, "type": "array", "items": schema}
    return {"title": name} | schema
