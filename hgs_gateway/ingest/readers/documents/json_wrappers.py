"""Find the records within one JSON value: a saved reply, a table, or a record by itself.

Each list or keyed object that might hold them is weighed by what its members have of a place, a
time and a name, against what the value around it has. That weight is called evidence.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from hgs_gateway.ingest.nesting import as_object
from hgs_gateway.ingest.readers.documents.json_tables import (
    MAX_DEPTH,
    MAX_KEYS,
    MAX_SAMPLE,
    is_keys_and_values,
    keyed_records,
    tables_in,
)
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.metadata.json_standards import standard_of
from hgs_gateway.ingest.vocabulary import means

_WHOLE_DOCUMENT = "."  # The value of `records` that makes the document one record.

# Evidence is a set of these bits. Each outweighs all those before it, so evidence can be compared.
_NAME = 1
_TIME = 2
_PLACE = 4
# A record in a known metadata standard outweighs a place, a time and a name together.
_STANDARD = 16
_MEANINGS = {
    _PLACE: ("lon", "lat", "west", "geometry", "box"),
    _TIME: ("date", "time", "year"),
    _NAME: ("id", "name", "title"),
}
_RECORD_DEPTH = MAX_DEPTH + 2
_DATE = re.compile(r"\d{4}[-/]\d\d|\d\d?[./]\d\d?[./]\d{4}")
_KEYS_OF_ONE_RECORD = {"geometry", "coordinates", "geometries", "stac_version"}
_USUAL_KEYS = {
    "data", "datasets", "dataset", "docs", "entries", "entry", "features", "hits", "items",
    "records", "result", "results", "rows", "value",
}  # fmt: skip
_MAX_CHOICES_SHOWN = 3
_MAX_PATHS_SHOWN = 5


class _Candidate(NamedTuple):
    """A value within a document that may hold its records."""

    path: str
    """The keys that lead to it, joined by dots. It is '' for the document itself."""
    records: list[Any]
    source: object = None
    """The value that the records were made from."""

    @property
    def has_usual_key(self) -> bool:
        """Whether it has a name that replies often give to their records."""
        _, _, key = self.path.rpartition(".")
        return key.lower() in _USUAL_KEYS

    @property
    def evidence(self) -> int:
        return max(map(_evidence_of_record, self.records[:MAX_SAMPLE]), default=0)


def records_in(document: dict[str, Any], file: InputFile) -> list[Any]:
    """Return a document's records, which may be just itself, and report any choice between them."""
    if standard_of(document) or document.keys() & _KEYS_OF_ONE_RECORD:
        return [document]
    candidates = list(_candidates(document, "", document))
    best = _best(candidates)
    if not best:
        return [document]
    outer = _evidence(document, without={id(candidate.source) for candidate in candidates})
    is_most_of_it = _size(best.source) > _size(document) / 2
    if not _holds_records(best, outer, has_id="id" in document, is_most_of_it=is_most_of_it):
        if len(best.records) > 1 and (is_most_of_it or best.evidence >= _PLACE):
            message = f"read as one record; if the records are within it, set {_setting(best.path)}"
            file.report.warn(message, "", file.path.name)
        return [document]
    other_paths = [
        candidate.path
        for candidate in candidates
        if candidate.path != best.path and candidate.records and candidate.evidence > _NAME
    ]
    if other_paths or (best.path and outer > _TIME and not best.has_usual_key):
        shown = list(dict.fromkeys(other_paths))[:_MAX_CHOICES_SHOWN] or [_WHOLE_DOCUMENT]
        choices = " or ".join(map(_setting, shown))
        taken = best.path or _WHOLE_DOCUMENT
        message = f"the records are taken from {taken!r}; if not those, set {choices}"
        file.report.warn(message, "", file.path.name)
    return best.records


def records_at(document: Any, file: InputFile) -> list[Any]:
    """Return the records at the path that the setting `records` gives."""
    if file.records == _WHOLE_DOCUMENT:
        return [document]
    values = list(_values_at(document, file.records)) if isinstance(document, dict) else []
    if not values:
        raise file.error(
            f"there is nothing at {file.records!r}, which `records` names{_paths_hint(document)}"
        )
    return [record for value in values for record in _as_records(value, document)]


def _as_records(value: Any, document: Any) -> list[Any]:
    """Return the records in a value that is known to hold some, whatever its shape."""
    if best := _best([_Candidate("", records) for records in tables_in(value, document)]):
        return best.records
    if isinstance(value, dict):
        if isinstance(value.get("features"), list):
            return list(value["features"])
        if all(isinstance(member, dict) for member in value.values()):
            return keyed_records(value)
    return value if isinstance(value, list) else [value]


def _paths_hint(document: Any) -> str:
    """Return the end of an error's message, which says where a document does have records."""
    candidates = _candidates(document, "", document) if isinstance(document, dict) else ()
    paths = [candidate.path for candidate in candidates if candidate.path]
    if not paths:
        return ""
    return f" (there are records at {', '.join(map(repr, paths[:_MAX_PATHS_SHOWN]))})"


def warn_if_a_page(item: Any, file: InputFile) -> None:
    """Warn if one of many objects seems to be a page of records, and not a record."""
    if not isinstance(item, dict) or standard_of(item) or "geometry" in item:
        return
    best = _best(list(_candidates(item, "", item)))
    if not best or not best.path:
        return
    if best.evidence >= _PLACE and _evidence(item, without={id(best.source)}) < _PLACE:
        message = f"each object is read as one record; if not, set {_setting(best.path)}"
        file.report.warn(message, "", file.path.name)


def as_one_record(items: list[Any]) -> dict[str, Any] | None:
    """Return a list of keys and values as one record if they give a place, or else None."""
    record = as_object(items)
    if not isinstance(record, dict) or not is_keys_and_values(items):
        return None
    return record if any(_evidence_of_key(key) & _PLACE for key in record) else None


def _setting(path: str) -> str:
    return f'`records = "{path or _WHOLE_DOCUMENT}"`'


def _best(candidates: list[_Candidate]) -> _Candidate | None:
    """Prefer records with a place, then a usual key, then more evidence, then more records."""

    def merit(candidate: _Candidate) -> tuple[bool, bool, int, int]:
        evidence = candidate.evidence
        is_usual = candidate.has_usual_key and bool(candidate.records)
        return evidence >= _PLACE, is_usual, evidence, len(candidate.records)

    return max(candidates, key=merit, default=None)


def _holds_records(best: _Candidate, outer: int, *, has_id: bool, is_most_of_it: bool) -> bool:
    """Tell whether the best candidate holds the records, or is only a part of one record.

    `outer` is the evidence that the document around it is the record, and `has_id` is whether that
    has an id. `is_most_of_it` is whether the candidate is most of the document.
    """
    if not best.path:
        return True
    if not best.records:  # It may be a reply that found nothing.
        return best.has_usual_key and outer < _PLACE and not has_id
    inner = best.evidence
    if has_id:
        return inner > outer and (best.has_usual_key or inner > _PLACE > outer)
    if inner >= _PLACE | _TIME:
        return True
    if inner == _PLACE and outer >= _TIME | _NAME and not best.has_usual_key:
        return False  # They are a record's corners, or its track.
    return inner >= outer or (outer < _PLACE and (is_most_of_it or outer <= _TIME))


def _size(value: Any, depth: int = _RECORD_DEPTH) -> float:
    """Estimate how many plain values there are in a value, from a sample of it."""
    if not isinstance(value, dict | list) or not value or depth == 0:
        return 1
    sample = (
        list(islice(value.values(), MAX_KEYS)) if isinstance(value, dict) else value[:MAX_SAMPLE]
    )
    return sum(_size(member, depth - 1) for member in sample) * len(value) / len(sample)


def _evidence_of_record(record: Any) -> int:
    if standard_of(_representative(record)):
        return _STANDARD
    return _evidence(record, without=set())


def _evidence(value: Any, without: set[int], depth: int = _RECORD_DEPTH) -> int:
    """Return what a value has of a place, a time and a name, at any depth.

    The values whose `id()` is in `without` are left out.
    """
    members = _representative(value)
    if not isinstance(members, dict) or depth == 0:
        return 0
    evidence = 0
    for key, member in islice(members.items(), MAX_KEYS):
        if member is None or id(member) in without:
            continue
        if isinstance(member, str):
            # A text is a time only if it looks like one, whatever its key says.
            evidence |= _evidence_of_key(key) & ~_TIME
            if _DATE.match(member):
                evidence |= _TIME
        else:
            evidence |= _evidence_of_key(key) | _evidence(member, without, depth - 1)
    return evidence


def _representative(value: Any) -> Any:
    """Return what stands for a list: the object that it spells out, or else its first member."""
    if not isinstance(value, list) or not value:
        return value
    spelt_out = as_object(value)
    return value[0] if spelt_out is value else spelt_out


@lru_cache(maxsize=4096)
def _evidence_of_key(key: str) -> int:
    evidence = _PLACE if key == "coordinates" else 0
    for bit, meanings in _MEANINGS.items():
        if means(key, *meanings):
            evidence |= bit
    return evidence


def _candidates(
    value: Any, path: str, document: Any, depth: int = MAX_DEPTH
) -> Iterator[_Candidate]:
    """Yield each way in which the value at a path, or any value within it, may be records."""
    here = [_Candidate(path, records, value) for records in tables_in(value, document)]
    yield from here
    members_are_records = any(candidate.evidence >= _PLACE for candidate in here)
    if not isinstance(value, dict) or depth == 0 or standard_of(value):
        return
    for key, member in islice(value.items(), MAX_KEYS):
        if key in ("links", "@context") or (members_are_records and isinstance(member, dict)):
            continue
        yield from _candidates(member, f"{path}.{key}" if path else key, document, depth - 1)


def _values_at(value: Any, path: str) -> Iterator[Any]:
    """Yield the values at a path of keys, which may have dots of their own.

    In a list, the path leads into each member.
    """
    for holder in value if isinstance(value, list) else [value]:
        if not isinstance(holder, dict):
            continue
        for key, member in holder.items():
            if key == path:
                yield member
            elif path.startswith(f"{key}."):
                yield from _values_at(member, path.removeprefix(f"{key}."))
