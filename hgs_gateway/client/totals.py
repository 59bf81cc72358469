"""Get counts and summaries: a site's own where it gives them, or else made from its records."""

from collections import Counter
from collections.abc import Iterable, Mapping, Set
from contextlib import closing, suppress
from dataclasses import replace
from http import HTTPStatus

from hgs_gateway.client.criteria import ClientCriteria, Parameters, with_query
from hgs_gateway.client.failures import UnknownFieldError
from hgs_gateway.client.parsing import MAX_DOCUMENT_BYTES, blocks_of
from hgs_gateway.formats import jsontext, summaries
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.outcomes import SiteError
from hgs_gateway.http.transport import Transport
from hgs_gateway.model.fields import members
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.record import Listed
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown, Summary, Total
from hgs_gateway.model.values.text import as_text

_PATIENCE = 0.5
"""The fraction of the remaining time that may be spent. The records may have to be read after."""
_MAX_COUNT_DIGITS = 18
_SIGNS_OF_NO_SUMMARY = (
    SiteError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    ArithmeticError,
)


def ask_for_count(
    transport: Transport, url: str, criteria: ClientCriteria, objects: Parameters
) -> Total | None:
    """Return a site's own count of its matches, or None if it gives none for all the criteria."""
    smallest_page = replace(criteria, limit=1, sort=(), fields=())
    address = with_query(url, [*smallest_page.single_request(), *objects, ("count", "true")])
    with (
        suppress(SiteError),
        transport.open(address, _PATIENCE) as response,
        closing(blocks_of(response, MAX_DOCUMENT_BYTES)) as blocks,
    ):
        header = next(blocks)
        number = header.first("x-matched") or header.first("x-matched-at-least")
        applied = set(header.first("applied").split())
        if number.isdecimal() and _is_all_applied(criteria, applied):
            return Total(int(number[:_MAX_COUNT_DIGITS]), is_exact="x-matched" in header)
    return None


def ask_for_summary(
    transport: Transport, url: str, criteria: ClientCriteria, objects: Parameters
) -> Json | None:
    """Return a site's own summary of its matches, or None if it gives none for all the criteria.

    A gateway has ``/summary`` beside the ``/search`` in `url`. The only error that is raised is
    UnknownFieldError, after which the caller can ask for less.
    """
    root, search_path, catalogue_path = url.rpartition("/search")
    if not search_path:
        return None
    address = with_query(f"{root}/summary{catalogue_path}", criteria.single_request() + objects)
    try:
        with transport.open(address, _PATIENCE) as response:
            if response.status == HTTPStatus.BAD_REQUEST:
                next(blocks_of(response, MAX_DOCUMENT_BYTES))  # This raises the reply's error.
            summary: Json = jsontext.loads(response.read(MAX_DOCUMENT_BYTES))
        summaries.merged({"one": summary, "other": summary})  # This fails on what is not a summary.
        is_usable = _is_all_applied(criteria, set(summary["applied"])) and summary["matched"] >= 0
    except UnknownFieldError:
        raise
    except _SIGNS_OF_NO_SUMMARY:
        return None
    return summary if is_usable else None


def summarise(site_name: str, records: Iterable[Listed], criteria: ClientCriteria) -> Json:
    """Make the summary of a site that has none of its own, from all its matches."""
    area = criteria.region
    if not area and criteria.box:
        area = Area.box(*criteria.box)
    summary = Summary(Breakdown(cell=summaries.cell_for(area)))
    counts: Counter[tuple[str, object]] = Counter()
    for listed in records:
        summary.add(listed.record)
        counts.update(_distinct_values(listed.extras))
    facets: dict[str, list[Json]] = {}
    for (field, value), count in counts.items():
        facets.setdefault(field, []).append({"value": value, "count": count})
    return summaries.document({site_name: summary}, facets)


def _distinct_values(fields: Mapping[str, object]) -> set[tuple[str, object]]:
    """Return a record's pairs of field and value. A value that a list repeats counts once."""
    return {
        (name, value if isinstance(value, int | float) else as_text(value))
        for name, cell in fields.items()
        for value in members(cell)
    }


def _is_all_applied(criteria: ClientCriteria, applied: Set[str]) -> bool:
    return criteria.basics_left(applied) == Query() and not criteria.extensions_left(applied)
