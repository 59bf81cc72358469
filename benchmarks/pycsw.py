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

_COLUMNS = """identifier, typename, schema, mdsource, insert_date, xml, anytext, type, title,
    abstract, time_begin, time_end, wkt_geometry, links"""
_CSW = "http://www.opengis.net/cat/csw/2.0.2"
CGI = "import pycsw.wsgi as w, wsgiref.handlers as h; h.CGIHandler().run(w.application)"


def install(work: Path) -> Path:
    needs = ("pycsw<3", "sqlalchemy<2", "psycopg2-binary", "setuptools<80", "waitress")
    return environment(work / "pycsw", *needs)


def configure(work: Path, postgres: Postgres) -> dict[str, str]:
    """Returns the environment that pycsw needs."""
    (work / "pycsw.cfg").write_text(
        f"[server]\nhome={work}\nurl=http://127.0.0.1/\nmimetype=application/xml\nencoding=UTF-8\n"
        f"language=en-US\nmaxrecords={PAGE}\nprofiles=apiso\n[manager]\ntransactions=false\n"
        f"[metadata:main]\n[metadata:inspire]\nenabled=false\n"
        f"[repository]\ndatabase={postgres.url('pycsw')}\ntable=records\n"
    )
    return os.environ | {"PYCSW_CONFIG": str(work / "pycsw.cfg")}


def load(work: Path, postgres: Postgres, scenes: Path) -> None:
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
            copy.write_row((
                row["id"], "csw:Record", _CSW, "local", "2026-01-01T00:00:00Z", "<r/>",
                row["description"], "dataset", row["title"], row["description"], row["start_time"],
                row["end_time"], row["footprint"], f",,WWW:LINK,{row['url']}",
            ))  # fmt: skip
    postgres.run("pycsw", *indexes.values(), "VACUUM ANALYZE", "CHECKPOINT")


@contextmanager
def serve(work: Path, postgres: Postgres) -> Iterator[Server]:
    port = free_port()
    command = [str(install(work) / "waitress-serve"), f"--listen=127.0.0.1:{port}",
               "--channel-timeout=3600", "pycsw.wsgi:application"]  # fmt: skip
    with listening(command, port, work / "pycsw.log", env=configure(work, postgres)) as pid:
        yield Server("pycsw", port, pid, request, _ids, "pycsw")


def request(search: Search) -> Request:
    def test(operator: str, name: str, operand: str, options: str = "") -> str:
        return f"<{operator}{options}><PropertyName>{name}</PropertyName>{operand}</{operator}>"

    tests = []
    if box := search.box:
        corners = f"<gml:lowerCorner>{box[1]} {box[0]}</gml:lowerCorner>"
        corners += f"<gml:upperCorner>{box[3]} {box[2]}</gml:upperCorner>"
        tests.append(test("BBOX", "ows:BoundingBox", f"<gml:Envelope>{corners}</gml:Envelope>"))
    if search.period:
        after, before = (f"<Literal>{end}</Literal>" for end in search.period)
        tests.append(test("PropertyIsGreaterThanOrEqualTo", "apiso:TempExtent_end", after))
        tests.append(test("PropertyIsLessThanOrEqualTo", "apiso:TempExtent_begin", before))
    if text := search.value("text"):
        marks = ' wildCard="%" singleChar="_" escapeChar="\\"'
        tests.append(test("PropertyIsLike", "dct:abstract", f"<Literal>%{text}%</Literal>", marks))
    body = f"""<csw:GetRecords xmlns:csw="{_CSW}" xmlns="http://www.opengis.net/ogc"
        xmlns:gml="http://www.opengis.net/gml" service="CSW" version="2.0.2" resultType="results"
        maxRecords="{PAGE}"><csw:Query typeNames="csw:Record">
        <csw:ElementSetName>summary</csw:ElementSetName><csw:Constraint version="1.1.0"><Filter>
        {f"<And>{''.join(tests)}</And>" if tests[1:] else tests[0]}
        </Filter></csw:Constraint></csw:Query></csw:GetRecords>"""
    return Request("/", body.encode(), "application/xml")


def as_it_is_read(search: Search) -> Search:
    """pycsw rounds a box to hundredths of a degree, and to it +180 and -180 are far apart."""
    query = re.sub(r"(?<=m..=)-?[\d.]+", lambda found: f"{float(found[0]):.2f}", search.query)
    return Search(re.sub(r"(lonm..=-?)180.00", r"\g<1>179.9999999", query))


def _ids(body: bytes) -> list[str]:
    return re.findall(r"<dc:identifier>(.*?)<", body.decode())


def matched(body: bytes) -> int:
    if not (found := re.search(rb'numberOfRecordsMatched="(\d+)"', body)):
        raise RuntimeError(f"pycsw: {body[-500:]!r}")
    return int(found[1])
