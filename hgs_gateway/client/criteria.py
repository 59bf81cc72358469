"""What the user is looking for, whichever protocol a site speaks."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace
from decimal import Decimal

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

BOUNDS = ("lonmin", "latmin", "lonmax", "latmax")
PLAIN_FIELDS = {
    **{name: field for name, field in STAC_TIMES.items() if name != "updated"},
    "title": Field(Core.TITLE),
    "description": Field(Core.DESCRIPTION),
}
"""Those that any site's entries show."""
_TEXTS = (Core.TITLE, Core.DESCRIPTION, Core.KEYWORDS, Core.ID)

Parameters = list[tuple[str, str]]


@dataclass(frozen=True)
class Criteria:
    box: Box | None = None
    """West may exceed east."""
    after: Instant | None = None
    before: Instant | None = None
    texts: tuple[str, ...] = ()
    objects: tuple[str, ...] = ()
    limit: int | None = None
    region: Area | None = None
    region_text: str = ""
    filter: Filter | None = None
    words: tuple[str, ...] = ()
    sort: tuple[tuple[str, bool], ...] = ()
    fields: tuple[str, ...] = ()
    count: bool = False
    summary: bool = False
    """Whether that is wanted in place of the records."""

    def asking(self, read: HgsParameters) -> "Criteria":
        """With the extensions that a request has."""
        text = read.given["intersects"][0] if read.region else ""
        return replace(
            self, region=read.region, region_text=text, filter=read.filter, words=read.words,
            sort=tuple(read.sort), fields=read.fields,
        )  # fmt: skip

    @property
    def shown(self) -> tuple[str, ...]:
        """The fields to ask for. Sites' orders can be merged only by the values that gave them."""
        keys = (name for name, _ in self.sort if name != "datetime")
        return tuple(dict.fromkeys([*self.fields, *keys]))

    def parameters(self, *, is_whole: bool = False) -> Iterator[Parameters]:
        """For each request. The draft has no box across the meridian, so that is asked as two.

        With `is_whole` it is one, for a site that counts. Others are also told a region's box.
        """
        common = [("Version", HGS_VERSION), ("UserAgent", f"hgs-gateway {__version__}")]
        times = {"date_after": self.after, "date_before": self.before}
        common += [(name, _day_number(time)) for name, time in times.items() if time is not None]
        common += [("text", text) for text in self.texts]
        optional = {
            "limit": str(self.limit or ""),
            "intersects": self.region_text,
            "filter": self.filter.text if self.filter else "",
            "words": " ".join(f'"{word}"' if " " in word else word for word in self.words),
            "sort": ",".join("-" * descends + _written(name) for name, descends in self.sort),
            "fields": ",".join(map(_written, self.shown)),
        }
        common += [(name, value) for name, value in optional.items() if value]
        box = self.box or (box_around(self.region.boxes) if self.region and not is_whole else None)
        for sides in split_box(*box) if box and not is_whole else [box or ()]:
            texts = (f"{Decimal(repr(side)):f}" for side in sides)
            yield [*common, *zip(BOUNDS, texts, strict=False)]

    def left_over(self, applied: Set[str]) -> Query:
        """What is still to be applied to a site's records, of the draft's own criteria."""
        return Query(
            area=Area.box(*self.box) if self.box and not applied >= set(BOUNDS) else None,
            after=None if "date_after" in applied else self.after,
            before=None if "date_before" in applied else self.before,
            where=any_text(_TEXTS, self.texts) if self.texts and "text" not in applied else TRUE,
        )

    def extensions_left(
        self, applied: Set[str], fields: Mapping[str, Field] = PLAIN_FIELDS
    ) -> dict[str, Condition]:
        """The same for the others, by name. Raises SiteError if the fields are not enough."""
        left: dict[str, Condition] = {}
        if self.region and "intersects" not in applied:
            left["intersects"] = Touches(self.region)
        if self.words and "words" not in applied:
            left["words"] = words_test(self.words, _TEXTS)
        if self.filter and "filter" not in applied:
            if unseen := [name for name in self.filter.names if name not in fields]:
                why = f"filter: it neither tests nor shows {', '.join(unseen)}"
                raise SiteError(Status.CANNOT_APPLY, f"{why}, so its records are left out")
            try:
                specs = {name: FieldSpec(name, field) for name, field in fields.items()}
                left["filter"] = self.filter.condition(specs)
            except ValueError as error:
                raise SiteError(Status.CANNOT_APPLY, f"filter {error}") from None
        return left


def _written(name: str) -> str:
    return f'"{name}"' if "," in name else name


def _day_number(instant: Instant) -> str:
    return f"J{Decimal(int(instant) - J_ZERO) / DAY:.12f}".rstrip("0").removesuffix(".")
