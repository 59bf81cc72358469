"""Which STAC collections a site has. Items keep their own, and a catalogue's name is one too."""

from typing import NamedTuple

from hgs_gateway.engine import planner
from hgs_gateway.engine.cursor import Cursor
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, UnavailableError, quoted
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import NOTHING, Field
from hgs_gateway.model.record import Position
from hgs_gateway.model.search.conditions import TRUE, And, Condition, FieldTest, In, Not, Or
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown

OWN = Field("collection")


class Share(NamedTuple):
    """A catalogue's items in some of their own collections, or with no `ids`, all its records."""

    catalogue: Catalogue
    ids: frozenset[str] = frozenset()
    is_named: bool = False
    """Whether it was asked for by the catalogue's name, which is then its items' collection."""

    @property
    def is_whole(self) -> bool:
        catalogue = self.catalogue
        return not self.ids or self.ids == catalogue.kept("held", lambda: {*_held(catalogue)})

    @property
    def condition(self) -> Condition:
        """A table or an API may have gained a collection since it was last asked."""
        is_sure = not self.ids or self.catalogue.is_indexed or self.catalogue.settings.collection
        return TRUE if is_sure and self.is_whole else In(OWN, self.ids)


def is_kept(site: Site, id: str) -> bool:
    """Whether an item's own collection can have an address here."""
    return id == id.strip() and id.strip(".") != "" and "/" not in id and not site.has(id)


def has_collections(catalogue: Catalogue) -> bool:
    """An index in format 1 could list them only by reading every item, so it stays one."""
    source = catalogue.source
    return source.schema().holds_items and (
        not catalogue.is_indexed or source.counts_quickly(Query())
    )


def _held(catalogue: Catalogue, *, fresh: bool = False) -> list[str]:
    """The ids of its items' own collections, and '' if some records have none."""

    def in_index() -> list[str]:
        ids: frozenset[str] = frozenset()
        while True:  # One summary lists only so many values.
            rest = Query(where=Not(In(OWN, ids))) if ids else Query()
            found = planner.summarise(catalogue.source, rest, Breakdown((OWN,)), Deadline())
            ids |= {str(id) for _, id in found.values}
            if found.is_exact or not found.values:
                return sorted(ids) + [""] * (not ids or found.values.total() < found.matched)

    if not has_collections(catalogue):
        return [""]
    if catalogue.is_indexed:
        return catalogue.kept("collections", in_index)
    if only := catalogue.settings.collection:
        return [only]
    return sorted(catalogue.source.values("collection", fresh=fresh)) or [""]


def listed(site: Site) -> dict[str, list[Share]]:
    """A catalogue is listed itself if it has records in no other collection, or if it is down."""
    found: dict[str, list[Share]] = {}
    for key, catalogue in site.catalogues.items():
        try:
            held = _held(catalogue, fresh=True)
        except UnavailableError as error:
            held = [""]
            for_visitor(error)
        own = [id for id in held if is_kept(site, id)]
        if own != held:
            found[key] = [Share(catalogue, is_named=True)]
        for id in own:
            found.setdefault(id, []).append(Share(catalogue, frozenset([id])))
    return found


def cursor_at(id: str, found: dict[str, list[Share]]) -> Cursor:
    """Return a collection's place in the list, which goes by catalogue and then by id."""
    return Cursor(Position(None, id), found[id][0].catalogue.key)


def listed_after(site: Site, found: dict[str, list[Share]], token: Cursor | None) -> list[str]:
    """Return the ids that follow a token's collection, even if that collection has since gone."""
    if token is None:
        return list(found)
    if token.catalogue not in site.catalogues:
        raise RequestError("The token is from a catalogue that is not here. Start the list again.")
    numbers = {key: number for number, key in enumerate(site.catalogues)}

    def place(cursor: Cursor) -> tuple[int, bool, str]:
        id = cursor.position.id
        return numbers[cursor.catalogue], id != cursor.catalogue, id  # Its own name comes first.

    return [id for id in found if place(cursor_at(id, found)) > place(token)]


def shares(site: Site, names: list[str]) -> list[Share]:
    """Of these collections, or with none, of all. A name that is nobody's adds nothing."""
    if not names:
        return [*map(Share, site.searchable(None).catalogues)]
    found = {name: Share(site.catalogue(name), is_named=True) for name in names if site.has(name)}
    wanted, failure = {name for name in names if is_kept(site, name)}, None
    missing = set(wanted)
    for fresh in False, True:
        for key, catalogue in site.catalogues.items() if missing else ():
            try:
                ids = frozenset(wanted.intersection(_held(catalogue, fresh=fresh)))
            except UnavailableError as error:
                failure = error
                continue
            missing = missing - ids
            if ids and key not in names:
                found[key] = Share(catalogue, ids)
    if failure and missing:
        raise failure
    return list(found.values())


def shares_of_one(site: Site, name: str | None) -> list[Share]:
    if found := shares(site, [name] if name else []):
        return found
    if name:
        raise RequestError(f"There is no collection {quoted(name)} here.", 404)
    return []


def collection_field(site: Site, share: Share) -> Field:
    """The collection that each item goes out in. Give tests of it to `as_served`."""
    key = share.catalogue.key
    if share.is_named or (held := _held(share.catalogue)) == [""]:
        return NOTHING._replace(default=(key,))
    return OWN if all(is_kept(site, id) for id in held) else OWN._replace(default=(key,))


def as_served(site: Site, share: Share, condition: Condition) -> Condition:
    """An item whose own collection is not kept is tested as one of the catalogue's."""

    def rewritten(term: Condition) -> Condition:
        match term:
            case And(terms) | Or(terms):
                return type(term)(tuple(map(rewritten, terms)))
            case Not(inner):
                return Not(rewritten(inner))
            case FieldTest(field) if field.name == OWN.name and field.default:
                passes = any(map(term.accepts, field.read(field.default)))
                return Or((term, is_moved)) if passes else And((term, Not(is_moved)))
        return term

    moved = {id for id in _held(share.catalogue) if not is_kept(site, id)}
    is_moved = In(OWN, frozenset(moved - {"", share.catalogue.key}))
    return rewritten(condition) if is_moved.values else condition
