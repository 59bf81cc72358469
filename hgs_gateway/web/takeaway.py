"""The same search as files, as a curl line and as Python."""

import json
import shlex
from typing import Any, NamedTuple

from hgs_gateway.model.schema import NO_SUCH_FIELD
from hgs_gateway.model.values.time import iso_instant
from hgs_gateway.protocols.common.areas import read_shape
from hgs_gateway.protocols.common.hgs_parameters import BOUNDS, DATES
from hgs_gateway.protocols.common.search_request import SearchRequest

_ALL_PAGES = {"cursor": "", "page": "", "limit": ""}  # An empty value drops a parameter.
# HGS goes on without one of these if a catalogue cannot apply it, and STAC does not.
_SKIPPABLE_PARAMETERS = (*BOUNDS, *DATES, "intersects", "text", "words")

_PYSTAC_SCRIPT = """\
from pystac_client import Client

client = Client.open({opening})
search = client.search(
{arguments}    limit=500,
)
items = list(search.items())"""
_URLLIB_SCRIPT = """\
import json
from urllib.request import urlopen

items = json.load(urlopen({address!r}))["features"]"""


class Takeaway(NamedTuple):
    """The addresses of a search's downloads, and the code that repeats it."""

    csv: str
    geojson: str
    urls: str
    curl: str
    python: str
    python_heading: str


def takeaway(asked: SearchRequest) -> Takeaway:
    """Return the ways to take away all of a search. Only CSV and GeoJSON include other sites."""
    fields = ",".join(asked.criteria.given.get("fields", ["*"]))
    if _stac_gives_the_same(asked):
        python_heading = "Python, after pip install pystac-client"
        python = _pystac_script(asked)
    else:
        python_heading = "Python (STAC cannot ask this)"
        own_geojson = asked.address(**_ALL_PAGES, sites="", format="geojson", fields=fields)
        python = _URLLIB_SCRIPT.format(address=own_geojson)
    return Takeaway(
        csv=asked.address(**_ALL_PAGES, format="csv", fields=fields),
        geojson=asked.address(**_ALL_PAGES, format="geojson", fields=fields),
        urls=asked.address(**_ALL_PAGES, sites="", format="urls"),
        curl=f"curl {shlex.quote(asked.address(**_ALL_PAGES, sites=''))}",
        python=python,
        python_heading=python_heading,
    )


def _stac_gives_the_same(asked: SearchRequest) -> bool:
    """Tell whether the STAC API can be asked this search, and would give the same records."""
    criteria = asked.criteria
    if "stac" in asked.site.settings.protocols_off:
        return False
    if criteria.objects:  # STAC has no Explain objects.
        return False
    if criteria.box and criteria.region:  # It takes one or the other.
        return False
    after, before = criteria.after, criteria.before
    if after is not None and before is not None and after > before:
        return False
    if any("," in text or text != text.strip() for text in criteria.texts):
        return False  # Its `q` is split at commas, and trimmed.
    if any(name not in asked.applied for name in criteria.names(_SKIPPABLE_PARAMETERS)):
        return False
    return _field_names_agree(asked)


def _field_names_agree(asked: SearchRequest) -> bool:
    """Tell whether each field that the search tests or sorts by is the same one in STAC."""
    criteria = asked.criteria
    names = [term.name for term in criteria.sort]
    if criteria.filter:
        names += criteria.filter.names
    for catalogue in asked.search.queries:
        schema = catalogue.schema()
        for name in names:
            in_stac = schema.stac_fields.get(name, NO_SUCH_FIELD)
            in_hgs = schema.fields.get(name, NO_SUCH_FIELD)
            if in_stac.field != in_hgs.field:
                return False
    return True


def _pystac_script(asked: SearchRequest) -> str:
    opening = repr(asked.request.addresses.stac())
    if parameters := _raw_parameters(asked):
        opening += f", parameters={parameters!r}"
    lines = [f"    {name}={value!r},\n" for name, value in _search_arguments(asked).items()]
    return _PYSTAC_SCRIPT.format(opening=opening, arguments="".join(lines))


def _search_arguments(asked: SearchRequest) -> dict[str, Any]:
    """Return the arguments for pystac-client's ``search``."""
    criteria = asked.criteria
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
        arguments["sortby"] = [f"-{name}" if descends else name for name, descends in criteria.sort]
    return arguments


def _raw_parameters(asked: SearchRequest) -> dict[str, str]:
    """Return the STAC parameters that the client must send as they are.

    pystac-client has no argument for ``words`` or ``q``, and it would round the times.
    """
    criteria = asked.criteria
    parameters = {"words": " ".join(criteria.given.get("words", ())), "q": ",".join(criteria.texts)}
    if criteria.after is not None or criteria.before is not None:
        ends = (criteria.after, criteria.before)
        parameters["datetime"] = "/".join(".." if end is None else iso_instant(end) for end in ends)
    return {name: value for name, value in parameters.items() if value}
