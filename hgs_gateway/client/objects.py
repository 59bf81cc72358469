"""A site's Explain objects, by name."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hgs_gateway.client.parsing import Fields
from hgs_gateway.model.values.text import fold

_MAX_DEPTH = 50


class Named(NamedTuple):
    id: str
    path: tuple[str, ...]
    """Its ancestors' names, and then its own."""


def objects_in(blocks: Sequence[Fields]) -> list[Named]:
    """Mothers before their children. Ids may repeat, and mothers be missing or go in circles."""
    found = [block for block in blocks if block.first("id").isdecimal()]
    ids = {block.first("id") for block in found}
    children: dict[str, list[Fields]] = {}
    for block in found:
        mother = block.first("mother")
        children.setdefault(
            mother if mother in ids and mother != block.first("id") else "", []
        ).append(block)

    def under(mother: str, above: tuple[str, ...]) -> Iterator[Named]:
        for block in children.pop(mother, []) if len(above) < _MAX_DEPTH else ():
            named = Named(block.first("id"), (*above, block.first("name") or block.first("id")))
            yield named
            yield from under(named.id, named.path)

    return list(under("", ()))


def ids_for(wanted: str, objects: Sequence[Named]) -> list[str]:
    """`wanted` is a name, ``attribute=name``, or an id. Case is ignored."""
    attribute, equals, name = (fold(part.strip()) for part in wanted.partition("="))

    def fits(item: Named) -> bool:
        *above, own = map(fold, item.path)
        return own == fold(wanted.strip()) or bool(equals and own == name and attribute in above)

    named = [item.id for item in objects if fits(item)]
    return list(dict.fromkeys(named or [item.id for item in objects if item.id == wanted]))
