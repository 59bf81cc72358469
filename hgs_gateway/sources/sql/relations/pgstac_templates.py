"""What pgstac leaves out of each item because its collection has it, and how that is put back.

pgstac calls such a template a base item, and putting it back hydrating.
"""

from typing import Any, NamedTuple

import sqlalchemy as sa

VERSION_KEY = "pgstac:base_item"
"""The key in an item's content that numbers the template that it was stored against."""
_DO_NOT_MERGE = "𒍟※"  # How pgstac marks what an item lacks but its collection's template has.
_IS_ASKED_FOR = "(CAST(:ids AS text[]) IS NULL OR id = ANY(:ids))"
_STAMPS = sa.text(f"SELECT id, xmin::text FROM pgstac.collections WHERE {_IS_ASKED_FOR}")
_HAS_VERSIONS = sa.text("SELECT to_regclass('pgstac.base_items') IS NOT NULL")
_VERSIONS = (
    "(SELECT jsonb_object_agg(id, base_item) FROM pgstac.base_items WHERE collection = c.id)"
)


class _CollectionTemplates(NamedTuple):
    stamp: str
    """The transaction that last wrote the collection's row."""
    current: Any
    versions: dict[int, Any]
    """From pgstac 0.10, each template that it has had, if it was ever edited."""


class Templates:
    """The templates of the collections that have been searched."""

    def __init__(self) -> None:
        self._by_collection: dict[str, _CollectionTemplates] = {}

    def refresh(self, connection: sa.Connection, ids: list[str] | None) -> None:
        """Fetch the templates that have changed, of some collections or with None of all."""
        stamps = connection.execute(_STAMPS, {"ids": ids})
        held = self._by_collection
        stale = [id for id, stamp in stamps if id not in held or held[id].stamp != stamp]
        if not stale:
            return
        all_versions = _VERSIONS if connection.scalar(_HAS_VERSIONS) else "NULL"
        sql = f"""SELECT id, xmin::text, base_item, {all_versions}
            FROM pgstac.collections c WHERE {_IS_ASKED_FOR}"""
        for id, stamp, current, versions in connection.execute(sa.text(sql), {"ids": stale}):
            numbered = {int(number): template for number, template in (versions or {}).items()}
            held[id] = _CollectionTemplates(stamp, without_nulls(current), without_nulls(numbered))

    def of(self, collection: str, version: object) -> Any:
        """Return an item's template. One with no version was stored before the first edit."""
        templates = self._by_collection.get(collection)
        if templates is None:
            return None
        _, current, versions = templates
        if version is None:
            return versions[min(versions)] if versions else current
        number = str(version).strip()
        return versions.get(int(number), current) if number.isdecimal() else current


def hydrate(item: Any, template: Any) -> Any:
    """Return an item, or any part of one, with what its template supplies."""
    if isinstance(item, dict) and isinstance(template, dict):
        keys = [key for key in item | template if item.get(key) != _DO_NOT_MERGE]
        merged = {key: hydrate(item.get(key), template.get(key)) for key in keys}
        return {key: value for key, value in merged.items() if value is not None}
    if isinstance(item, list) and isinstance(template, list) and len(item) == len(template):
        return list(map(hydrate, item, template))
    return template if item is None else item


def without_nulls(value: Any) -> Any:
    """Drop the nulls from objects at any depth, as pgstac's `get_item` does."""
    if isinstance(value, dict):
        return {key: without_nulls(held) for key, held in value.items() if held is not None}
    if isinstance(value, list):
        return [without_nulls(member) for member in value]
    return value
