"""Which columns detection chooses, from small tables."""

import csv
import io

import pytest

from hgs_gateway.config.conversion import plain
from hgs_gateway.config.settings import CatalogueSettings
from hgs_gateway.errors import ConfigError
from hgs_gateway.ingest.detect.ambiguities import require_clear
from hgs_gateway.ingest.detect.columns import resolve
from hgs_gateway.ingest.detect.profile import profile_rows
from hgs_gateway.ingest.rows import Row


def layout_of(rows):
    """Return the layout of some dicts, or of a text with | between its columns."""
    if isinstance(rows, str):
        rows = list(csv.DictReader(io.StringIO(rows), delimiter="|"))
    profile = profile_rows(Row(cells, "") for cells in rows)
    layout = resolve("c", CatalogueSettings(source=""), profile)
    require_clear("c", layout, profile)
    return layout


def bounds(names):
    return dict(zip(("west", "south", "east", "north"), names.split(","), strict=True))


@pytest.mark.parametrize(
    "names",
    ["west,south,east,north", "minx,miny,maxx,maxy", "XMIN,YMIN,XMAX,YMAX", "W,S,E,N",
     "lon_min,lat_min,lon_max,lat_max", "MinLon,MinLat,MaxLon,MaxLat", "westbc,southbc,eastbc,northbc",
     "W Long,S Lat,E Long,N Lat", "ll_lon,ll_lat,ur_lon,ur_lat", "ul_lon,lr_lat,lr_lon,ul_lat",
     "westBoundLongitude,southBoundLatitude,eastBoundLongitude,northBoundLatitude",
     "left,bottom,right,top", "bbox_w,bbox_s,bbox_e,bbox_n"],
)  # fmt: skip
def test_four_bounds(names):
    layout = layout_of(f"center_lon|center_lat|{names.replace(',', '|')}\n2|3|1|2|3|4")
    assert plain(layout.fields) == bounds(names)


@pytest.mark.parametrize(
    ("table", "wanted"),
    [
        ("Lat|Lng\n1|2", {"longitude": "Lng", "latitude": "Lat"}),
        ("decimalLatitude|decimalLongitude\n1|2", {"longitude": "decimalLongitude"}),
        ("err_x|err_y|X|Y\n1|2|3|4", {"longitude": "X"}),
        ("err_x|err_y\n1|2", {"longitude": None}),
        ("x|y|lon|lat\n500000|4000000|3|4", {"longitude": "lon"}),
        ("where\nPOINT (1 2)", {"footprint": "where"}),
        ("centre|outline\nPOINT (1 2)|POLYGON ((0 0, 1 0, 0 1, 0 0))", {"footprint": "outline"}),
        ("area\n-1.5, 2, 3, 4", {"bbox": "area"}),
        ("bands\n1, 2, 3, 4", {"bbox": None}),
        ("bbox|epsg\n5e5,4e6,6e5,5e6|32633", {"bbox": "bbox", "crs": "epsg"}),
        (
            "geom|proj:bbox|proj:epsg\nPOINT (1 2)|5e5,4e6,6e5,5e6|32633",
            {"bbox": None, "crs": None},
        ),
        (
            "updated|processed|acquired\n2020-01-03|2020-01-02|2020-01-01",
            {"time": ["acquired"], "modified": "updated"},
        ),
        ("processing_date\n2020-01-03", {"time": ["processing_date"]}),
        ("wann\n2020-01-03T10:00:00Z", {"time": ["wann"]}),
        ("from|to\n2020-01-03|2020-02-03", {"start": ["from"], "end": ["to"]}),
        ("start_date|end_date\n2020-01-03|", {"start": ["start_date"], "end": ["end_date"]}),
        ("start_time\n2020-01-03", {"time": ["start_time"], "start": None}),
        ("date|time\n2020-01-03|10:00", {"time": ["date", "time"]}),
        ("Year|Month|Day\n2020|1|3", {"time": ["Year", "Month", "Day"]}),
        ("date|start_time|end_time\n2020-01-03|10:00|11:00", {"end": ["date", "end_time"]}),
        ("orbit|size|lat|format\n2020|1600000000|1999|2001", {"time": None}),
        ("id|scene_id\n1|S1\n2|S2", {"id": "scene_id"}),
        ("id|code\na|S1\na|S2\nb|S3", {"id": "id"}),
        ("thumbnail|see\nhttps://a.example/1.png|https://a.example/1", {"uri": "see"}),
        ("net|place|code\nak|north of the lake|x1\nak|south of the town|x2", {"title": "place"}),
        ("Name|Abstract\nA|Long words", {"title": "Name", "description": "Abstract"}),
    ],
)
def test_choices(table, wanted):
    fields = plain(layout_of(table).fields)
    assert {role: fields.get(role) for role in wanted} == wanted


@pytest.mark.parametrize(
    ("value", "format"),
    [
        (1600000000, "seconds"),
        (1600000000000, "milliseconds"),
        (44000.5, "excel"),
        (20200101101010, None),
    ],
)
def test_numbers_as_times(value, format):
    layout = layout_of([{"timestamp": value}])
    assert (layout.fields.time, layout.time_formats.get("timestamp")) == (("timestamp",), format)


def test_one_row_anywhere_decides_the_order_of_a_date():
    rows = [{"date": "01/02/2020"} for _ in range(30_000)]
    with pytest.raises(ConfigError, match=r"'01/02/2020'.*time_formats.*day-first.*month-first"):
        layout_of(rows)
    telling_row = 21_234
    rows[telling_row] = {"date": "01/13/2020"}
    assert layout_of(rows).time_formats == {"date": "month-first"}


def test_attributes_are_few_repeating_texts_in_the_whole_file():
    rows = [
        {"id": f"s{n}", "title": f"Scene {n}", "sensor": "b" if n == 19_999 else "a", "level": n % 3,
         "site": f"site {n // 500}", "same": "always", "day": f"2020-01-0{n % 3 + 1}"}
        for n in range(20_000)
    ]  # fmt: skip
    assert [item.name for item in layout_of(rows).attributes] == ["sensor"]
