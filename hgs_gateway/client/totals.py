"""Counts and summaries: a site's own where it gives them, or else made from its records."""

from collections import Counter
from collections.abc import Iterable, Set
from contextlib import closing, suppress
from dataclasses import replace
from urllib.parse import urlencode

from hgs_gateway.client.criteria import Criteria, Parameters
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


def with_query(url: str, parameters: Parameters) -> str:
    return url + "?&"["?" in url] + urlencode(parameters)


def own_count(transport: Transport, url: str, criteria: Criteria, more: Parameters) -> Total | None:
    one = next(replace(criteria, limit=1, sort=(), fields=()).parameters(is_whole=True))
    with (
        suppress(SiteError),
        transport.open(with_query(url, [*one, *more, ("count", "true")]), 0.5) as response,
        closing(blocks_of(response, MAX_DOCUMENT_BYTES)) as blocks,
    ):
        header = next(blocks)
        number = header.first("x-matched") or header.first("x-matched-at-least")
        if number.isdecimal() and _is_all_applied(criteria, {*header.first("applied").split()}):
            return Total(int(number[:18]), "x-matched" in header)
    return None


def own_summary(
    transport: Transport, url: str, criteria: Criteria, more: Parameters
) -> Json | None:
    root, search, rest = url.rpartition("/search")
    address = with_query(f"{root}/summary{rest}", next(criteria.parameters(is_whole=True)) + more)
    if not search:
        return None
    try:
        with transport.open(address, 0.5) as response:
            if response.status == 400:
                next(blocks_of(response, MAX_DOCUMENT_BYTES))
            found: Json = jsontext.loads(response.read(MAX_DOCUMENT_BYTES))
        summaries.merged({"one": found, "other": found})  # This fails on what is not a summary.
        is_good = _is_all_applied(criteria, set(found["applied"])) and found["matched"] >= 0
    except (
        SiteError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
    ) as error:
        if isinstance(error, UnknownFieldError):
            raise
        return None
    return found if is_good else None


def summary_of(name: str, found: Iterable[Listed], criteria: Criteria) -> Json:
    area = criteria.region or (Area.box(*criteria.box) if criteria.box else None)
    summary = Summary(Breakdown(cell=summaries.cell_for(area)))
    values: Counter[tuple[str, object]] = Counter()
    for record, _, extras in found:
        summary.add(record)
        cells = ((field, cell) for field, held in extras.items() for cell in members(held))
        values.update({(n, c if isinstance(c, int | float) else as_text(c)) for n, c in cells})
    fields: dict[str, list[Json]] = {}
    for (field, value), count in values.items():
        fields.setdefault(field, []).append({"value": value, "count": count})
    return summaries.document({name: summary}, fields)


def _is_all_applied(criteria: Criteria, applied: Set[str]) -> bool:
    return criteria.left_over(applied) == Query() and not criteria.extensions_left(applied)
