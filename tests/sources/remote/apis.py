"""Synthetic STAC items, and a small API over them that can be as plain or as odd as is wanted."""

import json
import random
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl, urlencode

import shapely


def items(count):
    """Many start together, some are dated at their middle, and some are cut at the meridian."""
    chance = random.Random(3)
    for number in range(count):
        x, y = (
            chance.choice([177, -179, 178.5, 10, chance.randint(-170, 170)]),
            chance.choice([-18, 0, 86, chance.randint(-80, 80)]),
        )
        shape = shapely.Polygon([(x, y), (x + 1, y), (x, y + 4)])
        if number % 10 == 0:
            shape = shapely.MultiPolygon([shapely.box(179, y, 180, y + 1), shapely.box(-180, y, -179, y + 1)])
        start = datetime(2019, 12, 20, tzinfo=UTC) + timedelta(
            hours=6 * chance.randrange(100), seconds=chance.choice([0, -0.5])
        )
        span = timedelta(days=chance.choice([0, 0, 2, 30]))
        times = (
            {"start_datetime": start, "datetime": start + span / 2, "end_datetime": start + span}
            if span
            else {"datetime": start}
        )
        properties = {name: time.isoformat().replace("+00:00", "Z") for name, time in times.items()}
        properties |= {
            "title": chance.choice(["reef", "Église", "field"]),
            "platform": chance.choice(["spot", "ers"]),
            "cloud": chance.randrange(200) / 2,
            "instruments": ["hrv", "vegetation", "sar"][number % 3 :],
        }
        yield {
            "type": "Feature",
            "stac_version": "1.0.0",
            "id": f"r{number}",
            "collection": "ab"[number % 2],
            "links": [],
            "properties": properties,
            "geometry": json.loads(shapely.to_geojson(shape)),
            "bbox": shape.bounds,
            "assets": {"data": {"href": f"https://localhost/{number}"}},
        }


ITEMS = list(items(300))


def serve_items(site, held, *, classes=("item-search",), method="GET", merge=False, order=None):
    """It ignores every criterion, and sends 40 items a page. ``site.searches`` has what was asked."""
    site.searches, held = [], sorted(held, key=order, reverse=True) if order else list(held)

    def send(handler, document):
        handler.send_response(200)
        handler.send_header("Content-Type", "application/json")
        handler.end_headers()
        handler.wfile.write(json.dumps(document).encode())

    def search(handler):
        path, _, query = handler.path.partition("?")
        asked = json.loads(handler.body) if handler.command == "POST" else dict(parse_qsl(query))
        site.searches.append(asked)
        assert "limit" in asked
        some = [item for item in held if "/search" in path or f"/{item['collection']}/" in path]
        some = some[::-1] if asked.get("sortby") == "properties.updated,id,collection" else some
        end = int(asked.get("at", 0)) + 40
        following = {"rel": "next", "href": f"{path}?{urlencode(asked | {'at': end})}"}
        if handler.command == "POST":
            following |= {
                "href": path,
                "method": "POST",
                "merge": merge,
                "body": ({} if merge else asked) | {"at": end},
            }
        links = [following] if end < len(some) else []
        send(handler, {"features": some[end - 40 : end], "links": links})

    landing = {
        "title": "Mock",
        "conformsTo": [f"https://api.stacspec.org/v1.0.0/{name}" for name in classes],
        "links": [{"rel": "search", "href": "/v1/search", "method": method}],
    }
    documents = {
        "/v1": landing,
        "/v1/collections": {"collections": [{"id": "a"}, {"id": "b"}]},
        "/v1/collections/a": {"id": "a"},
    }
    site.pages |= {path: lambda handler, d=document: send(handler, d) for path, document in documents.items()}
    site.pages |= dict.fromkeys(["/v1/search", "/v1/collections/a/items", "/v1/collections/b/items"], search)
    return f"{site.url}/v1"
