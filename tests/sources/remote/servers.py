"""Stand-ins for well-known STAC servers, each with the habits that its source shows."""

import json
import operator
from datetime import datetime
from functools import cache
from urllib.parse import parse_qsl, urlencode, urlsplit

import shapely

OPERATORS = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}  # fmt: skip
QUERY = {"eq": "=", "lt": "<", "lte": "<=", "gt": ">", "gte": ">="}
TIMES = ("datetime", "start_datetime", "end_datetime", "updated")


class RefusalError(Exception):
    pass


@cache
def instant(text):
    return text and datetime.fromisoformat(text).timestamp()


def send(handler, document, status=200):
    data = json.dumps(document).encode()
    handler.send_response(status)
    handler.send_header("Content-Type", "application/json")
    handler.send_header("Content-Length", len(data))
    handler.end_headers()
    handler.wfile.write(data)


class Server:
    """One that does as it is asked, and tests dates on each item's whole period."""

    extensions = ("sort", "query", "filter")
    counts, missing_first_down = True, False

    def __init__(self, site, held, path="/v1", extensions=None):
        self.held, self.url, self.searches, self.sent = list(held), site.url + path, [], 0
        self.extensions = self.extensions if extensions is None else extensions
        classes = ["core", "item-search", *(f"item-search#{name}" for name in self.extensions)]
        self.landing = {
            "conformsTo": [f"https://api.stacspec.org/v1.0.0/{name}" for name in classes],
            "links": [
                {"rel": "data", "href": f"{self.url}/collections"},
                {"rel": "search", "href": f"{self.url}/search", "method": "POST"},
            ],
        }
        collections = [{"id": id} for id in sorted({item["collection"] for item in self.held})]
        documents = {"": self.landing, "/collections": {"collections": collections}}
        documents |= {f"/collections/{c['id']}": c for c in collections}
        for name, document in documents.items():
            site.pages[path + name] = lambda handler, d=document: send(handler, d)
        site.pages[f"{path}/search"] = self.answer

    def answer(self, handler):
        asked = self.read(handler)
        self.searches.append(asked)
        try:
            self.check(asked)
        except RefusalError as error:
            status, detail = error.args
            return send(handler, {"detail": detail}, status)
        found = [item for item in self.held if self.passes(item, asked)]
        found.sort(key=lambda item: self.rank(item, asked))
        page, links = self.page(found, asked)
        self.sent += len(page)
        total = {"numberMatched": len(found)} if self.counts else {}
        return send(handler, {"features": page, "links": links} | total)

    def read(self, handler):
        return json.loads(handler.body)

    def check(self, asked):
        pass

    def page(self, found, asked):
        end = asked.get("token", 0) + asked["limit"]
        links = [self.link(asked | {"token": end})] if end < len(found) else []
        return found[end - asked["limit"] : end], links

    def link(self, asked):
        return {"rel": "next", "href": f"{self.url}/search", "method": "POST", "body": asked}

    def value(self, item, name):
        value = item[name] if name in ("id", "collection") else item["properties"].get(name)
        return instant(value) if name in TIMES else value

    def sort_value(self, item, name):
        return self.value(item, name)

    def period(self, item):
        start, end, own = (self.value(item, name) for name in ("start_datetime", "end_datetime", "datetime"))
        return (start, end) if start and end else (own, own)

    def terms(self, asked):
        given = [(t["field"], t["direction"] == "desc") for t in asked.get("sortby", ())]
        return given or [("properties.datetime", True), ("id", True), ("collection", True)]

    def rank(self, item, asked):
        ranks = []
        for field, descends in self.terms(asked):
            value = self.sort_value(item, field.removeprefix("properties."))
            numbers = [*map(ord, value), 0] if isinstance(value, str) else [value or 0]
            missing = -1 if descends and self.missing_first_down else 1
            ranks.append([missing if value is None else 0, *(-n if descends else n for n in numbers)])
        return ranks

    def passes(self, item, asked):
        for name in "id", "collection":
            if item[name] not in asked.get(f"{name}s", [item[name]]):
                return False
        if "datetime" in asked:
            first, last = (None if t == ".." else instant(t) for t in asked["datetime"].split("/"))
            start, end = self.period(item)
            if start is None or (first and end < first) or (last and start > last):
                return False
        if asked.keys() & {"bbox", "intersects"}:
            shape = shapely.geometry.shape
            area = shapely.box(*asked["bbox"]) if "bbox" in asked else shape(asked["intersects"])
            if not area.intersects(shape(item["geometry"])):
                return False
        tests = [
            {"op": QUERY[op], "args": [{"property": name}, value]}
            for name, some in asked.get("query", {}).items()
            for op, value in some.items()
        ]
        return all(self.holds(item, test) for test in [*tests, asked.get("filter")] if test)

    def holds(self, item, test):
        op, (first, *rest) = test["op"], test["args"]
        if op in ("and", "or", "not"):
            truths = [self.holds(item, term) for term in test["args"]]
            return {"and": all(truths), "or": any(truths), "not": not truths[0]}[op]
        name = first["property"]
        value = self.value(item, name)
        if op == "isNull" or value is None:
            return op == "isNull" and value is None
        given = rest[0]["timestamp"] if isinstance(rest[0], dict) else rest[0]
        return OPERATORS[op](value, instant(given) if name in TIMES else given)


class StacServer(Server):
    """Dates test ``properties.datetime`` alone. A page begins after the last one's sort values."""

    def period(self, item):
        return (self.value(item, "datetime"),) * 2

    def passes(self, item, asked):
        """The latest version leaves dates out of a search that names no place and no list."""
        is_applied = asked.keys() & {"bbox", "intersects", "collections", "ids"}
        if "filter" in self.extensions and not is_applied:
            asked = {name: value for name, value in asked.items() if name != "datetime"}
        return super().passes(item, asked)

    def page(self, found, asked):
        page = [i for i in found if self.rank(i, asked) > asked.get("next", [])][: asked["limit"]]
        return page, [self.link(asked | {"next": self.rank(i, asked)}) for i in page[-1:]]


class PlanetaryComputer(Server):
    """pgstac: ``datetime`` is the start, and a property sorts as text. It wants collections."""

    counts, missing_first_down = False, True

    def check(self, asked):
        if "collections" not in asked:
            raise RefusalError(422, "collection is required")
        if asked.keys() >= {"query", "filter"}:
            raise RefusalError(500, "query and filter together")

    def value(self, item, name):
        if name not in ("datetime", "end_datetime"):
            return super().value(item, name)
        side = "start_datetime" if name == "datetime" else name
        return super().value(item, side) or super().value(item, "datetime")

    def sort_value(self, item, name):
        value = self.value(item, name)
        return value if name in TIMES or value is None else str(value)


class CmrProvider(Server):
    """It sorts by a few fields, applies `query` to cloud cover alone, and goes on by GET."""

    extensions, counts = ("sort", "query"), False

    def read(self, handler):
        if handler.command == "POST":
            return json.loads(handler.body)
        return json.loads(dict(parse_qsl(urlsplit(handler.path).query))["cursor"])

    def link(self, asked):
        cursor = urlencode({"cursor": json.dumps(asked)})
        return {"rel": "next", "href": f"{self.url}/search?{cursor}"}

    def check(self, asked):
        fields = {term["field"].removeprefix("properties.") for term in asked.get("sortby", ())}
        if fields - {"datetime", "id", "title", "eo:cloud_cover"}:
            raise RefusalError(400, "invalid sort field")

    def sort_value(self, item, name):
        return self.period(item)[0] if name == "datetime" else self.value(item, name)

    def passes(self, item, asked):
        tests = {n: test for n, test in asked.get("query", {}).items() if n == "eo:cloud_cover"}
        return super().passes(item, asked | {"query": tests})


class CmrRoot:
    """It has only children: a provider for each collection, and one that cannot be searched."""

    def __init__(self, site, held):
        self.url, names = f"{site.url}/stac", sorted({item["collection"] for item in held})
        self.providers = [
            CmrProvider(site, [i for i in held if i["collection"] == name], f"/stac/P{name}") for name in names
        ]
        everything = CmrProvider(site, held, "/stac/ALL")
        del everything.landing["links"][1], site.pages["/stac/ALL/search"]
        links = [{"rel": "child", "href": child.url} for child in (*self.providers, everything)]
        site.pages["/stac"] = lambda handler: send(handler, everything.landing | {"links": links})
