"""Find the columns that name and describe a record, and those that make good attributes."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from hgs_gateway.config.settings import ObjectSettings
from hgs_gateway.ingest.cells.times import read_period
from hgs_gateway.ingest.detect.survey import MAX_LABEL, Column, Survey
from hgs_gateway.model.text import as_number

MAX_ATTRIBUTES = 32
_ADDRESS = re.compile(r"(?:(?:https?|s?ftps?|s3|gs|file)://|urn:|doi:)\S", re.IGNORECASE)
_WORD = re.compile(r"(?<![^\W_])[^\W\d_]{3,}(?![^\W_])")
_ID_WORDS = ("id", "identifier", "uuid", "guid", "uid", "key", "fid")
_THINGS = (
    "scene",
    "granule",
    "product",
    "item",
    "record",
    "entity",
    "file",
    "image",
    "concept",
    "scan",
)
_LINK_WORDS = ("url", "uri", "link", "href", "linkage", "landing", "page", "homepage", "website")
_NOT_THE_RECORD = ("thumb", "browse", "preview", "quicklook", "licen", "terms", "icon", "logo",
                   "schema", "script", "provider", "collection", "parent")  # fmt: skip
_NOT_A_TITLE = ("file", "short", "provider", "platform", "sensor", "instrument", "satellite",
                "creator", "author", "user", "contact", "type", "state", "country", "collection",
                "mission", "publisher", "organization", "organisation", "owner", "job")  # fmt: skip
_NOT_CHOSEN_BY = ("crs", "srs", "epsg", "srid", "doi", "citation", "checksum", "schema")
_CODED = re.compile(r"10\.\d{4,}/|EPSG:|urn:")
_CLOUD = (
    r"(?:eo|scene|landsat)?cloud(?:s|iness|y)?(?:cover(?:age)?|fraction)?(?:percent(?:age)?|pct)?"
)
# A column's name, the values that fit it, and where each range starts.
_RANGES: tuple[tuple[str, tuple[float, float], Sequence[float | None]], ...] = (
    (_CLOUD, (-1, 100), (0, 10, 30, 50, 70, 90)),
    (r"mag(?:nitude)?", (-3, 11), (None, 3, 4, 5, 6, 7)),
    (r"(?:eo)?gsd|(?:spatial|ground)?resolution(?:m|met(?:er|re)s)?",
     (0, 1e6), (0, 0.5, 1, 5, 15, 50, 250)),
)  # fmt: skip
_BY_NAME = {
    "description": ("description", "abstract", "summary", "desc", "descr", "notes", "comment",
                    "comments", "remarks", "purpose"),
    "keywords": ("keywords", "keyword", "tags", "subject", "subjects", "themes", "topics"),
    "creator": ("creator", "creators", "author", "authors", "originator", "producer"),
    "type": ("type", "resourcetype", "dctype"),
}  # fmt: skip


def _best(columns: Iterable[Column], score: Callable[[Column], float]) -> str | None:
    """The first of the columns with the highest score, if that is above zero."""
    best = max(columns, key=score, default=None)
    return best.name if best and score(best) > 0 else None


def _is_address(column: Column) -> bool:
    return column.share(lambda value: isinstance(value, str) and _ADDRESS.match(value)) >= 0.5


def _is_numeric(column: Column) -> bool:
    return column.share(lambda value: as_number(value) is not None) > 0.9


def _is_words(column: Column) -> bool:
    """Whether it holds text for people: not numbers, times, addresses or structures."""
    is_text = column.share(
        lambda v: isinstance(v, str) and v[0] not in "[{" and re.search(r"[^\W\d]", v)
    )
    return is_text > 0.5 and not _is_address(column) and column.share(read_period) < 0.5


def find_id(columns: list[Column], key: str) -> str | None:
    def score(column: Column) -> float:
        if column.filled < 0.5 or column.length > 300:
            return 0
        unique = column.distinct * column.filled > 0.97
        counter = _is_numeric(column)
        if counter and any("." in text for text in column.texts) and column.key != "id":
            return 0
        if column.key in ("id", "identifier"):
            return 3 if column.distinct < 0.3 else 7 if counter else 10
        if column.name == key:
            return 6.5 if counter else 9
        if not unique or column.share(lambda value: isinstance(value, list | dict | bytes)):
            return 0
        if column.has(_ID_WORDS) or column.key.removesuffix("id") in (*_THINGS, "object"):
            return (6 if counter else 7.5) + column.has(_THINGS) - 4 * _is_address(column)
        if counter or any(" " in text for text in column.texts):
            return 0
        if _is_address(column):
            return 1
        is_name = column.has(("name", "code"))
        return _is_words(column) * (
            8 if is_name and column.has(_THINGS[:4]) else 5 if is_name else 2
        )

    return _best(columns, score)


def find_uri(columns: list[Column]) -> str | None:
    def score(column: Column) -> float:
        if not _is_address(column):
            return 0
        if column.key in _LINK_WORDS:
            return 10 + column.filled * column.distinct
        if column.distinct < 0.5 or any(word in column.key for word in _NOT_THE_RECORD):
            return 0
        return (
            2 * column.has(_LINK_WORDS) + column.has(["download"]) + column.filled * column.distinct
        )

    return _best(columns, score)


def find_named(role: str, columns: list[Column]) -> str | None:
    """The description, keywords, creator or type, which only a name can tell."""
    names = _BY_NAME[role]

    def score(column: Column) -> float:
        if column.values and _is_numeric(column):
            return 0
        if column.key in names:
            return 100 - names.index(column.key)
        if role == "type" or not column.values or _is_address(column):
            return 0
        return column.distinct if column.words and column.words[-1] in names[:3] else 0

    return _best(columns, score)


def find_title(columns: list[Column], id: str | None, description: str | None) -> str | None:
    """A column named as a title, or else the most descriptive text."""

    def by_name(column: Column) -> float:
        if column.key == "title":
            return 10 * bool(column.values)
        if not column.values or _is_address(column):
            return 0
        if "title" in column.key:
            return 8 + column.distinct
        if column.key in ("name", "label"):
            return 7
        if column.has(("name", "label", "caption")) and not column.has(_NOT_A_TITLE):
            readable = column.share(lambda value: "_" not in str(value))
            return 1 + readable + column.distinct * column.filled if column.distinct > 0.05 else 0
        return 0

    def by_content(column: Column) -> float:
        if column.length > 200 or not _is_words(column):
            return 0
        words = sum(len(_WORD.findall(text)) for text in column.texts) / len(column.texts)
        is_phrase = words * column.share(lambda value: " " in str(value)) >= 1
        variety = (len(set(column.texts)) - 0.99) / len(column.texts)
        score = column.filled * (
            3 * min(8, words) * variety**0.5 if is_phrase else (1 + min(1, words) / 4) * variety / 4
        )
        # Against a second code, the id does as well. A description is better used as one.
        return float(
            score * (1.5 if column.name == id else 0.25 if column.name == description else 1)
        )

    return _best(columns, by_name) or _best(columns, by_content)


def find_attributes(columns: list[Column], survey: Survey) -> tuple[ObjectSettings, ...]:
    """The text columns with a handful of distinct values that repeat."""
    found = [
        column
        for column in columns
        if len(values := survey.few.get(column.name, ())) > 1
        and max(map(len, values)) <= MAX_LABEL
        and len(set(column.texts)) <= max(1, 0.7 * len(column.texts))
        and _is_words(column)
    ]
    return tuple(ObjectSettings(name=c.name, column=c.name) for c in found[:MAX_ATTRIBUTES])


def is_useful(attribute: Column) -> bool:
    """People choose by what a record is of, not by its notation or by a code for one thing."""
    return (
        not attribute.has(_NOT_CHOSEN_BY) and attribute.share(lambda v: _CODED.match(str(v))) < 0.5
    )


def find_ranges(columns: list[Column], types: dict[str, str]) -> Iterator[ObjectSettings]:
    """Attributes for the numbers that people choose by. The steps are fixed, so that ids stay."""
    numbers = [c for c in columns if types.get(c.name) == "number" and len(set(c.texts)) > 1]
    for pattern, (least, most), steps in _RANGES:
        for column in (c for c in numbers if re.fullmatch(pattern, c.key)):
            values = [n for value in column.values if (n := as_number(value)) is not None]
            if sum(least <= n <= most for n in values) < 0.9 * len(values):
                continue
            is_share = pattern is _CLOUD and max(values) <= 1 and any(n % 1 for n in values)
            bounds = [step / 100 if is_share and step else step for step in steps]
            objects = tuple(map(_range, bounds, [*bounds[1:], None]))
            yield ObjectSettings(name=column.name, column=column.name, objects=objects)
            break


def _range(low: float | None, below: float | None) -> ObjectSettings:
    name = (
        f"Below {below:g}"
        if low is None
        else f"{low:g} and above"
        if below is None
        else f"{low:g} to {below:g}"
    )
    return ObjectSettings(name=name, min=low, below=below)
