"""What the user is looking for, whichever protocol a site speaks.

The *basic* criteria are those of the HGS draft: a box, dates and text. The *extensions* are ours:
``intersects``, ``words``, ``filter``, ``sort`` and ``fields``. A reply says which of them the site
applied, and the client must apply the rest.
"""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace
from decimal import Decimal
from urllib.parse import urlencode

from hgs_gateway.formats.hgs_values import HGS_VERSION, J_ZERO
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.model.extent import box_around
from hgs_gateway.model.fields import STAC_TIMES, Field
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Area, split_box
from hgs_gateway.model.record import Core
from hgs_gateway.model.schema import FieldSpec
from hgs_gateway.model.search.conditions import TRUE, Condition, Touches, any_text
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import DAY, Instant
from hgs_gateway.protocols.common.cql2 import Filter
from hgs_gateway.protocols.common.hgs_parameters import HgsParameters
from hgs_gateway.protocols.common.questions import words_test
from hgs_gateway.version import __version__

BOX_PARAMETERS = ("lonmin", "latmin", "lonmax", "latmax")
PLAIN_FIELDS = {
    **{name: field for name, field in STAC_TIMES.items() if name != "updated"},
    "title": Field(Core.TITLE),
    "description": Field(Core.DESCRIPTION),
}
"""The fields that any site's records show, and that the client can therefore test and sort by."""
_TEXT_FIELDS = (Core.TITLE, Core.DESCRIPTION, Core.KEYWORDS, Core.ID)

Parameters = list[tuple[str, str]]


@dataclass(frozen=True)
class ClientCriteria:
    """One search, as it is put to every site."""

    box: Box | None = None
    """Its west may exceed its east, across the 180th meridian."""
    after: Instant | None = None
    before: Instant | None = None
    texts: tuple[str, ...] = ()
    objects: tuple[str, ...] = ()
    """Explain objects by name, since their ids differ from site to site."""
    limit: int | None = None
    region: Area | None = None
    region_text: str = ""
    """The region as the user wrote it, or '' if it is not to be sent."""
    filter: Filter | None = None
    words: tuple[str, ...] = ()
    sort: tuple[tuple[str, bool], ...] = ()
    """Each field's name, and whether it descends."""
    fields: tuple[str, ...] = ()
    count: bool = False
    summary: bool = False
    """Whether a summary is wanted in place of the records."""

    def asking(self, request: HgsParameters) -> "ClientCriteria":
        """Return these criteria with the extensions of a parsed HGS request."""
        return replace(
            self,
            region=request.region,
            region_text=request.given["intersects"][0] if request.region else "",
            filter=request.filter,
            words=request.words,
            sort=tuple(request.sort),
            fields=request.fields,
        )

    def without_field(self, unwanted: str) -> "ClientCriteria":
        """Return these criteria with a field neither sorted by nor shown."""
        return replace(
            self,
            sort=tuple((name, descends) for name, descends in self.sort if name != unwanted),
            fields=tuple(name for name in self.fields if name != unwanted),
        )

    @property
    def shown(self) -> tuple[str, ...]:
        """The fields to ask for. Sites' orders can be merged only by the values that gave them."""
        sorted_by = [name for name, _ in self.sort if name != "datetime"]
        return tuple(dict.fromkeys([*self.fields, *sorted_by]))

    def requests(self) -> Iterator[Parameters]:
        """Yield the parameters of the requests that together find all matches at any HGS site.

        The draft has no box across the meridian, so such a box takes two requests. A region's
        bounding box is sent too, for a site that does not know ``intersects``.
        """
        box = self.box
        if box is None and self.region:
            box = box_around(self.region.boxes)
        if box is None:
            yield self._parameters(None)
            return
        for half in split_box(*box):
            yield self._parameters(half)

    def single_request(self) -> Parameters:
        """Return the parameters of one request for everything, so that nothing is counted twice."""
        return self._parameters(self.box)

    def _parameters(self, box: Box | None) -> Parameters:
        """Return one HGS request's parameters, with `box` in place of the criteria's own."""
        parameters = [("Version", HGS_VERSION), ("UserAgent", f"hgs-gateway {__version__}")]
        if self.after is not None:
            parameters.append(("date_after", _day_number(self.after)))
        if self.before is not None:
            parameters.append(("date_before", _day_number(self.before)))
        parameters += [("text", text) for text in self.texts]
        optional = {
            "limit": str(self.limit or ""),
            "intersects": self.region_text,
            "filter": self.filter.text if self.filter else "",
            "words": " ".join(f'"{word}"' if " " in word else word for word in self.words),
            "sort": ",".join(_sort_term(name, descends=descends) for name, descends in self.sort),
            "fields": ",".join(map(_field_name, self.shown)),
        }
        parameters += [(name, value) for name, value in optional.items() if value]
        if box:
            parameters += zip(BOX_PARAMETERS, map(_without_exponent, box), strict=True)
        return parameters

    def basics_left(self, applied: Set[str]) -> Query:
        """Return the basic criteria that remain, given the parameters that a site applied."""
        area = None
        if self.box and not applied >= set(BOX_PARAMETERS):
            area = Area.box(*self.box)
        where: Condition = TRUE
        if self.texts and "text" not in applied:
            where = any_text(_TEXT_FIELDS, self.texts)
        return Query(
            area=area,
            after=None if "date_after" in applied else self.after,
            before=None if "date_before" in applied else self.before,
            where=where,
        )

    def extensions_left(
        self, applied: Set[str], fields: Mapping[str, Field] = PLAIN_FIELDS
    ) -> dict[str, Condition]:
        """Return the test for each extension that a site did not apply, by the parameter's name.

        `fields` are those that its records show. Raises SiteError if the filter needs others.
        """
        left: dict[str, Condition] = {}
        if self.region and "intersects" not in applied:
            left["intersects"] = Touches(self.region)
        if self.words and "words" not in applied:
            left["words"] = words_test(self.words, _TEXT_FIELDS)
        if self.filter and "filter" not in applied:
            left["filter"] = _filter_condition(self.filter, fields)
        return left


def with_query(url: str, parameters: Parameters) -> str:
    """Return an address with more parameters, after any that it has."""
    separator = "&" if "?" in url else "?"
    return url + separator + urlencode(parameters)


def _filter_condition(cql: Filter, fields: Mapping[str, Field]) -> Condition:
    """Return a filter as a test of the fields that a site shows, or raise SiteError."""
    if unseen := [name for name in cql.names if name not in fields]:
        why = f"filter: it neither tests nor shows {', '.join(unseen)}"
        raise SiteError(Status.CANNOT_APPLY, f"{why}, so its records are left out")
    try:
        return cql.condition({name: FieldSpec(name, field) for name, field in fields.items()})
    except ValueError as error:
        raise SiteError(Status.CANNOT_APPLY, f"filter {error}") from None


def _field_name(name: str) -> str:
    """Return a name as it is written in a list that commas separate."""
    return f'"{name}"' if "," in name else name


def _sort_term(name: str, *, descends: bool) -> str:
    return f"-{_field_name(name)}" if descends else _field_name(name)


def _without_exponent(degrees: float) -> str:
    """Write a number in full: 0.00001, where Python would write 1e-05."""
    return f"{Decimal(repr(degrees)):f}"


def _day_number(instant: Instant) -> str:
    """Write an instant as a day number, such as J99269.5, which every HGS site reads."""
    days = Decimal(int(instant) - J_ZERO) / DAY
    return f"J{days:.12f}".rstrip("0").removesuffix(".")
