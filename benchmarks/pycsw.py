"""pycsw on PostGIS."""

import csv
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg

from benchmarks.postgres import Postgres
from benchmarks.processes import environment, free_port, listening, timed
from benchmarks.searches import PAGE, Request, Search, Server

_CSW = "http://www.opengis.net/cat/csw/2.0.2"
_COLUMNS = (
    "identifier, typename, schema, mdsource, insert_date, xml, anytext, type, title, abstract, "
    "time_begin, time_end, wkt_geometry, links"
)
_BOUND = r"(?<=m..=)-?[\d.]+"  # The number after latmin=, lonmax= and so on.
_LONGITUDE_180 = r"(lonm..=-?)180.00"
CGI = "import pycsw.wsgi as w, wsgiref.handlers as h; h.CGIHandler().run(w.application)"


def install(work: Path) -> Path:
    """Install pycsw in an environment of its own, and return the folder of its programs."""
    needs = ("pycsw<3", "sqlalchemy<2", "psycopg2-binary", "setuptools<80", "waitress")
    return environment(work / "pycsw", *needs)


def configure(work: Path, postgres: Postgres) -> dict[str, str]:
    """Write pycsw's configuration, and return the variables with which it finds that."""
    (work / "pycsw.cfg").write_text(
        f"[server]\nhome={work}\nurl=http://127.0.0.1/\nmimetype=application/xml\nencoding=UTF-8\n"
        f"language=en-US\nmaxrecords={PAGE}\nprofiles=apiso\n[manager]\ntransactions=false\n"
        f"[metadata:main]\n[metadata:inspire]\nenabled=false\n"
        f"[repository]\ndatabase={postgres.url('pycsw')}\ntable=records\n"
    )
    return os.environ | {"PYCSW_CONFIG": str(work / "pycsw.cfg")}


def load(work: Path, postgres: Postgres, scenes: Path) -> None:
    """Make pycsw's database, and copy the scenes straight into its table."""
    postgres.create("pycsw")
    postgres.run("pycsw", "CREATE EXTENSION postgis")
    configure(work, postgres)
    timed([install(work) / "pycsw-admin.py", "-c", "setup_db", "-f", work / "pycsw.cfg"])
    # Its dozens of indexes are made after the rows, which is quicker and leaves them compact.
    listing = "SELECT indexname, indexdef FROM pg_indexes WHERE tablename = 'records'"
    indexes = dict(postgres.run("pycsw", f"{listing} AND indexname != 'records_pkey'"))
    postgres.run("pycsw", f"DROP INDEX {', '.join(indexes)}")
    with (
        psycopg.connect(postgres.url("pycsw")) as connection,
        connection.cursor().copy(f"COPY records ({_COLUMNS}) FROM STDIN") as copy,
        scenes.open(newline="") as rows,
    ):
        for row in csv.DictReader(rows):
            copy.write_row(_record(row))
    postgres.run("pycsw", *indexes.values(), "VACUUM ANALYZE", "CHECKPOINT")


def _record(scene: dict[str, str]) -> tuple[str, ...]:
    """Return a scene's values for `_COLUMNS`."""
    return (
        scene["id"],
        "csw:Record",
        _CSW,
        "local",
        "2026-01-01T00:00:00Z",
        "<r/>",
        scene["description"],
        "dataset",
        scene["title"],
        scene["description"],
        scene["start_time"],
        scene["end_time"],
        scene["footprint"],
        f",,WWW:LINK,{scene['url']}",
    )


@contextmanager
def serve(work: Path, postgres: Postgres) -> Iterator[Server]:
    """Run pycsw under waitress, as the gateway is run."""
    port = free_port()
    command = [
        str(install(work) / "waitress-serve"),
        f"--listen=127.0.0.1:{port}",
        "--channel-timeout=3600",
        "pycsw.wsgi:application",
    ]
    with listening(command, port, work / "pycsw.log", env=configure(work, postgres)) as pid:
        yield Server("pycsw", port, pid, request, _ids, "pycsw")


def request(search: Search) -> Request:
    """Return the CSW GetRecords request for a search's first page."""
    body = f"""<csw:GetRecords xmlns:csw="{_CSW}" xmlns="http://www.opengis.net/ogc"
        xmlns:gml="http://www.opengis.net/gml" service="CSW" version="2.0.2" resultType="results"
        maxRecords="{PAGE}"><csw:Query typeNames="csw:Record">
        <csw:ElementSetName>summary</csw:ElementSetName><csw:Constraint version="1.1.0"><Filter>
        {_filter(search)}
        </Filter></csw:Constraint></csw:Query></csw:GetRecords>"""
    return Request("/", body.encode(), "application/xml")


def _filter(search: Search) -> str:
    """Return a search's criteria as the content of an OGC Filter."""
    tests = []
    if search.box:
        west, south, east, north = search.box
        corners = f"<gml:lowerCorner>{south} {west}</gml:lowerCorner>"
        corners += f"<gml:upperCorner>{north} {east}</gml:upperCorner>"
        tests.append(_test("BBOX", "ows:BoundingBox", f"<gml:Envelope>{corners}</gml:Envelope>"))
    if search.period:
        after, before = (f"<Literal>{end}</Literal>" for end in search.period)
        tests.append(_test("PropertyIsGreaterThanOrEqualTo", "apiso:TempExtent_end", after))
        tests.append(_test("PropertyIsLessThanOrEqualTo", "apiso:TempExtent_begin", before))
    if text := search.value("text"):
        marks = ' wildCard="%" singleChar="_" escapeChar="\\"'
        tests.append(_test("PropertyIsLike", "dct:abstract", f"<Literal>%{text}%</Literal>", marks))
    return tests[0] if len(tests) == 1 else f"<And>{''.join(tests)}</And>"


def _test(operator: str, name: str, operand: str, attributes: str = "") -> str:
    return f"<{operator}{attributes}><PropertyName>{name}</PropertyName>{operand}</{operator}>"


def as_it_is_read(search: Search) -> Search:
    """Return the search that pycsw really makes, so that its records can be checked.

    It rounds a box to hundredths of a degree, and to it +180 and -180 are far apart.
    """
    query = re.sub(_BOUND, lambda bound: f"{float(bound.group()):.2f}", search.query)
    return Search(re.sub(_LONGITUDE_180, r"\g<1>179.9999999", query))


def _ids(body: bytes) -> list[str]:
    return re.findall(r"<dc:identifier>(.*?)<", body.decode())


def matched(body: bytes) -> int:
    """Return the total that a reply gives, or raise RuntimeError if the reply is an error."""
    total = re.search(rb'numberOfRecordsMatched="(?P<count>\d+)"', body)
    if not total:
        raise RuntimeError(f"pycsw: {body[-500:]!r}")
    return int(total["count"])
