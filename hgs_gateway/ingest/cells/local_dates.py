"""Put a date as another language writes it into a spelling that the other readers know."""

import re
import unicodedata
from functools import cache

from hgs_gateway.ingest import vocabulary
from hgs_gateway.model.values.text import bare
from hgs_gateway.model.values.timetext import MONTHS

_DIGITS = str.maketrans("〇零一二三四五六七八九元", "001234567891")
_EAST_ASIAN = re.compile(
    r"""(?P<era>\D{2})?\ ?(?P<year>\d{1,4})\ ?年 (?:\ ?(?P<month>\d\d?)\ ?月
        (?:\ ?(?P<day>\d\d?)\ ?[日号] (?:\ ?\(.\)|\ ?(?:星期|周).|\ ?.曜日)?
        \ ?(?P<half>午前|午後|上午|下午)?\ ?(?P<clock>.*))?)?""",
    re.VERBOSE,
)
_CLOCK = re.compile(r"(\d\d?) ?[h時时点] ?(?:(\d\d?) ?(?:分|min|m)? ?(?:(\d\d?) ?[秒s])?)?(?!\w)")
_WORD = re.compile(r"[^\W\d_]+\.?")


@cache
def _months() -> dict[str, int]:
    languages = vocabulary.table("dates")["months"].values()
    return {
        w: n for names in languages for n, m in enumerate(names, 1) for w in vocabulary.spellings(m)
    }


@cache
def _listed(name: str) -> set[str]:
    words = vocabulary.table("dates")[name]
    return vocabulary.spellings(words if isinstance(words, str) else " ".join(words.values()))


def month_named(text: str) -> int | None:
    return _months().get(bare(text).rstrip("."))


def respelt(text: str) -> str:
    """What is not understood stays as it is."""
    text = unicodedata.normalize("NFKC", text)
    for offset, names in vocabulary.table("dates")["zones"].items():
        text = re.sub(rf"(?<=\d) ?(?:{names.replace(' ', '|')})$", offset, text)
    if len(ends := re.split("[~〜至]", text)) == 2:
        return " to ".join(respelt(end.strip()) for end in ends)
    if "年" in text:
        return _east_asian(text)
    words = list(_WORD.finditer(text))
    for word in words:  # A period has a year on each side of its word.
        before, after = text[: word.start()].strip(), text[word.end() :].strip()
        if bare(word[0]) in _listed("until") and all(
            re.search(r"\d{4}", s) for s in (before, after)
        ):
            return f"{respelt(before)} to {respelt(after)}"
    months = [word for word in words if month_named(word[0])]

    def english(word: re.Match[str]) -> str:
        if months and word.start() == months[-1].start():  # An earlier "mar" is a Tuesday.
            return f" {MONTHS[(month_named(word[0]) or 0) - 1]} "
        plain = bare(word[0]).rstrip(".")
        return " " if plain in _listed("fillers") or plain in _listed("weekdays") else word[0]

    text = re.sub(r"(?<=\d)[.°](?=\s)|^\W+", " ", _WORD.sub(english, text))
    return _with_colons(" ".join(text.split()).strip(" ,-"))


def _with_colons(text: str) -> str:
    return _CLOCK.sub(lambda found: ":".join(f"{int(n or 0):02}" for n in found.groups()), text)


def _east_asian(text: str) -> str:
    def tens(found: re.Match[str]) -> str:
        return f"{found[1] or 1}{found[2] or 0}"

    eras = vocabulary.table("dates")["eras"]
    found = _EAST_ASIAN.fullmatch(re.sub(r"(\d)?十(\d)?", tens, text.translate(_DIGITS)))
    if not found or (found["era"] not in eras if found["era"] else len(found["year"]) < 4):
        return text
    year = int(found["year"]) + eras.get(found["era"], 0)
    date = "-".join(
        [f"{year:04}", *(f"{found[part]:0>2}" for part in ("month", "day") if found[part])]
    )
    half = {None: "", "午前": " am", "上午": " am"}.get(found["half"], " pm")
    return f"{date} {_with_colons(found['clock'] or '')}{half}".strip()
