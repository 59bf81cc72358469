"""Rewrite a date from another language in a spelling that the readers of times know."""

import re
import unicodedata
from functools import cache

from hgs_gateway.ingest import vocabulary
from hgs_gateway.model.values.text import bare
from hgs_gateway.model.values.timetext import MONTHS

_HAN_DIGITS = str.maketrans(
    "〇零一二三四五六七八九元", "001234567891"
)  # 元 is an era's first year.
_HAN_TENS = re.compile(r"(?P<tens>\d)?十(?P<units>\d)?")  # 十 is 10, and 2十3 is 23.
_EAST_ASIAN_DATE = re.compile(
    r"""
    (?P<era>\D{2})? \ ? (?P<year>\d{1,4}) \ ? 年
    (?: \ ? (?P<month>\d\d?) \ ? 月
        (?: \ ? (?P<day>\d\d?) \ ? [日号]
            (?: \ ?\(.\) | \ ?(?:星期|周). | \ ?.曜日 )?  # The day of the week.
            \ ? (?P<half_of_day>午前|午後|上午|下午)?
            \ ? (?P<clock>.*)
        )?
    )?
    """,
    re.VERBOSE,
)
_HALVES_OF_DAY = {"午前": " am", "上午": " am", "午後": " pm", "下午": " pm"}
_EAST_ASIAN_UNTIL = re.compile("[~〜至]")
# Hours, minutes and seconds, as in "14h30" or "2時30分15秒".
_CLOCK_WITH_UNITS = re.compile(
    r"(\d\d?) ?[h時时点] ?(?:(\d\d?) ?(?:分|min|m)? ?(?:(\d\d?) ?[秒s])?)?(?!\w)"
)
_WORD = re.compile(r"[^\W\d_]+\.?")
_YEAR = re.compile(r"\d{4}")
# The mark of an ordinal, as in "3. Februar", or the punctuation that a dropped weekday leaves.
_STRAY_MARK = re.compile(r"(?<=\d)[.°](?=\s)|^\W+")


def month_named(text: str) -> int | None:
    """Return the number of the month that a word names in any known language, or None."""
    return _month_numbers().get(bare(text).rstrip("."))


def respell(text: str) -> str:
    """Rewrite a date or a period in English or ISO 8601. What is not understood stays as it is."""
    text = _with_zone_as_offset(unicodedata.normalize("NFKC", text))
    if ends := _ends_of_period(text):
        start, end = ends
        return f"{respell(start)} to {respell(end)}"
    if "年" in text:
        return _respell_east_asian(text)
    text = _STRAY_MARK.sub(" ", _with_english_month(text))
    return _with_colons(" ".join(text.split()).strip(" ,-"))


@cache
def _month_numbers() -> dict[str, int]:
    """Return the number of the month for each spelling of its name, in every known language."""
    numbers = {}
    for months in vocabulary.table("dates")["months"].values():
        for number, names in enumerate(months, start=1):
            for spelling in vocabulary.spellings(names):
                numbers[spelling] = number
    return numbers


@cache
def _words_listed_under(key: str) -> set[str]:
    """Return the words under a key of dates.toml, which may be divided by language."""
    words = vocabulary.table("dates")[key]
    return vocabulary.spellings(words if isinstance(words, str) else " ".join(words.values()))


def _with_zone_as_offset(text: str) -> str:
    """Replace a zone's local name at the end of a time, such as MESZ, with its offset."""
    for offset, names in vocabulary.table("dates")["zones"].items():
        any_name = names.replace(" ", "|")
        text = re.sub(rf"(?<=\d) ?(?:{any_name})$", offset, text)
    return text


def _ends_of_period(text: str) -> tuple[str, str] | None:
    """Split a text at a mark or a word that means "until". Return None if it is not a period."""
    pieces = _EAST_ASIAN_UNTIL.split(text)
    if len(pieces) == 2:
        start, end = pieces
        return start.strip(), end.strip()
    if "年" in text:
        return None
    for word in _WORD.finditer(text):
        if bare(word.group()) in _words_listed_under("until"):
            start = text[: word.start()].strip()
            end = text[word.end() :].strip()
            # Such words have other uses, but a period has a year on each side of its word.
            if _YEAR.search(start) and _YEAR.search(end):
                return start, end
    return None


def _with_english_month(text: str) -> str:
    """Put the month's name in English, and drop weekdays and fillers such as "de"."""
    month_starts = [word.start() for word in _WORD.finditer(text) if month_named(word.group())]

    def replacement(word: re.Match[str]) -> str:
        """Return the English month for a word, a space if it is to go, or else the word itself."""
        month = month_named(word.group())
        if month and word.start() == month_starts[-1]:  # An earlier "mar" is a Tuesday.
            return f" {MONTHS[month - 1]} "
        plain = bare(word.group()).rstrip(".")
        if plain in _words_listed_under("fillers") or plain in _words_listed_under("weekdays"):
            return " "
        return word.group()

    return _WORD.sub(replacement, text)


def _with_colons(text: str) -> str:
    """Rewrite a time of day such as 14h30 as 14:30:00."""

    def replacement(clock: re.Match[str]) -> str:
        return ":".join(f"{int(part):02}" for part in clock.groups(default="0"))

    return _CLOCK_WITH_UNITS.sub(replacement, text)


def _with_arabic_numerals(text: str) -> str:
    """Rewrite Chinese numerals as digits, so that one pattern can read dates in either."""

    def replacement(number: re.Match[str]) -> str:
        return (number["tens"] or "1") + (number["units"] or "0")

    return _HAN_TENS.sub(replacement, text.translate(_HAN_DIGITS))


def _respell_east_asian(text: str) -> str:
    """Rewrite a Chinese or Japanese date, such as 平成11年2月3日, in ISO 8601."""
    found = _EAST_ASIAN_DATE.fullmatch(_with_arabic_numerals(text))
    if not found:
        return text
    year = int(found["year"])
    if found["era"]:
        eras = vocabulary.table("dates")["eras"]
        if found["era"] not in eras:
            return text
        year += eras[found["era"]]
    elif len(found["year"]) < 4:  # It may be a year of any century, or of an era.
        return text
    date = f"{year:04}"
    for part in found["month"], found["day"]:
        if part:
            date += f"-{part:0>2}"
    clock = _with_colons(found["clock"] or "")
    am_or_pm = _HALVES_OF_DAY.get(found["half_of_day"], "")
    return f"{date} {clock}{am_or_pm}".strip()
