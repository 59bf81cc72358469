"""What pgstac leaves out of each item because its collection has it, and how that is put back."""

from typing import Any, NamedTuple

import sqlalchemy as sa

TAG = "pgstac:base_item"
_WITHOUT = "𒍟※"  # How pgstac marks what an item lacks but its collection's template has.
_ASKED = "(CAST(:ids AS text[]) IS NULL OR id = ANY(:ids))"
_STAMPS = sa.text(f"SELECT id, xmin::text FROM pgstac.collections WHERE {_ASKED}")
_HAS_VERSIONS = sa.text("SELECT to_regclass('pgstac.base_items') IS NOT NULL")
_LOAD = f"SELECT id, xmin::text, base_item, {{}} FROM pgstac.collections c WHERE {_ASKED}"
_VERSIONS = (
    "(SELECT jsonb_object_agg(id, base_item) FROM pgstac.base_items WHERE collection = c.id)"
)


class _Collection(NamedTuple):
    stamp: str
    current: Any
    versions: dict[int, Any]
    """From pgstac 0.10, each that it has had, if it was ever edited."""


class Templates:
    def __init__(self) -> None:
        self._held: dict[str, _Collection] = {}

    def refresh(self, connection: sa.Connection, ids: list[str] | None) -> None:
        """Those of some collections, or of all. Only what has changed is fetched."""
        stamps = connection.execute(_STAMPS, {"ids": ids})
        held = self._held
        if stale := [id for id, stamp in stamps if id not in held or held[id].stamp != stamp]:
            load = _LOAD.format(_VERSIONS if connection.scalar(_HAS_VERSIONS) else "NULL")
            for id, stamp, current, versions in connection.execute(sa.text(load), {"ids": stale}):
                numbered = {int(number): each for number, each in (versions or {}).items()}
                held[id] = _Collection(stamp, without_nulls(current), without_nulls(numbered))

    def of(self, collection: str, tag: object) -> Any:
        """An item with no tag was stored before the first edit."""
        _, current, versions = self._held.get(collection) or _Collection("", None, {})
        if tag is None:
            return versions[min(versions)] if versions else current
        number = str(tag).strip()
        return versions.get(int(number), current) if number.isdecimal() else current


def hydrate(item: Any, template: Any) -> Any:
    if isinstance(item, dict) and isinstance(template, dict):
        keys = [key for key in item | template if item.get(key) != _WITHOUT]
        merged = {key: hydrate(item.get(key), template.get(key)) for key in keys}
        return {key: value for key, value in merged.items() if value is not None}
    if isinstance(item, list) and isinstance(template, list) and len(item) == len(template):
        return list(map(hydrate, item, template))
    return template if item is None else item


def without_nulls(value: Any) -> Any:
    """As pgstac's `get_item` drops them, from objects at any depth."""
    if isinstance(value, dict):
        return {key: without_nulls(held) for key, held in value.items() if held is not None}
    return list(map(without_nulls, value)) if isinstance(value, list) else value
