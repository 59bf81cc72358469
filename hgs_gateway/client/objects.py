"""Read a site's Explain objects, and find their ids by name."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from hgs_gateway.client.parsing import ParsedBlock
from hgs_gateway.model.values.text import fold

_MAX_DEPTH = 50
_NO_MOTHER = ""


class ExplainObject(NamedTuple):
    """An attribute, or one of the values below it."""

    id: str
    path: tuple[str, ...]
    """Its ancestors' names, and then its own."""


def objects_in(blocks: Sequence[ParsedBlock]) -> list[ExplainObject]:
    """Return the objects of an Explain page, each mother before her children.

    At some sites ids repeat, and mothers are missing or go in circles.
    """
    described = [block for block in blocks if block.first("id").isdecimal()]
    ids = {block.first("id") for block in described}
    children: dict[str, list[ParsedBlock]] = {}
    for block in described:
        mother = block.first("mother")
        if mother not in ids or mother == block.first("id"):
            mother = _NO_MOTHER
        children.setdefault(mother, []).append(block)

    def descendants(mother: str, path: tuple[str, ...]) -> Iterator[ExplainObject]:
        """Yield all the objects under the id `mother`, whose names from the top are `path`."""
        if len(path) >= _MAX_DEPTH:
            return
        for block in children.pop(mother, []):  # Each family is taken once, so a circle ends.
            name = block.first("name") or block.first("id")
            child = ExplainObject(block.first("id"), (*path, name))
            yield child
            yield from descendants(child.id, child.path)

    return list(descendants(_NO_MOTHER, ()))


def ids_for(wanted: str, objects: Sequence[ExplainObject]) -> list[str]:
    """Return the ids of the objects that a name, an ``attribute=name`` or else an id stands for.

    Case is ignored.
    """
    attribute, equals_sign, value = (fold(part.strip()) for part in wanted.partition("="))

    def is_named(item: ExplainObject) -> bool:
        *ancestors, name = map(fold, item.path)
        if name == fold(wanted.strip()):
            return True
        return bool(equals_sign) and name == value and attribute in ancestors

    ids = [item.id for item in objects if is_named(item)]
    if not ids:
        ids = [item.id for item in objects if item.id == wanted]
    return list(dict.fromkeys(ids))


def missing_objects(ids_by_name: Mapping[str, list[str]]) -> list[str]:
    """Return the names with no id whose lack means that none of a site's records can match.

    Objects of one attribute are alternatives, so a site may lack some of them. Which attribute a
    missing one belongs to can be told only where it was named with it.
    """
    satisfied = {_attribute_of(name) for name, ids in ids_by_name.items() if ids}
    return [name for name in ids_by_name if _attribute_of(name) not in satisfied]


def _attribute_of(wanted: str) -> str:
    attribute, _, _ = wanted.partition("=")
    return attribute.strip().casefold()
