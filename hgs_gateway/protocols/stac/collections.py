"""Which STAC collections a site has, and which records are in each.

A source of STAC items may hold several collections, and those keep their own ids. A catalogue's
name is a collection too, with all its records. So a collection has a part in each catalogue that
holds some of it.
"""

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

OWN_COLLECTION = Field("collection")
"""The collection that an item has in its source."""
_NO_COLLECTION = ""


class CollectionPart(NamedTuple):
    """A catalogue's items in some of their own collections, or with no `ids`, all its records."""

    catalogue: Catalogue
    ids: frozenset[str] = frozenset()
    is_named: bool = False
    """Whether it was asked for by the catalogue's name, which is then its items' collection."""

    @property
    def is_whole(self) -> bool:
        """Whether it is all of the catalogue."""
        if not self.ids:
            return True
        return self.ids == self.catalogue.cached("held", lambda: set(_own_ids(self.catalogue)))

    @property
    def condition(self) -> Condition:
        """The condition that a record of the catalogue is in this part."""
        if not self.ids:
            return TRUE
        # A table or an API may have gained a collection since it was last asked.
        are_all_known = self.catalogue.is_indexed or self.catalogue.settings.collection
        return TRUE if are_all_known and self.is_whole else In(OWN_COLLECTION, self.ids)


Listing = dict[str, list[CollectionPart]]
"""Collections by id, each with its parts."""


def is_addressable(site: Site, id: str) -> bool:
    """Tell whether an item's own collection can have an address here.

    If it cannot, the item goes out in the collection that has its catalogue's name.
    """
    is_path_segment = id == id.strip() and id.strip(".") != "" and "/" not in id
    return is_path_segment and not site.has(id)


def has_collections(catalogue: Catalogue) -> bool:
    """Tell whether a catalogue's items are served in their own collections.

    An index in format 1 could list those only by reading every item, so it stays one collection.
    """
    source = catalogue.source
    if not source.schema().holds_items:
        return False
    return not catalogue.is_indexed or source.counts_quickly(Query())


def _own_ids(catalogue: Catalogue, *, fresh: bool = False) -> list[str]:
    """Return the ids of a catalogue's own collections, and '' if some records are in none."""
    if not has_collections(catalogue):
        return [_NO_COLLECTION]
    if catalogue.is_indexed:
        return catalogue.cached("collections", lambda: _own_ids_in_index(catalogue))
    if only := catalogue.settings.collection:
        return [only]
    return sorted(catalogue.source.values("collection", fresh=fresh)) or [_NO_COLLECTION]


def _own_ids_in_index(catalogue: Catalogue) -> list[str]:
    """Return the collections that an index's items name, and '' last if some name none."""
    ids: frozenset[str] = frozenset()
    while True:  # One summary lists only so many values, so go on with the records that are left.
        rest = Query(where=Not(In(OWN_COLLECTION, ids))) if ids else Query()
        summary = planner.summarise(
            catalogue.source, rest, Breakdown((OWN_COLLECTION,)), Deadline()
        )
        ids |= {str(id) for _, id in summary.values}
        if summary.is_exact or not summary.values:
            break
    if not ids or summary.values.total() < summary.matched:
        return [*sorted(ids), _NO_COLLECTION]
    return sorted(ids)


def all_collections(site: Site) -> Listing:
    """Return the collections to list.

    A catalogue is listed itself if it has records in no other collection, or if it is down.
    """
    listing: Listing = {}
    for key, catalogue in site.catalogues.items():
        try:
            own_ids = _own_ids(catalogue, fresh=True)
        except UnavailableError as error:
            own_ids = [_NO_COLLECTION]
            for_visitor(error)  # This logs it.
        addressable = [id for id in own_ids if is_addressable(site, id)]
        if addressable != own_ids:
            listing[key] = [CollectionPart(catalogue, is_named=True)]
        for id in addressable:
            listing.setdefault(id, []).append(CollectionPart(catalogue, frozenset([id])))
    return listing


def cursor_at(id: str, listing: Listing) -> Cursor:
    """Return a collection's place in the list, which goes by catalogue and then by id."""
    first_part = listing[id][0]
    return Cursor(Position(None, id), first_part.catalogue.key)


def listed_after(site: Site, listing: Listing, token: Cursor | None) -> list[str]:
    """Return the ids that follow a token's collection, even if that collection has since gone."""
    if token is None:
        return list(listing)
    if token.catalogue not in site.catalogues:
        raise RequestError("The token is from a catalogue that is not here. Start the list again.")
    numbers = {key: number for number, key in enumerate(site.catalogues)}

    def place(cursor: Cursor) -> tuple[int, bool, str]:
        id = cursor.position.id
        return numbers[cursor.catalogue], id != cursor.catalogue, id  # Its own name comes first.

    return [id for id in listing if place(cursor_at(id, listing)) > place(token)]


def parts_of(site: Site, names: list[str]) -> list[CollectionPart]:
    """Return the parts of some collections, one for each catalogue, or with no names, of all.

    A name that no catalogue has adds nothing, unless one that might have it is down.
    """
    if not names:
        return [CollectionPart(catalogue) for catalogue in site.searchable(None).catalogues]
    parts = {
        name: CollectionPart(site.catalogue(name), is_named=True)
        for name in names
        if site.has(name)
    }
    wanted = frozenset(name for name in names if is_addressable(site, name))
    missing = wanted
    failure = None
    for fresh in False, True:  # Sources are asked again only if a name is still not found.
        if not missing:
            break
        for key, catalogue in site.catalogues.items():
            try:
                ids = wanted.intersection(_own_ids(catalogue, fresh=fresh))
            except UnavailableError as error:
                failure = error
                continue
            missing -= ids
            if ids and key not in names:
                parts[key] = CollectionPart(catalogue, ids)
    if failure and missing:
        raise failure
    return list(parts.values())


def parts_of_one(site: Site, name: str | None) -> list[CollectionPart]:
    """Return the parts of a collection, which must exist, or with no name, of all."""
    parts = parts_of(site, [name] if name else [])
    if name and not parts:
        raise RequestError(f"There is no collection {quoted(name)} here.", 404)
    return parts


def collection_field(site: Site, part: CollectionPart) -> Field:
    """Return a field for the collection that each item goes out in.

    Tests of it must go through `as_served`.
    """
    catalogue_name = (part.catalogue.key,)
    own_ids = [_NO_COLLECTION] if part.is_named else _own_ids(part.catalogue)
    if own_ids == [_NO_COLLECTION]:
        return NOTHING._replace(default=catalogue_name)
    if all(is_addressable(site, id) for id in own_ids):
        return OWN_COLLECTION
    return OWN_COLLECTION._replace(default=catalogue_name)


def as_served(site: Site, part: CollectionPart, condition: Condition) -> Condition:
    """Return a condition whose tests of the collection see the one that an item goes out in.

    An item whose own collection can have no address is tested as one of its catalogue's.
    """
    unaddressable = frozenset(id for id in _own_ids(part.catalogue) if not is_addressable(site, id))
    moved_ids = unaddressable - {_NO_COLLECTION, part.catalogue.key}
    if not moved_ids:
        return condition
    is_moved = In(OWN_COLLECTION, moved_ids)

    def rewritten(term: Condition) -> Condition:
        """Return a term in which the moved items pass just if the catalogue's name would."""
        match term:
            case And(terms) | Or(terms):
                return type(term)(tuple(map(rewritten, terms)))
            case Not(inner):
                return Not(rewritten(inner))
            case FieldTest(field) if field.name == OWN_COLLECTION.name and field.default:
                catalogue_passes = any(map(term.accepts, field.read(field.default)))
                return Or((term, is_moved)) if catalogue_passes else And((term, Not(is_moved)))
        return term

    return rewritten(condition)
