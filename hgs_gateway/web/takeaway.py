"""The same search as files, as a curl line and as Python."""

import json
import shlex
from typing import Any

from hgs_gateway.model.schema import NO_SUCH_FIELD
from hgs_gateway.model.values.time import iso_instant
from hgs_gateway.protocols.common.areas import read_shape
from hgs_gateway.protocols.common.hgs_parameters import BOUNDS, DATES
from hgs_gateway.protocols.common.search_request import SearchRequest

_WITH_PYSTAC = "Python, after pip install pystac-client"


def takeaway(asked: SearchRequest) -> dict[str, str]:
    whole = {"cursor": "", "page": "", "limit": ""}
    fields = ",".join(asked.criteria.given.get("fields", ["*"]))
    own = asked.address(**whole, sites="", format="geojson", fields=fields)
    stac = _stac_search(asked)
    return {
        "curl": f"curl {shlex.quote(asked.address(**whole, sites=''))}",
        "csv": asked.address(**whole, format="csv", fields=fields),
        "geojson": asked.address(**whole, format="geojson", fields=fields),
        "urls": asked.address(**whole, sites="", format="urls"),
        "language": _WITH_PYSTAC if stac else "Python (STAC cannot ask this)",
        "python": stac
        or "import json\nfrom urllib.request import urlopen\n\n"
        f'items = json.load(urlopen({own!r}))["features"]',
    }


def _stac_search(asked: SearchRequest) -> str:
    """Nothing, unless the STAC API would give the same records."""
    criteria = asked.criteria
    after, before = criteria.after, criteria.before
    if (
        "stac" in asked.site.settings.protocols_off
        or criteria.objects
        or (criteria.box and criteria.region)
        or (after is not None and before is not None and after > before)
        or any("," in text or text != text.strip() for text in criteria.texts)
        or set(criteria.names((*BOUNDS, *DATES, "intersects", "text", "words"))) - {*asked.applied}
        or not _names_agree(asked)
    ):
        return ""
    arguments: dict[str, Any] = {"method": "GET"}
    if asked.key:
        arguments["collections"] = [catalogue.key for catalogue in asked.catalogues]
    if criteria.box:
        arguments["bbox"] = list(criteria.box)
    if criteria.region:
        from shapely import to_geojson

        shape = read_shape(criteria.given["intersects"][0].strip())
        arguments["intersects"] = json.loads(to_geojson(shape))
    if criteria.filter:
        arguments["filter"] = criteria.filter.text
    if criteria.sort:
        arguments["sortby"] = ["-" * descends + name for name, descends in criteria.sort]
    # These go as they are: pystac-client has no argument for two, and would round the times.
    plain = {"words": " ".join(criteria.given.get("words", ())), "q": ",".join(criteria.texts)}
    if (after, before) != (None, None):
        plain["datetime"] = "/".join(".." if t is None else iso_instant(t) for t in (after, before))
    plain = {name: value for name, value in plain.items() if value}
    opening = repr(asked.request.addresses.stac()) + f", parameters={plain!r}" * bool(plain)
    lines = "".join(f"    {name}={value!r},\n" for name, value in arguments.items())
    return (
        f"from pystac_client import Client\n\nclient = Client.open({opening})\n"
        f"search = client.search(\n{lines}    limit=500,\n)\nitems = list(search.items())"
    )


def _names_agree(asked: SearchRequest) -> bool:
    """Tell whether each field that the search tests or sorts by is the same one in STAC."""
    criteria = asked.criteria
    names = [term.name for term in criteria.sort]
    if criteria.filter:
        names += criteria.filter.names
    return all(
        schema.stac_fields.get(name, NO_SUCH_FIELD).field
        == schema.fields.get(name, NO_SUCH_FIELD).field
        for schema in (catalogue.schema() for catalogue in asked.search.queries)
        for name in names
    )
