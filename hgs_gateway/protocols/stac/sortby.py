"""A page of hits in the order asked for. A token holds the last one's place: no state is kept."""

import heapq
import json
import math
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import islice

from hgs_gateway.engine.cursor import read_cursor, write_cursor
from hgs_gateway.engine.planner import Candidates
from hgs_gateway.engine.search import Cursor, Hit, Search, bookmark
from hgs_gateway.engine.site import Catalogue
from hgs_gateway.model.record import FieldName
from hgs_gateway.model.text import as_text
from hgs_gateway.protocols.stac.criteria import Criteria, bad, is_number
from hgs_gateway.protocols.stac.properties import value_of

BY_START = ("datetime", "start_datetime")
BUILT_IN = (*BY_START, "end_datetime", "updated", "collection")
_SORTED_CHARACTERS = 200

Value = float | str | None
Fields = dict[Catalogue, dict[str, FieldName]]


def page(
    search: Search, criteria: Criteria, fields: Fields, size: int, wanted: Callable[[Hit], bool]
) -> tuple[list[Hit], str]:
    """The hits, and the token for the next page if there is one."""
    order = [] if is_usual(criteria.order) else criteria.order
    after, last_values = _read_token(criteria.token, len(order)) if criteria.token else (None, [])

    def values(hit: Hit) -> list[Value]:
        return [_value(hit, name, fields[hit[0]].get(name)) for name, _ in order]

    def key(held: Sequence[Value], mark: Cursor) -> tuple[object, ...]:
        return *(
            _key(v, descends) for v, (_, descends) in zip(held, order, strict=True)
        ), mark.sort_key()

    def place(hit: Hit) -> tuple[object, ...]:
        return key(values(hit), bookmark(hit))

    if order:
        passed = key(last_values, after) if after else ()
        among = Candidates(
            search, lambda hit: wanted(hit) and (not passed or place(hit) > passed), size + 1
        )
        if order[0][0] not in BY_START:
            candidates = among.all()
        elif order[0][1]:
            candidates = among.newest(after.position.start if after else math.inf)
        else:
            candidates = among.oldest(after.position.start if after else -math.inf)
        hits = heapq.nsmallest(size + 1, candidates, key=place)
    else:
        with closing(search.hits(after, None if criteria.ids else size + 1)) as found:
            hits = list(islice(filter(wanted, found) if criteria.ids else found, size + 1))
    if len(hits) <= size:
        return hits, ""
    last = hits[size - 1]
    held = urlsafe_b64encode(json.dumps(values(last)).encode()).decode().rstrip("=")
    return hits[:size], f"{write_cursor(bookmark(last))}.{held}"


def is_usual(order: list[tuple[str, bool]]) -> bool:
    return not order or (
        order[0][0] in BY_START and order[0][1] and order[1:] in ([], [("id", False)])
    )


def _read_token(token: str, count: int) -> tuple[Cursor, list[Value]]:
    cursor, _, rest = token.partition(".")
    try:
        held = json.loads(urlsafe_b64decode(rest + "=="))
        if (
            isinstance(held, list)
            and len(held) == count
            and all(isinstance(v, int | float | str | None) for v in held)
        ):
            return read_cursor(cursor), held
    except (ValueError, RecursionError):
        pass
    raise bad("token", "is not one of ours, or is from a search in another order")


def _value(hit: Hit, name: str, field: FieldName | None) -> Value:
    catalogue, record = hit
    if name in BUILT_IN:
        start, end = record.period or (None, None)
        others = {"end_datetime": end, "updated": record.modified, "collection": catalogue.key}
        return others.get(name, start)
    if field is None or not (found := record.values(field)):
        return None
    value = (
        value_of(field, found[0]) if isinstance(field, str) and not record.document else found[0]
    )
    return value if is_number(value) else as_text(value)[:_SORTED_CHARACTERS]  # type: ignore[return-value]


def _key(value: Value, descends: bool) -> tuple[object, ...]:
    """Numbers, then texts, and last what has no value."""
    if value is None:
        return (2,)
    if isinstance(value, str):
        return 1, ([-ord(character) for character in value] + [1] if descends else value)
    return 0, -value if descends else value
