"""Find the columns that name and describe a record: its id, address, title and other texts.

For each role, a function scores every column, and the first with the best score is chosen. A score
of 0 rules a column out. Scores are compared only within one role, so only their order matters.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from hgs_gateway.config.settings import Fields
from hgs_gateway.ingest.cells.times import read_period
from hgs_gateway.ingest.detect.notices import DetectionCode, DetectionNotice, note, warning
from hgs_gateway.ingest.detect.profile import ColumnProfile
from hgs_gateway.ingest.vocabulary import meanings
from hgs_gateway.model.values.text import as_number

_ADDRESS = re.compile(r"(?:(?:https?|s?ftps?|s3|gs|file)://|urn:|doi:)\S", re.IGNORECASE)
_SCHEMA_OR_LICENCE = re.compile(r"\.xsd$|schemas?[./]|/ns/|w3\.org/|/licen[cs]es/", re.IGNORECASE)
_CREDIT = re.compile(
    r"©|\(c\) |copyright|courtesy|contains modified|rights reserved", re.IGNORECASE
)
_LETTER = re.compile(r"[^\W\d]")
# Three letters or more with no digit beside them, or two characters of Chinese or Japanese.
_WORD = re.compile(r"(?<![^\W_])[^\W\d_]{3,}(?![^\W_])|[\u3040-\u9fff]{2}")
# A space, or a script that is written without spaces.
_SIGN_OF_A_PHRASE = re.compile(r"[ \u3040-\u9fff]")

# The likeliest comes first.
_USUAL_DESCRIPTION_NAMES = (
    "description",
    "abstract",
    "summary",
    "desc",
    "descr",
    "notes",
    "comment",
    "comments",
)
_TYPE_SCORES = {"type": 3, "resourcetype": 2}
_RIVAL_FRACTION = 0.99  # A column with more than this fraction of the best score is as likely.
_LEAST_SCORE_OF_A_NAMED_ID = 3
_MAX_ID_LENGTH = 300
_MAX_TITLE_LENGTH = 200
_MAX_TITLE_WORDS_COUNTED = 8


class ChosenColumn(NamedTuple):
    """The column for a role, with a notice if the choice was close or rests on values alone."""

    name: str
    notice: DetectionNotice | None = None


def find_id(columns: list[ColumnProfile], declared_key: str) -> ChosenColumn | None:
    """Return the column that best identifies a record. The source may declare one as its key."""
    return _best(
        "id",
        columns,
        lambda column: _id_score(column, declared_key),
        sure_from=_LEAST_SCORE_OF_A_NAMED_ID,
    )


def find_uri(columns: list[ColumnProfile]) -> ChosenColumn | None:
    """Return the column that holds each record's own address."""
    return _best("uri", columns, _uri_score)


def find_by_name(role: str, columns: list[ColumnProfile]) -> ChosenColumn | None:
    """Return the description, keywords, creator or type, which only a column's name can tell."""
    return _best(role, columns, lambda column: _name_score(column, role))


def find_title(columns: list[ColumnProfile], fields: Fields) -> ChosenColumn | None:
    """Return a column that is named as a title, or else the one with the most descriptive text.

    `fields` has the id and the description, which are chosen first.
    """
    chosen = _best("title", columns, _title_score_by_name) or _best(
        "title", columns, lambda column: _title_score_by_values(column, fields), sure_from=math.inf
    )
    if chosen and chosen.name == fields.id:  # Falling back on the id is not worth a notice.
        return ChosenColumn(chosen.name)
    return chosen


def holds_words(column: ColumnProfile) -> bool:
    """Tell whether a column holds text for people: not numbers, times, addresses or structures."""

    def is_plain_text(value: object) -> bool:
        if not isinstance(value, str) or value.startswith(("[", "{", "<")):
            return False
        return _LETTER.search(value) is not None

    return (
        column.fraction(is_plain_text) > 0.5
        and not _holds_addresses(column)
        and column.fraction(read_period) < 0.5
    )


def _holds_addresses(column: ColumnProfile) -> bool:
    return column.fraction(lambda value: isinstance(value, str) and _ADDRESS.match(value)) >= 0.5


def _holds_numbers(column: ColumnProfile) -> bool:
    return column.fraction(lambda value: as_number(value) is not None) > 0.9


def _mostly_contains(column: ColumnProfile, pattern: re.Pattern[str]) -> bool:
    return column.fraction(lambda value: pattern.search(str(value))) > 0.5


def _is_about_something_else(column: ColumnProfile) -> bool:
    """Tell whether a column holds addresses, or is named for another thing, such as a thumbnail."""
    return _holds_addresses(column) or column.means("about_another")


def _best(
    role: str,
    columns: list[ColumnProfile],
    score_of: Callable[[ColumnProfile], float],
    sure_from: float = 0,
) -> ChosenColumn | None:
    """Return the first column with the best score, or None if none scores anything.

    A score below `sure_from` rests on the values alone, which the operator is told.
    """
    scores = {column.name: score_of(column) for column in columns}
    ranked = sorted(columns, key=lambda column: -scores[column.name])
    if not ranked or scores[ranked[0].name] <= 0:
        return None
    best, *others = ranked
    best_score = scores[best.name]
    rivals = [
        column.name
        for column in others
        if scores[column.name] > best_score * _RIVAL_FRACTION and column.texts != best.texts
    ]
    notice = None
    if rivals:
        notice = warning(DetectionCode.ROLE_HAS_RIVALS, role=role, column=best.name, others=rivals)
    elif best_score < sure_from:
        notice = note(DetectionCode.ROLE_BY_VALUES, role=role, column=best.name)
    return ChosenColumn(best.name, notice)


def _id_score(column: ColumnProfile, declared_key: str) -> float:
    """Score a column as the id. Numbers score less than texts, as they may only count the rows."""
    if column.filled < 0.5 or column.mean_length > _MAX_ID_LENGTH:
        return 0
    is_numeric = _holds_numbers(column)
    has_decimals = is_numeric and any("." in text for text in column.texts)
    if has_decimals and column.key != "id":
        return 0
    if column.is_just("id") and not column.has_word("uuid", "guid", "uid", "fid"):
        # An "id" that mostly repeats may be that of something which the records share.
        if column.distinct < 0.3:
            return 3
        return 7 if is_numeric else 10
    if column.name == declared_key:
        return 6.5 if is_numeric else 9
    is_unique = column.distinct * column.filled > 0.97
    if not is_unique or column.fraction(lambda value: isinstance(value, list | dict | bytes)) > 0:
        return 0
    return _unique_column_score(column, is_numeric=is_numeric)


def _unique_column_score(column: ColumnProfile, *, is_numeric: bool) -> float:
    """Score as the id a column whose values are unique, but which is not simply called "id"."""
    if column.means("id") or column.has_word("key") or column.is_just("code"):
        score = 6 if is_numeric else 7.5
        # A scene's id is the record's own, but a GIS's "object id" only counts its rows.
        if column.means("scene", "record") and not column.has_word("object"):
            score += 1
        if _holds_addresses(column):
            score -= 4
        return score
    if is_numeric or any(" " in text for text in column.texts):
        return 0
    if _holds_addresses(column):
        return 1
    if not holds_words(column):
        return 0
    if not column.means("name", "code"):
        return 2
    return 8 if column.means("scene") else 5


def _uri_score(column: ColumnProfile) -> float:
    """Score a column as the record's own address. One that is simply called a link scores best.

    Any other must vary from row to row, or it is likely the address of something that they share.
    """
    if not _holds_addresses(column) or _mostly_contains(column, _SCHEMA_OR_LICENCE):
        return 0
    uniqueness = column.filled * column.distinct
    if column.is_just("link"):
        return 10 + uniqueness
    if column.distinct < 0.5 or column.is_constant or column.means("about_another"):
        return 0
    name_score = 2 if column.means("link") else 0
    if column.has_word("download"):
        name_score += 1
    return name_score + uniqueness


def _name_score(column: ColumnProfile, role: str) -> float:
    """Score a column for a role whose name is also a meaning in the vocabulary."""
    if column.values and _holds_numbers(column):
        return 0
    if role == "type":
        return _TYPE_SCORES.get(column.key, 0)
    if column.is_just(role):
        return 40 - _unusualness(column)
    if role == "description" and column.is_just("remark"):
        return 20 - _unusualness(column)
    if not column.values or _is_about_something_else(column):
        return 0
    # A name such as "scene description" counts, but far less, and the most varied column wins.
    if column.own_words and role in meanings(column.own_words[-1]):
        return column.distinct
    return 0


def _unusualness(column: ColumnProfile) -> int:
    """Return the few points that a fitting name loses for being less usual, or nested."""
    names = _USUAL_DESCRIPTION_NAMES
    points = names.index(column.key) if column.key in names else len(names)
    return points + 1 if column.is_nested else points


def _title_score_by_name(column: ColumnProfile) -> float:
    """Score "title" best, then "scene title", then "name", and last such as "site name"."""
    if not column.values:
        return 0
    if column.is_just("title"):
        return 10
    if _is_about_something_else(column):
        return 0
    if column.means("title"):
        return 0.5 if column.is_constant else 8 + column.distinct
    if column.is_just("name"):
        return 6 if column.has_word("caption") else 7
    if column.means("name") and not column.means("not_titled") and column.distinct > 0.05:
        readability = column.fraction(lambda value: "_" not in str(value))
        return 1 + readability + column.distinct * column.filled
    return 0


def _title_score_by_values(column: ColumnProfile, fields: Fields) -> float:
    """Score a column as the title by how wordy and varied it is. Phrases score far above codes."""
    if column.mean_length > _MAX_TITLE_LENGTH or not holds_words(column):
        return 0
    if _mostly_contains(column, _CREDIT) or column.means("about_another"):
        return 0
    if column.is_constant and fields.id:
        return 0
    texts = column.texts
    mean_words = sum(len(_WORD.findall(text)) for text in texts) / len(texts)
    spaced_fraction = column.fraction(lambda value: _SIGN_OF_A_PHRASE.search(str(value)))
    variety = (len(set(texts)) - 0.99) / len(texts)  # It is just above 0 for a constant column.
    score: float
    if mean_words * spaced_fraction >= 1:
        score = 3 * min(_MAX_TITLE_WORDS_COUNTED, mean_words) * variety**0.5
    else:
        score = (4 + min(1, mean_words)) * variety / 16
    score *= column.filled
    if column.name == fields.id:  # Against a second code, the id does as well.
        return score * 1.5
    if column.name == fields.description:  # A description is better used as one.
        return score * 0.25
    return score
