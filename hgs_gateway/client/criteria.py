"""What the user is looking for, whichever protocol a site speaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from hgs_gateway.formats.hgs_values import HGS_VERSION, J_ZERO
from hgs_gateway.model.conditions import TRUE, any_text
from hgs_gateway.model.plane import Box
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Core
from hgs_gateway.model.space import Area, split_box
from hgs_gateway.model.time import DAY, Instant
from hgs_gateway.version import __version__

BOUNDS = ("lonmin", "latmin", "lonmax", "latmax")


@dataclass(frozen=True)
class Criteria:
    box: Box | None = None
    """West may exceed east."""
    after: Instant | None = None
    before: Instant | None = None
    texts: tuple[str, ...] = ()
    objects: tuple[str, ...] = ()
    limit: int | None = None

    def parameters(self) -> Iterator[list[tuple[str, str]]]:
        """For each request. The draft has no box across the meridian, so that is asked as two."""
        common = [("Version", HGS_VERSION), ("UserAgent", f"hgs-gateway {__version__}")]
        times = {"date_after": self.after, "date_before": self.before}
        common += [
            (name, _day_number(instant)) for name, instant in times.items() if instant is not None
        ]
        common += [("text", text) for text in self.texts] + [("limit", str(self.limit))] * bool(
            self.limit
        )
        for box in split_box(*self.box) if self.box else [()]:
            yield common + [
                (name, f"{Decimal(repr(side)):f}") for name, side in zip(BOUNDS, box, strict=False)
            ]

    def left_over(self, applied: set[str]) -> Query:
        """What is still to be applied to a site's records."""
        texts = any_text((Core.TITLE, Core.DESCRIPTION, Core.KEYWORDS, Core.ID), self.texts)
        return Query(
            area=Area.box(*self.box) if self.box and not applied >= set(BOUNDS) else None,
            after=None if "date_after" in applied else self.after,
            before=None if "date_before" in applied else self.before,
            where=texts if self.texts and "text" not in applied else TRUE,
        )


def _day_number(instant: Instant) -> str:
    return f"J{Decimal(int(instant) - J_ZERO) / DAY:.12f}".rstrip("0").removesuffix(".")
