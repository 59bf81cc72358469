"""Find the records within one JSON value: a saved reply, a table, or a record by itself.

Each list or keyed object that might hold them is weighed by what its members have of a place, a
time and a name, against what the value around it has.
"""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice, pairwise
from typing import Any, NamedTuple

from hgs_gateway.formats.stac_documents import collection_as_record
from hgs_gateway.ingest.nesting import as_object
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.metadata import dcat
from hgs_gateway.ingest.readers.metadata.json_standards import standard_of
from hgs_gateway.ingest.readers.metadata.paths import first
from hgs_gateway.ingest.readers.sheets.header import distinct
from hgs_gateway.ingest.vocabulary import means

ITSELF = "."
_DEPTH = 4
_SAMPLE = 20
_KEYS = 200
_NAME, _TIME, _PLACE, _STANDARD = 1, 2, 4, 16
_MEANINGS = {
    _PLACE: ("lon", "lat", "west", "geometry", "box"),
    _TIME: ("date", "time", "year"),
    _NAME: ("id", "name", "title"),
}
_DATE = re.compile(r"\d{4}[-/]\d\d|\d\d?[./]\d\d?[./]\d{4}")
_USUAL = {"data", "datasets", "dataset", "docs", "entries", "entry", "features", "hits", "items",
          "records", "result", "results", "rows", "value"}  # fmt: skip
_HEADERS = re.compile(
    r"(?i)col(?:umn)?s?(?:_?(?:names|headers))?|fields?(?:_?names)?|headers?|names"
)


class _Candidate(NamedTuple):
    path: str
    records: list[Any]
    source: object = None

    @property
    def is_usual(self) -> bool:
        return self.path.rpartition(".")[2].lower() in _USUAL

    @property
    def evidence(self) -> int:
        return max(map(_evidence, self.records[:_SAMPLE]), default=0)


def records_in(whole: dict[str, Any], reading: InputFile) -> list[Any]:
    """Any choice that was made is reported."""
    if standard_of(whole) or whole.keys() & {
        "geometry",
        "coordinates",
        "geometries",
        "stac_version",
    }:
        return [whole]
    candidates = [*_candidates(whole, "", whole)]
    if not (best := _best(candidates)):
        return [whole]
    own = _evidence(whole, {id(candidate.source) for candidate in candidates})
    is_larger = 2 * _size(best.source) > _size(whole)
    if not _holds_records(best, own, has_id="id" in whole, is_larger=is_larger):
        if best.records[1:] and (is_larger or best.evidence > _TIME + _NAME):
            message = f"read as one record; if the records are within it, set {_setting(best.path)}"
            reading.report.warn(message, "", reading.path.name)
        return [whole]
    others = [
        c.path for c in candidates if c.path != best.path and c.records and c.evidence > _NAME
    ]
    if others or (best.path and own > _TIME and not best.is_usual):
        choices = " or ".join(map(_setting, [*dict.fromkeys(others)][:3] or [ITSELF]))
        message = f"the records are taken from {best.path or ITSELF!r}; if not those, set {choices}"
        reading.report.warn(message, "", reading.path.name)
    return best.records


def records_at(whole: Any, reading: InputFile) -> list[Any]:
    """Those at the path that the settings give."""
    if reading.records == ITSELF:
        return [whole]
    if not isinstance(whole, dict) or not (values := [*_at(whole, reading.records)]):
        found = _candidates(whole, "", whole) if isinstance(whole, dict) else ()
        paths = [candidate.path for candidate in found if candidate.path][:5]
        hint = f" (there are records at {', '.join(map(repr, paths))})" * bool(paths)
        raise reading.error(f"there is nothing at {reading.records!r}, which `records` names{hint}")
    records = []
    for value in values:
        if best := _best([_Candidate("", each) for each in _readings(value, whole)]):
            records += best.records
        elif isinstance(value, dict) and isinstance(value.get("features"), list):
            records += value["features"]
        elif isinstance(value, dict) and all(isinstance(held, dict) for held in value.values()):
            records += _keyed(value)
        else:
            records += value if isinstance(value, list) else [value]
    return records


def note_pages(item: Any, reading: InputFile) -> None:
    """One of many objects may be a page of records, and not a record."""
    if isinstance(item, dict) and not standard_of(item) and "geometry" not in item:
        best = _best([*_candidates(item, "", item)])
        if best and best.path and best.evidence >= _PLACE > _evidence(item, {id(best.source)}):
            message = f"each object is read as one record; if not, set {_setting(best.path)}"
            reading.report.warn(message, "", reading.path.name)


def as_one_record(items: list[Any]) -> dict[str, Any] | None:
    """Keys and values that give a place."""
    if not (isinstance(record := as_object(items), dict) and _is_pairs(items)):
        return None
    return record if any(_suggested(key) & _PLACE for key in record) else None


def is_header(row: object) -> bool:
    return isinstance(row, list) and bool(row) and all(isinstance(name, str) for name in row)


def named_rows(header: list[str], rows: Iterable[Any]) -> Iterator[Any]:
    """Make objects of lists. They share their names, which are worked out only once."""
    names = distinct(header)
    for row in rows:
        if not isinstance(row, list):
            yield row
            continue
        if len(row) > len(names):
            names = distinct([*header, *[""] * (len(row) - len(header))])
        yield dict(zip(names, row, strict=False))


def _setting(path: str) -> str:
    return f'`records = "{path or ITSELF}"`'


def _best(candidates: list[_Candidate]) -> _Candidate | None:
    def merit(candidate: _Candidate) -> tuple[bool, bool, int, int]:
        is_table = candidate.is_usual and bool(candidate.records)
        return candidate.evidence >= _PLACE, is_table, candidate.evidence, len(candidate.records)

    return max(candidates, key=merit, default=None)


def _holds_records(best: _Candidate, own: int, *, has_id: bool, is_larger: bool) -> bool:
    """`own` is the evidence that the value around it is the record."""
    evidence = best.evidence
    if not best.path or not best.records:
        return not best.path or (best.is_usual and own < _PLACE and not has_id)
    if has_id:
        return evidence > own and (best.is_usual or (evidence > _PLACE > own))
    if evidence >= _PLACE + _TIME:
        return True
    if evidence == _PLACE and own >= _TIME + _NAME and not best.is_usual:  # Corners, or a track.
        return False
    return evidence >= own or (own < _PLACE and (is_larger or own <= _TIME))


def _size(value: Any, depth: int = _DEPTH + 2) -> float:
    """About how many values it holds."""
    if not (isinstance(value, dict | list) and value and depth):
        return 1
    some = [*islice(value.values(), _KEYS)] if isinstance(value, dict) else value[:_SAMPLE]
    return sum(_size(held, depth - 1) for held in some) * len(value) / len(some)


def _evidence(record: Any, without: set[int] | None = None, depth: int = _DEPTH + 2) -> int:
    if isinstance(record, list):
        record = as_object(record) if as_object(record) is not record else next(iter(record), None)
    if not isinstance(record, dict) or not depth:
        return 0
    if without is None and standard_of(record):
        return _STANDARD
    evidence = 0
    for key, value in islice(record.items(), _KEYS):
        if value is None or id(value) in (without or ()):
            continue
        evidence |= _suggested(key) & (~_TIME if isinstance(value, str) else ~0)
        evidence |= _TIME * bool(isinstance(value, str) and _DATE.match(value))
        evidence |= _evidence(value, without or set(), depth - 1)
    return evidence


@lru_cache(maxsize=4096)
def _suggested(key: str) -> int:
    found = sum(part for part, meanings in _MEANINGS.items() if means(key, *meanings))
    return found | _PLACE * (key == "coordinates")


def _candidates(value: Any, path: str, whole: Any, depth: int = _DEPTH) -> Iterator[_Candidate]:
    readings = [_Candidate(path, records, value) for records in _readings(value, whole)]
    yield from readings
    are_records = any(candidate.evidence >= _PLACE for candidate in readings)
    if isinstance(value, dict) and depth and not standard_of(value):
        for key, inner in islice(value.items(), _KEYS):
            if key not in ("links", "@context") and not (are_records and isinstance(inner, dict)):
                yield from _candidates(inner, f"{path}.{key}" if path else key, whole, depth - 1)


def _readings(value: Any, whole: Any) -> Iterator[list[Any]]:
    """The ways in which a value may be records."""
    if isinstance(value, list):
        if all(isinstance(item, dict) for item in value) and not _is_pairs(value):
            graph = dcat.datasets_in(value) if value is whole.get("@graph") else []
            yield graph or [
                collection_as_record(item) if "extent" in item and "links" in item else item
                for item in value
            ]
        elif all(isinstance(row, list) for row in value):
            if names := _names(whole, max(map(len, value)), _DEPTH):
                yield [*named_rows(names, value)]
            elif is_header(value[0]) and len(value) > 1 and len(value[0]) > 1:
                yield [*named_rows(value[0], value[1:])]
    elif standard_of(value):
        yield [value]
    elif isinstance(value, dict) and len(inner := [*value.values()]) > 1:
        if all(isinstance(held, dict) and held for held in inner) and _are_alike(inner):
            if not all(key.isdigit() for key in inner[0]):
                yield _keyed(value)
            if all(held.keys() == inner[0].keys() and _is_a_column(held) for held in inner):
                yield _by_column(value, [*inner[0]])  # As pandas writes a table.
        elif all(isinstance(held, list) and held and isinstance(held[0], dict) for held in inner):
            if all(held[0].keys() == inner[0][0].keys() for held in inner):  # By year, or by site.
                yield [record for held in inner for record in held]
        elif _are_columns(inner):
            yield [dict(zip(value, row, strict=True)) for row in zip(*inner, strict=True)]


def _is_pairs(items: list[dict[str, Any]]) -> bool:
    return as_object(items) is not items and all(len(item) == 2 for item in items)


def _are_alike(objects: list[dict[str, Any]]) -> bool:
    """The sections of one record have few keys in common."""
    keys = [each.keys() for each in objects[:_SAMPLE]]
    alike = sum(2 * len(a & b) >= min(len(a), len(b)) for a, b in pairwise(keys))
    return 2 * alike >= len(keys)


def _is_a_column(values: dict[str, Any]) -> bool:
    types = {
        float if type(held) is int else type(held) for held in values.values() if held is not None
    }
    return len(types) < 2 or all(map(str.isdigit, values))


def _are_columns(values: list[Any]) -> bool:
    lengths = {len(held) if isinstance(held, list) else 0 for held in values}
    return len(lengths) == 1 and min(lengths) > 1 and not isinstance(values[0][0], dict)


def _keyed(records: dict[str, Any]) -> list[Any]:
    return [{"id": key} | record for key, record in records.items()]


def _by_column(columns: dict[str, Any], keys: list[str]) -> list[Any]:
    return [
        ({} if key.isdigit() else {"id": key}) | {name: held[key] for name, held in columns.items()}
        for key in keys
    ]


def _names(value: Any, count: int, depth: int) -> list[str]:
    """A list of so many columns' names, anywhere in a value."""
    for key, held in islice(value.items(), _KEYS) if isinstance(value, dict) and depth else ():
        if isinstance(held, list) and len(held) == count and _HEADERS.fullmatch(key):
            names = [first(column, "", "name", "id", "label", "title") for column in held]
            if all(names):
                return names
        if names := _names(held, count, depth - 1):
            return names
    return []


def _at(value: Any, path: str) -> Iterator[Any]:
    """A key may have dots of its own. In a list, the path leads into each member."""
    for held in value if isinstance(value, list) else [value]:
        for key, inner in held.items() if isinstance(held, dict) else ():
            if key == path:
                yield inner
            elif path.startswith(f"{key}."):
                yield from _at(inner, path[len(key) + 1 :])
