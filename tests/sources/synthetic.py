"""A seeded synthetic catalogue full of awkward cases, and searches to try on it."""

import random
from datetime import UTC, datetime, timedelta

import shapely

from hgs_gateway.engine.cursor import read_cursor, write_cursor
from hgs_gateway.engine.search import Search
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import END, START, Derived, Field, FieldType
from hgs_gateway.model.geometry.footprints import from_geometry
from hgs_gateway.model.geometry.region import Region
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.record import Core
from hgs_gateway.model.search.conditions import (
    And,
    Contains,
    During,
    HasId,
    In,
    Like,
    Not,
    Or,
    Range,
    Touches,
    compare,
)
from hgs_gateway.model.search.order import SortKey, order_of
from hgs_gateway.model.search.patterns import pattern_of
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import DAY, from_datetime

_FOLDING_WORDS = ["Straße", "İzmir", "ΟΔΟΣ", "東京", "\u212aelvin", "ﬁeld"]
_SPECIAL_IN_SQL = ["100%", "s2_l1c", "S2XL1C", "a\\b", 'say "hi"', "O'Brien"]
WORDS = ["reef", "ÉGLISE", "e\u0301glise", "Снимок", *_SPECIAL_IN_SQL, *_FOLDING_WORDS, "q", "a.*b", "😀"]
_SHORT_NEEDLES = ["e", "é", "É", "ee", "z", "%", "_", "\\", '"', "'", "*", "東"]
_FOLDED_NEEDLES = ["strasse", "izm", "kelvin", "field", "οδος"]
NEEDLES = [*WORDS, *_SHORT_NEEDLES, *_FOLDED_NEEDLES, "reef r", "nowhere", "r1", "R12", "\x1f", "\0", "eglise"]
PLATFORMS = ["spot", "Spot", "ers", "spöt", "landsat"]
FIRST_DAY = datetime(2019, 12, 20, tzinfo=UTC)
CLOUD = Field("cloud", FieldType.NUMBER)
ATTRIBUTES = """attributes = [
    { name = "platform", column = "platform" },
    { name = "cloud", column = "cloud", objects = [{ name = "clear", below = 10 }] },
]"""


def _weighted(chance, weights):
    """Return one of a dict's keys, each as often as its value says."""
    (choice,) = chance.choices(list(weights), list(weights.values()))
    return choice


def _longitude(chance):
    return chance.choice([-180, 180, 0, 178, -178, chance.randint(-180, 180)]) + chance.randint(-4, 4)


def _footprint(chance):
    """Return WKT, often near the antimeridian or a pole, or None."""
    x, y = _longitude(chance), chance.choice([0, 80, -86, chance.randint(-80, 80)])
    lowest_longitude = chance.choice([-180, -180, 0, None])  # With None, longitudes are not wrapped.

    def ring(*offsets):
        points = [(x + dx, y + dy) for dx, dy in (*offsets, offsets[0])]
        if lowest_longitude is not None:
            points = [((px - lowest_longitude) % 360 + lowest_longitude, py) for px, py in points]
        return "(" + ", ".join(f"{px} {py}" for px, py in points) + ")"

    triangles = ", ".join(f"({ring((dx, 0), (dx + 1, 0), (dx, 1))})" for dx in range(-9, 9, 3))
    weights = {
        f"POLYGON ({ring((-3, -2), (2, -3), (3, 2), (-2, 3))})": 30,
        f"POLYGON ({ring((-3, -3), (3, -3), (3, 3), (-3, 3))})": 10,
        f"POLYGON ({ring((0, 0), (2, 2), (2, 0), (0, 2))})": 5,  # It crosses itself.
        f"MULTIPOLYGON ({triangles})": 5,
        f"LINESTRING {ring((-4, 0), (4, 2))}": 5,
        f"POINT ({x} {chance.choice([y, y, 90, -90])})": 20,
        "POLYGON ((0 80, 120 75, -120 78, 0 80))": 2,  # It circles the pole.
        "POLYGON ((-180 -90, 180 -90, 180 90, -180 90, -180 -90))": 2,
        None: 8,
    }
    return _weighted(chance, weights)


def rows(count, seed=1):
    """Return about so many rows. Times are datetimes, and many are the same, so that ties are tried."""
    chance = random.Random(seed)
    made = []
    for number in range(count):
        start = FIRST_DAY + timedelta(hours=6 * chance.randrange(100), seconds=chance.choice([0, 0, -0.5]))
        end = start + timedelta(days=chance.choice([0, 0, 0, 0.25, 3, 400, -1]))
        row = {
            "id": f"{chance.choice('rRé_')}{number}" if chance.random() > 0.03 else "twin",
            "url": _weighted(chance, {f"https://127.0.0.1/{number}": 8, "https://127.0.0.1/": 1, None: 1}),
            "title": " ".join(chance.choices(WORDS, [40] + [1] * (len(WORDS) - 1), k=2)),
            "description": chance.choice([None, "one\ntwo", chance.choice(WORDS)]),
            "platform": _weighted(chance, {"spot": 50, "Spot": 10, "ers": 20, "spöt": 5, "landsat": 1, None: 5}),
            "cloud": chance.choice([None, chance.randrange(200) / 2, chance.randrange(200) / 2]),
            "start_time": start if chance.random() > 0.1 else None,
            "end_time": end if chance.random() > 0.1 else None,
            "footprint": _footprint(chance),
        }
        made.append(row)
        if chance.random() < 0.01:
            made.append(row)
    return made


def _condition(chance, searched):
    def text():
        return Contains(searched, chance.choice(NEEDLES))

    def platform():
        return In(Field("platform"), frozenset(chance.sample(PLATFORMS, chance.choice([1, 1, 2]))))

    def cloud():
        low = chance.randrange(100)
        high = chance.choice([low, low + 5, low + 60, None])
        return Range(CLOUD, low, high, chance.random() < 0.5, chance.random() < 0.5)

    return chance.choice(
        [
            *[text, platform, cloud] * 3,
            lambda: Or((text(), text())),
            lambda: Or((cloud(), cloud())),
            lambda: Or((platform(), cloud())),
            lambda: Or((text(), And((platform(), cloud())))),
            lambda: Not(chance.choice([text, platform, cloud])()),
            lambda: Contains((Core.TITLE,), chance.choice(NEEDLES)),
            lambda: Like(Field(Core.ID), "r_1%"),
            lambda: HasId(frozenset(["twin", "\0", *(f"r{n}" for n in range(300))])),
            lambda: Like(Field("platform"), "sp%", ignores_case=False),
            lambda: Like(Field(Derived.NAME), f"%{pattern_of(chance.choice(NEEDLES))}%"),
            lambda: compare(Field("platform"), chance.choice(["<", ">="]), chance.choice(PLATFORMS)),
            lambda: In(CLOUD, frozenset(chance.sample(range(100), 9))),
            lambda: Not(Range(CLOUD)),
            lambda: Contains((*searched, "platform"), chance.choice([*NEEDLES, "spot"]), ignores_accents=True),
            lambda: Or((Touches(Area.box(170, -10, -170, 10)), During(before=from_datetime(FIRST_DAY)))),
        ]
    )()


def order(chance):
    """Return a random order of one or two keys."""
    fields = [CLOUD, CLOUD, START, START, END, Field("platform"), Field(Core.TITLE), Field("cloud")]
    return order_of(SortKey(f, chance.random() < 0.5) for f in chance.sample(fields, chance.choice([1, 1, 2])))


def query(chance, searched):
    """Return a random query, whose texts are looked for in the `searched` fields."""

    def instant():
        if chance.random() < 0.65:
            return None
        near = from_datetime(FIRST_DAY) + chance.randrange(-5, 110) * DAY // 4 - chance.choice([0, 1])
        return _weighted(chance, {near: 20, near + 300 * DAY: 2, -(10**20): 1, 10**20: 1})

    area = None
    if chance.random() < 0.55:
        west = _longitude(chance)
        south = chance.choice([-90, 0, 2, 78, 85, chance.randint(-90, 90)])
        width, height = chance.choice([0, 1, 6, 100, 360]), chance.choice([0, 1, 5, 180])
        area = Area.box(west, south, west + width, min(90, south + height))
    elif chance.random() < 0.3:
        outline = _footprint(chance)
        area = Region.of(from_geometry(shapely.from_wkt(outline))) if outline else None
    where = And(tuple(_condition(chance, searched) for _ in range(chance.choice([0, 0, 1, 1, 2]))))
    return Query(area, chance.random() < 0.15, instant(), instant(), where)


def in_order(records, order):
    """Sort records that are in the default order by the plainest means: stably, from the last key to the first."""
    for key in reversed(order):
        valued = [record for record in records if key.field.values(record)]
        valued.sort(key=lambda record, key=key: key.field.values(record)[0], reverse=key.descends)
        records = valued + [record for record in records if not key.field.values(record)]
    return records


def assert_pages_and_totals(site, catalogue, everything, query, chance):
    """Follow a few cursors through their text, as a client would, and return the number of matches."""
    wanted = [r.position for r in in_order([r for r in everything if query.matches(r)], query.order)]
    size = chance.choice([1, 7, 100, 700])
    cursor = None
    found = []
    with Search(site) as search:
        search.deadline = Deadline()  # One request's would be for all these together.
        search.ask([catalogue], lambda _: query)
        for _ in range(3):
            hits, cursor = search.page(size, cursor and read_cursor(write_cursor(cursor)))
            found += [record.position for _, record in hits]
            if not cursor:
                break
        assert found == wanted[: 3 * size], query
        assert search.count() == (len(wanted), True), query
        assert search.known_count() in (None, len(wanted))
        if len(wanted) < 300:
            assert [record.position for _, record in search.hits()] == wanted, query
    return len(wanted)
