"""Put a query's criteria into STAC parameters that find at least all of its matches.

Text is never among them: servers match whole words, where the model matches substrings.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import DATETIME, END, START, Field
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.record import Core
from hgs_gateway.model.search.conditions import (
    Condition,
    HasId,
    In,
    Range,
    all_of,
    alternatives,
    conjuncts,
)
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import SECOND, Instant
from hgs_gateway.sources.remote.stac.api import PAGE_SIZE
from hgs_gateway.sources.remote.stac.dialect import Dialect, Timing
from hgs_gateway.sources.remote.stac.filters import (
    EARLIEST,
    LATEST,
    Translation,
    as_parameters,
    can_say_all,
    comparison,
    is_null,
    joined,
    time_text,
    timestamp,
    translate,
)

_MARGIN = 1e-6  # Degrees. Some servers refuse a box with no area, or round its sides.
_DECIMALS = 7
_MAX_CORNERS = 1000
_MAX_SIDE_DEGREES = 0.5  # Some servers take a polygon's sides as great circles.
ANY_DATE = {"datetime": f"{time_text(EARLIEST)}/.."}
"""The parameter that leaves out only the items in which the server finds no date."""


class Wording(NamedTuple):
    """One way to put a query to a server."""

    language: str = ""
    """The filter language, or '' for none."""
    is_full: bool = False
    """Whether it has the tests on properties and the shapes, which a server may not take."""


def wordings(dialect: Dialect) -> list[Wording]:
    """Return the wordings to try in turn until one is not refused, the most selective first."""
    full = [Wording(language, is_full=True) for language in dialect.languages or [""]]
    modest = [Wording(language) for language in (*dialect.languages, "")]
    return full + modest


class TimeSpan(NamedTuple):
    """The times that an item's period must touch. An open end is infinite."""

    first: Instant = -math.inf
    last: Instant = math.inf

    def within(self, first: Instant | None, last: Instant | None) -> "TimeSpan":
        """Return this span narrowed to some bounds, of which None is open."""
        return TimeSpan(
            self.first if first is None else max(self.first, first),
            self.last if last is None else min(self.last, last),
        )

    def rounded(self) -> "TimeSpan":
        """Return this span as it can be sent: widened to whole seconds, and never in reverse.

        A span in reverse asks for what lasts from `last` until `first`. That is there at `last`.
        """
        first = max(EARLIEST, min(LATEST, self.first, self.last))
        last = max(EARLIEST, min(LATEST, self.last))
        return TimeSpan(first // SECOND * SECOND, (last + SECOND - 1) // SECOND * SECOND)

    def parameters(self) -> Json:
        """Return the ``datetime`` parameter, or nothing if both ends are open."""
        first = time_text(self.first) if self.first > EARLIEST else ".."
        last = time_text(self.last) if self.last < LATEST else ".."
        return {} if first == last == ".." else {"datetime": f"{first}/{last}"}

    def tests_on_datetime(self) -> Iterator[Json]:
        """Yield the same bounds as comparisons with the property ``datetime``."""
        if self.first > EARLIEST:
            yield comparison("datetime", ">=", timestamp(self.first))
        if self.last < LATEST:
            yield comparison("datetime", "<=", timestamp(self.last))


class SearchPart(NamedTuple):
    """What selects some of a search's items, where they cannot all be asked for at once."""

    parameters: Json
    tree: Json | None = None
    start_property: str = ""
    """The property that holds the start of the items which no other part finds, or ''."""


WHOLE_SEARCH = SearchPart({})


class StacQuery:
    """One query, in one wording."""

    def __init__(self, dialect: Dialect, query: Query, wording: Wording) -> None:
        self.dialect = dialect
        self.language = wording.language
        self.has_cql2 = self.language.startswith("cql2")
        self._lists: dict[str, set[str]] = {}
        """The values of the parameters ``collections`` and ``ids``, where they are to be sent."""
        if dialect.collection:
            self._lists["collections"] = {dialect.collection}
        self.span = TimeSpan().within(query.after, query.before)

        other_terms = []
        for term in conjuncts(query.where):
            if listed := _as_list_parameter(term):
                name, values = listed
                sendable = {value for value in values if "\0" not in value}
                self._lists[name] = self._lists.get(name, sendable) & sendable
                continue
            other_terms.append(term)
            if isinstance(term, Range) and term.field in (START, END, DATETIME):
                self.span = self.span.within(term.low, term.high)
        if wording.is_full:
            self._filter = translate(all_of(other_terms), dialect.json_types)
        else:
            self._filter = Translation(None, is_exact=not other_terms)

        may_send_shape = wording.is_full and dialect.api.takes_post
        self._areas, is_area_exact = _area_parameters(query, may_send_shape=may_send_shape)
        self.names_ids = "ids" in self._lists
        self.is_exact = (
            is_area_exact
            and self._filter.is_exact
            and can_say_all(self._filter.tree, self.language)
            and self.span.first <= self.span.last
            and not self.names_ids
        )
        """Whether a server that does as it is asked finds the matches and no more."""

    def parts(self, span: TimeSpan, deadline: Deadline) -> list[SearchPart]:
        """Return the parts that between them find every item which touches a span.

        Where dates may be tested on ``datetime`` alone, there are two: first the items that are
        instants, and then those that are ranges.
        """
        timing = self.dialect.timing(deadline)
        if timing in (Timing.PERIOD, Timing.PERIOD_FROM_START):
            return [SearchPart(span.parameters())]
        if not self.language:  # Ranges cannot be asked for, so dates that lose them are not sent.
            return [WHOLE_SEARCH if timing is Timing.DATETIME else SearchPart(span.parameters())]

        has_begun = comparison("start_datetime", "<=", timestamp(span.last))
        has_not_ended = comparison("end_datetime", ">=", timestamp(span.first))
        ranges = SearchPart({}, joined("and", [has_begun, has_not_ended]), "start_datetime")
        if not self.has_cql2:
            return [SearchPart(span.parameters() or ANY_DATE, None, "datetime"), ranges]
        is_no_range = joined("or", [is_null("start_datetime"), is_null("end_datetime")])
        # Some versions of stac-server apply the parameter only beside a collection or a place.
        tree = joined("and", [is_no_range, *span.tests_on_datetime()])
        return [SearchPart(span.parameters(), tree, "datetime"), ranges]

    def searches(self, part: SearchPart, *more_tests: Json | None) -> Iterator[Json]:
        """Yield the parameters of a part's searches, with any further tests.

        Each box has its own, as some servers turn a box across the meridian inside out.
        """
        if not all(self._lists.values()):
            return  # Nothing can match, but a server would take an empty list as no criterion.
        tree = joined("and", [self._filter.tree, part.tree, *more_tests])
        common: Json = {"limit": PAGE_SIZE}
        common |= {name: sorted(values) for name, values in self._lists.items()}
        common |= part.parameters | as_parameters(tree, self.language)
        for area in self._areas:
            yield common | area


def _as_list_parameter(condition: Condition) -> tuple[str, set[str]] | None:
    """Return the name and values of the ``collections`` or ``ids`` that a condition amounts to."""
    if isinstance(condition, HasId):
        return _ids_parameter(set(condition.ids))
    fields = set()
    values: set[str] = set()
    for term in alternatives(condition):
        if not isinstance(term, In):
            return None
        fields.add(term.field._replace(is_list=False))
        values.update(map(str, term.values))
    if fields <= {Field("collection")}:
        return "collections", values
    if fields == {Field(Core.ID)}:
        return _ids_parameter(values)
    return None


def _ids_parameter(ids: set[str]) -> tuple[str, set[str]] | None:
    if any("," in id for id in ids):  # A server may split it there.
        return None
    return "ids", ids


def _area_parameters(query: Query, *, may_send_shape: bool) -> tuple[list[Json], bool]:
    """Return the place parameters of each search, and whether one search says just the area."""
    area = query.area
    if not area or query.keep_unlocated:
        return [{}], area is None
    shape = _simple_polygon(area) if may_send_shape else None
    if shape:
        return [{"intersects": shape}], True
    boxes = list(_bbox_parameters(area))
    return boxes, len(boxes) == 1 and type(area) is Area


def _bbox_parameters(area: Area) -> Iterator[Json]:
    """Yield a ``bbox`` for each of an area's boxes, a little widened but kept on the map."""
    for west, south, east, north in area.boxes:
        bbox = [
            max(-180, round(west - _MARGIN, _DECIMALS)),
            max(-90, round(south - _MARGIN, _DECIMALS)),
            min(180, round(east + _MARGIN, _DECIMALS)),
            min(90, round(north + _MARGIN, _DECIMALS)),
        ]
        yield {"bbox": bbox}


def _simple_polygon(area: Area) -> Json | None:
    """Return a region as GeoJSON that means the same to every server, or None if it has none.

    It must be one small polygon, well within the map's edges. A plain box needs no shape.
    """
    if type(area) is Area or len(area.boxes) != 1:
        return None
    import shapely
    from shapely.geometry.polygon import orient

    from hgs_gateway.model.geometry.region import Region

    assert isinstance(area, Region)
    grown = shapely.union_all(
        shapely.buffer(area.parts, _MARGIN, cap_style="square", join_style="mitre")
    )
    west, south, east, north = grown.bounds
    if east - west >= 180 or max(-west, east) > 180 or max(-south, north) > 90:
        return None
    shape = grown.segmentize(_MAX_SIDE_DEGREES)
    if not isinstance(shape, shapely.Polygon) or shapely.get_num_coordinates(shape) > _MAX_CORNERS:
        return None
    return dict(orient(shape).__geo_interface__)
