"""Find the columns that name and describe a record."""

import re
from collections.abc import Callable, Iterable

from hgs_gateway.ingest.cells.times import read_period
from hgs_gateway.ingest.detect import remarks
from hgs_gateway.ingest.detect.profile import ColumnProfile
from hgs_gateway.ingest.vocabulary import meanings
from hgs_gateway.model.values.text import as_number

_ADDRESS = re.compile(r"(?:(?:https?|s?ftps?|s3|gs|file)://|urn:|doi:)\S", re.IGNORECASE)
_OF_A_SCHEMA = re.compile(r"\.xsd$|schemas?[./]|/ns/|w3\.org/|/licen[cs]es/", re.IGNORECASE)
_CREDIT = re.compile(
    r"©|\(c\) |copyright|courtesy|contains modified|rights reserved", re.IGNORECASE
)
_WORD = re.compile(r"(?<![^\W_])[^\W\d_]{3,}(?![^\W_])|[\u3040-\u9fff]{2}")
_SPACED = re.compile(r"[ \u3040-\u9fff]")
_PLAIN_NAMES = (
    "description",
    "abstract",
    "summary",
    "desc",
    "descr",
    "notes",
    "comment",
    "comments",
)


class Finder:
    """Each of its methods gives the first of the best columns, and remarks on a close choice."""

    def __init__(self) -> None:
        self.remarks: dict[str, str] = {}
        """By role."""

    def _best(
        self,
        role: str,
        columns: Iterable[ColumnProfile],
        score: Callable[[ColumnProfile], float],
        sure: float = 0,
    ) -> str | None:
        """A score below `sure` rests on the values alone."""
        scored = sorted(((score(c), c) for c in columns), key=lambda pair: -pair[0])
        if not scored or scored[0][0] <= 0:
            return None
        (points, best), setting = scored[0], f"fields.{role}"
        rivals = [c.name for p, c in scored[1:] if p > points * 0.99 and c.texts != best.texts]
        if rivals:
            text = f"the {role} is {best.name!r}, but could be {remarks.listed(rivals)}"
            self.remarks[role] = remarks.doubt(text, setting)
        elif points < sure:
            self.remarks[role] = remarks.note(
                f"the {role} is {best.name!r}, by its values", setting
            )
        return best.name

    def id(self, columns: list[ColumnProfile], key: str) -> str | None:
        def score(column: ColumnProfile) -> float:
            if column.filled < 0.5 or column.length > 300:
                return 0
            unique, counter = column.distinct * column.filled > 0.97, is_numeric(column)
            if counter and any("." in text for text in column.texts) and column.key != "id":
                return 0
            if column.is_just("id") and not column.has(("uuid", "guid", "uid", "fid")):
                return 3 if column.distinct < 0.3 else 7 if counter else 10
            if column.name == key:
                return 6.5 if counter else 9
            if not unique or column.share(lambda value: isinstance(value, list | dict | bytes)):
                return 0
            if column.means("id") or column.has(["key"]) or column.is_just("code"):
                is_own = column.means("scene", "record") and not column.has(["object"])
                return (6 if counter else 7.5) + is_own - 4 * _is_address(column)
            if counter or any(" " in text for text in column.texts):
                return 0
            if _is_address(column):
                return 1
            is_name = column.means("name", "code")
            return is_words(column) * (8 if is_name and column.means("scene") else 2 + 3 * is_name)

        return self._best("id", columns, score, 3)

    def uri(self, columns: list[ColumnProfile]) -> str | None:
        def score(column: ColumnProfile) -> float:
            if not _is_address(column) or column.share(lambda v: _OF_A_SCHEMA.search(str(v))) > 0.5:
                return 0
            share = column.filled * column.distinct
            if column.is_just("link"):
                return 10 + share
            if column.distinct < 0.5 or column.is_constant or column.means("about_another"):
                return 0
            return 2 * column.means("link") + column.has(["download"]) + share

        return self._best("uri", columns, score)

    def named(self, role: str, columns: list[ColumnProfile]) -> str | None:
        """The description, keywords, creator or type, which only a name can tell."""

        def score(column: ColumnProfile) -> float:
            if column.values and is_numeric(column):
                return 0
            if role == "type":
                return {"type": 3, "resourcetype": 2}.get(column.key, 0)
            if column.is_just(role) or (role == "description" and column.is_just("remark")):
                usual = _PLAIN_NAMES.index(column.key) if column.key in _PLAIN_NAMES else 8
                return 20 + 20 * column.is_just(role) - usual - column.is_nested
            if not column.values or _is_address(column) or column.means("about_another"):
                return 0
            is_last = column.own_words and role in meanings(column.own_words[-1])
            return column.distinct if is_last else 0

        return self._best(role, columns, score)

    def title(
        self, columns: list[ColumnProfile], id: str | None, description: str | None
    ) -> str | None:
        """A column named as a title, or else the most descriptive text."""

        def by_name(column: ColumnProfile) -> float:
            if column.is_just("title"):
                return 10 * bool(column.values)
            if not column.values or _is_address(column) or column.means("about_another"):
                return 0
            if column.means("title"):
                return 8 + column.distinct if not column.is_constant else 0.5
            if column.is_just("name"):
                return 7 - column.has(["caption"])
            if column.means("name") and not column.means("not_titled"):
                readable = column.share(lambda value: "_" not in str(value))
                return (
                    1 + readable + column.distinct * column.filled if column.distinct > 0.05 else 0
                )
            return 0

        def by_content(column: ColumnProfile) -> float:
            is_credit = column.share(lambda value: _CREDIT.search(str(value))) > 0.5
            if column.length > 200 or not is_words(column) or is_credit:
                return 0
            if column.means("about_another") or (column.is_constant and id):
                return 0
            words = sum(len(_WORD.findall(text)) for text in column.texts) / len(column.texts)
            is_phrase = words * column.share(lambda value: _SPACED.search(str(value))) >= 1
            variety = (len(set(column.texts)) - 0.99) / len(column.texts)
            score = (
                3 * min(8, words) * variety**0.5
                if is_phrase
                else (4 + min(1, words)) * variety / 16
            )
            # Against a second code, the id does as well. A description is better used as one.
            weight = 1.5 if column.name == id else 0.25 if column.name == description else 1
            return float(column.filled * score * weight)

        found = self._best("title", columns, by_name) or self._best(
            "title", columns, by_content, 99
        )
        if found == id:
            self.remarks.pop("title", None)
        return found


def _is_address(column: ColumnProfile) -> bool:
    return column.share(lambda value: isinstance(value, str) and _ADDRESS.match(value)) >= 0.5


def is_numeric(column: ColumnProfile) -> bool:
    return column.share(lambda value: as_number(value) is not None) > 0.9


def is_words(column: ColumnProfile) -> bool:
    """Whether it holds text for people: not numbers, times, addresses or structures."""
    is_text = column.share(
        lambda v: isinstance(v, str) and v[0] not in "[{<" and re.search(r"[^\W\d]", v)
    )
    return is_text > 0.5 and not _is_address(column) and column.share(read_period) < 0.5
