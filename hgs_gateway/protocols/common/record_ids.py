"""Find the records that an id names, in a STAC or OGC API request.

Duplicates, which share an id in their source, are told apart as ``id~~suffix``.
"""

import re

from hgs_gateway.http.slugs import from_slug
from hgs_gateway.model.fields import Derived, Field
from hgs_gateway.model.search.conditions import And, Condition, HasId, In, Or


def readings_of(segment: str) -> list[tuple[str, str]]:
    """Return each id and id suffix that a segment of a path may stand for.

    Our links hold a slug, but a client may put the id itself there.
    """
    with_slashes = re.sub("(?i)%2F", "/", segment)  # Apache leaves that escape as it is.
    readings = [(segment, ""), from_slug(segment), _id_and_suffix(segment), (with_slashes, "")]
    return list(dict.fromkeys(readings))


def having_ids(names: list[str]) -> Condition:
    """Return the condition that a record has one of some ids. One with a suffix is one record."""
    ids = frozenset(names)
    bare_ids = frozenset(id for id, _ in map(_id_and_suffix, names))
    if ids == bare_ids:
        return HasId(ids)
    is_named = Or((HasId(ids), In(Field(Derived.FULL_ID), ids)))
    return And((HasId(ids | bare_ids), is_named))  # A source can look up the first of these.


def _id_and_suffix(text: str) -> tuple[str, str]:
    id, mark, id_suffix = text.rpartition("~~")
    return (id, id_suffix) if mark else (text, "")
