"""Tell the rows of a table that are not records: units, totals and footnotes.

Units and totals are known in the languages of the vocabulary.
"""

import math
import re
from collections.abc import Callable, Sequence
from functools import cache
from itertools import zip_longest
from operator import itemgetter

from hgs_gateway.ingest.vocabulary import KANA_AND_HAN, meanings, means, table
from hgs_gateway.model.values.text import as_number, as_text, bare

_SYMBOL = (
    r"(?:[kcmnuµμ]?m|[kmuµμ]?(?:g|mol|l|s|w)|[hk]?pa|[md]?bar|[kmgt]i?[bo]|[kmg]?hz|ft|ha|sr|rad"
    r"|sec|min|hr?|d|k|c|db|psu|pp[mbt]|kts?|px|[кс]?м|мм|кг|[кмг]б|с|ч)(?:\^?-?\d)?"
)
_UNIT_WORDS = (
    r"deg|degree\w*|degres?|(?:dezimal)?grad(?:os?|[oi]|en)?|graus?|град(?:ус\w*)?|dd|decimal\w*",
    r"(?:kilo|centi|milli)?met(?:er|re|ro|ri)[sn]?|(?:кило)?метр\w*|feet|miles|knots",
    r"per ?cent\w*|pour ?cent\w*|pro[zc]ent|por ?c\w*nt\w+|процент\w*|celsius|kelvin|bytes?",
    r"seconds?|minutes?|hours?|days?|years?|jours?|tage|dias?|giorni|dagen|дни|сутки|год",
    r"utc|gmt|iso ?8601|wgs ?84|unitless|dimensionless|counts?",
    r"string|double|float\d*|int(?:eger|\d*)|number|numeric",
    r"\d+[sdn]$",  # The widths and types in USGS's RDB files.
)
_UNIT = re.compile(
    rf"[(\[（【<].*[)\]）】>]|[°º℃%‰].*|{_SYMBOL}(?:[ /.*·]+{_SYMBOL})*"
    rf"|(?:{'|'.join(_UNIT_WORDS)})\b.*"
    r"|([yajtdgmhгдмч])\1[yajtdgmhsгдмчс]*(?:[-/.: ].*)?"  # Such as dd/mm/yyyy.
    r"|(?:十进制|十進)?度.?.?|[千厘毫]?米|公里|(?:キロ)?メートル|百分比|パーセント|[年月日时時分秒/-]+"
)
_FIGURE = re.compile(r"[-+−]?\d[\d.,' \xa0]*(?:\w{0,3}|%)")
_FOOTNOTE = re.compile(r"[#*©(※`]|[-=+_]{3}|.*(?:: |：)")
_MAX_LABEL = 40
_MAX_LABELS = 3
_WATCHED = 8
_MANY = 40

_TO_KEEP = "so not a record; to keep such rows, set `keep_totals = true`"
TOTALS = f"a row of totals, {_TO_KEEP}"
FOOTNOTE = f"a footnote, {_TO_KEEP}"
PERHAPS_TOTALS = (
    "it may be a row of totals or a heading, but is kept as a record; "
    "to leave such rows out, set `keep_totals = false`"
)
UNWANTED = "it may be a row of totals or a heading, so it is left out, as `keep_totals` says"


def is_unit(text: str) -> bool:
    return len(text) <= _MAX_LABEL and bool(_UNIT.fullmatch(bare(text)))


class Asides:
    """A table's first rows show which of its columns a record fills."""

    def __init__(self, top: list[list[str]], width: int, *, keep_totals: bool | None) -> None:
        self._keeps = keep_totals
        rows = [row for row in top if any(row[1:]) and not _may_be_total(row, row.count(""))]
        self._columns = columns = [*zip_longest(*rows, fillvalue="")]
        counts = [len(each) - each.count("") for each in columns] + [0] * width
        self._usual = [at for at in range(width) if 3 * counts[at] >= 2 * len(rows) > 0]
        watched = sorted(self._usual, key=lambda at: -counts[at])[:_WATCHED]
        self.watched: Callable[[Sequence[object]], Sequence[object]] = itemgetter(0, 0, *watched)
        """A row that has all of these cells, and no label of `total_labels`, is a record."""
        self._has_phrases = sum(" " in row[0] for row in rows) > len(rows) / 2

    def remark(self, cells: Sequence[object]) -> str:
        """What a row is, or '' if it is a record."""
        found = "" if self._keeps else self._judged(cells)
        return UNWANTED if found == PERHAPS_TOTALS and self._keeps is False else found

    def _judged(self, cells: Sequence[object]) -> str:
        gaps = sum(at >= len(cells) or cells[at] in ("", None) for at in self._usual)
        if not gaps and cells[0] not in total_labels():
            return ""
        texts = [*map(as_text, cells)]
        is_sparse = gaps > 1 or 0 < len(self._usual) - 1 <= 2 * gaps
        if _is_total(texts):
            return TOTALS if is_sparse or self._has_a_sum(texts) else PERHAPS_TOTALS
        if _may_be_total(texts, gaps):
            return TOTALS if self._has_a_sum(texts) else PERHAPS_TOTALS
        if gaps > 1 and not any(texts[1:]):
            is_footnote = not self._has_phrases and _FOOTNOTE.match(texts[0])
            return FOOTNOTE if is_footnote else PERHAPS_TOTALS
        is_bare = all(map(_FIGURE.fullmatch, filter(None, texts)))
        return PERHAPS_TOTALS if gaps > 1 and is_bare and not texts[0] else ""

    def _has_a_sum(self, texts: list[str]) -> bool:
        """That of a column's first rows; or more, if there may be others."""
        for text, column in zip(texts, self._columns, strict=False):
            numbers = [number for number in map(as_number, column) if number]
            if (figure := as_number(text)) and len(numbers) > 2:
                is_more = len(numbers) > _MANY and min(numbers) > 0 and figure > sum(numbers)
                if is_more or math.isclose(figure, sum(numbers), rel_tol=1e-4):
                    return True
        return False


def _is_total(texts: list[str]) -> bool:
    """A label such as "Total", and figures."""
    labels = _labels(texts)
    if len(labels) != 1 or len(label := labels[0]) > _MAX_LABEL:
        return False
    has_figures = any(map(_FIGURE.fullmatch, texts)) or re.search(r"[:：共] *\d|^\w+ \d+ \w", label)
    return bool(has_figures) and _says_total(label)


def _may_be_total(texts: list[str], gaps: int) -> bool:
    """With more words beside its label, as a record named "Total ozone" has too."""
    if not gaps and texts[0] not in total_labels():
        return False
    if _is_total(texts):
        return True
    labels = _labels(texts)
    is_marked = gaps > 1 or texts[0] in total_labels()
    short = (label for label in labels if len(label) <= _MAX_LABEL)
    return is_marked and len(labels) <= _MAX_LABELS and any(map(_says_total, short))


def _labels(texts: list[str]) -> list[str]:
    return [text for text in texts if text not in "-–—" and not _FIGURE.fullmatch(text)]


@cache
def total_labels() -> frozenset[str]:
    """The plainest, as they are written."""
    words = " ".join(table("names")["total"].values()).split()
    return frozenset(form for word in words for form in (word, word.title(), word.upper()))


def _says_total(label: str) -> bool:
    """Only Chinese and Japanese words are taken apart: Sumatra is no sum."""
    unspaced = "".join(KANA_AND_HAN.findall(label))
    words = re.findall(r"\w+", bare(label))
    return any("total" in meanings(word) for word in words) or means(unspaced, "total")
