"""Say a query's criteria in STAC parameters that find at least all of its matches.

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
from hgs_gateway.model.values.time import SECOND, Instant, iso_instant
from hgs_gateway.sources.remote.stac.api import PAGE
from hgs_gateway.sources.remote.stac.dialect import Dialect, Timing
from hgs_gateway.sources.remote.stac.filters import (
    EARLIEST,
    LATEST,
    Test,
    as_parameters,
    comparison,
    is_null,
    joined,
    timestamp,
    translate,
)

_MARGIN = 1e-6  # Some servers refuse a box with no area, or round its sides.
_MAX_CORNERS = 1000
DATED = {"datetime": f"{iso_instant(EARLIEST)}/.."}


class Wording(NamedTuple):
    language: str = ""
    is_full: bool = False
    """Whether it has the tests on properties and the shapes, which a server may not take."""


def wordings(dialect: Dialect) -> list[Wording]:
    """To be tried in turn, until one is not refused."""
    languages = dialect.languages
    return [*(Wording(x, True) for x in languages or [""]), *map(Wording, [*languages, ""])]


class Span(NamedTuple):
    first: Instant = -math.inf
    last: Instant = math.inf

    def within(self, first: Instant | None, last: Instant | None) -> "Span":
        return Span(
            self.first if first is None else max(self.first, first),
            self.last if last is None else min(self.last, last),
        )

    def rounded(self) -> "Span":
        """What lasts from one time until a later one is also there at the first."""
        first, last = (max(EARLIEST, min(LATEST, time)) for time in (min(self), self.last))
        return Span(first // SECOND * SECOND, (last + SECOND - 1) // SECOND * SECOND)

    def parameters(self) -> Json:
        first, last = (timestamp(time)["timestamp"] for time in self)
        ends = first if self.first > EARLIEST else "..", last if self.last < LATEST else ".."
        return {} if ends == ("..", "..") else {"datetime": "/".join(ends)}


class Part(NamedTuple):
    """Some of a search's items."""

    parameters: Json
    tree: Json | None = None
    time: str = ""
    """The property that is the start of those that no other part finds, if there is one."""


class Asking:
    """One query, in one wording."""

    def __init__(self, dialect: Dialect, query: Query, wording: Wording) -> None:
        self.dialect, self.language = dialect, wording.language
        self.has_cql2 = self.language.startswith("cql2")
        self.span = Span().within(query.after, query.before)
        self.lists = {"collections": {dialect.collection}} if dialect.collection else {}
        rest = [term for term in conjuncts(query.where) if not self._listed(term)]
        for term in rest:
            if isinstance(term, Range) and term.field in (START, END, DATETIME):
                self.span = self.span.within(term.low, term.high)
        self._test = (
            translate(all_of(rest), dialect.kinds) if wording.is_full else Test(None, not rest)
        )
        self._areas, is_whole = [dict[str, object]()], query.area is None
        if query.area and not query.keep_unlocated:
            shape = _shape(query.area) if wording.is_full and dialect.api.posts else None
            self._areas = [{"intersects": shape}] if shape else list(_boxes(query.area))
            is_whole = len(self._areas) == 1 and bool(shape or type(query.area) is Area)
        self.is_exact = (
            is_whole
            and self._test.is_exact
            and as_parameters(self._test.tree, self.language)[1]
            and self.span.first <= self.span.last
            and "ids" not in self.lists
        )
        """Whether a server that does as it is asked finds the matches and no more."""

    def _listed(self, condition: Condition) -> bool:
        terms = list(alternatives(condition))
        fields = {
            term.field._replace(is_list=False) if isinstance(term, In) else None for term in terms
        }
        texts = {str(text) for term in terms if isinstance(term, In) for text in term.values}
        if isinstance(condition, HasId):
            name, texts = "ids", set(condition.ids)
        elif fields <= {Field("collection")}:
            name = "collections"
        elif fields == {Field(Core.ID)}:
            name = "ids"
        else:
            return False
        if name == "ids" and any("," in text for text in texts):
            return False
        self.lists[name] = self.lists.get(name, texts) & {t for t in texts if "\0" not in t}
        return True

    def parts(self, span: Span, deadline: Deadline) -> list[Part]:
        """Where dates may be tested on ``datetime`` alone, ranges are asked for apart."""
        timing = self.dialect.timing(deadline)
        if timing in (Timing.PERIOD, Timing.PERIOD_FROM_START):
            return [Part(span.parameters())]
        if not self.language:
            return [Part(span.parameters() if timing is Timing.UNKNOWN else {})]
        begun = comparison("start_datetime", "<=", timestamp(span.last))
        unended = comparison("end_datetime", ">=", timestamp(span.first))
        ranges = Part({}, joined("and", [begun, unended]), "start_datetime")
        if self.has_cql2:
            no_range = joined("or", map(is_null, ("start_datetime", "end_datetime")))
            # Some versions of stac-server apply the parameter only beside a collection or a place.
            ends = zip((">=", "<="), span, (span.first > EARLIEST, span.last < LATEST), strict=True)
            dates = [comparison("datetime", op, timestamp(t)) for op, t, is_set in ends if is_set]
            return [Part(span.parameters(), joined("and", [no_range, *dates]), "datetime"), ranges]
        return [Part(span.parameters() or DATED, None, "datetime"), ranges]

    def searches(self, part: Part, *more: Json | None) -> Iterator[Json]:
        """One for each box, as some servers turn a box across the meridian inside out."""
        tree = joined("and", [self._test.tree, part.tree, *more])
        shared = {"limit": PAGE} | {name: sorted(texts) for name, texts in self.lists.items()}
        shared |= part.parameters | as_parameters(tree, self.language)[0]
        for area in self._areas if all(self.lists.values()) else ():
            yield shared | area


def _boxes(area: Area) -> Iterator[Json]:
    for west, south, east, north in area.boxes:
        low = [max(-180, round(west - _MARGIN, 7)), max(-90, round(south - _MARGIN, 7))]
        high = [min(180, round(east + _MARGIN, 7)), min(90, round(north + _MARGIN, 7))]
        yield {"bbox": low + high}


def _shape(area: Area) -> Json | None:
    """One that means the same to every server: a simple polygon, well within the map's edges."""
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
    # Short sides, since some servers take them as great circles.
    if isinstance(grown := grown.segmentize(0.5), shapely.Polygon):
        is_small = shapely.get_num_coordinates(grown) <= _MAX_CORNERS
        return dict(orient(grown).__geo_interface__) if is_small else None
    return None
