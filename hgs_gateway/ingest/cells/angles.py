"""Read one coordinate: a number, or degrees, minutes and seconds, apart or packed together."""

import re
import unicodedata

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.ingest import vocabulary
from hgs_gateway.model.values.text import as_number, bare, is_blank

_ANGLE = re.compile(
    r"""([NSEW])?\s* (-?\d+(?:[.,]\d+)?) \s*(?:[°º:d\ ]\s*
        (?:(\d+(?:[.,]\d+)?)\s*['′:m\ ]?\s* (?:(\d+(?:[.,]\d+)?)\s*(?:"|″|''|′′)?)?)?)?
        \s*([NSEW])?""",
    re.VERBOSE | re.ASCII,
)
# By the digits before the point. A longitude has three for its degrees, or as few as it needs.
_PACKINGS = {4: "DDMM", 5: "DDMM", 6: "DDMMSS", 7: "DDMMSS"}
_WORD = re.compile(r"[^\W\d_]{3,}")
_MARKS = str.maketrans("度分秒’”o\u2212", "°'\"'\"°-")


def read_coordinate(value: object, packing: str = "") -> float:
    """With a hemisphere's letter, packed degrees show by their length. Else `packing` must say."""
    if (number := as_number(value)) is not None:
        return unpacked(number, packing) if packing else number
    if isinstance(value, str) and len(value) < 40 and not is_blank(value):
        if (angle := _angle(value.strip(), packing)) is not None:
            return angle
        if (angle := _angle(plain_angles(value), packing)) is not None:
            return angle
        if has_unclear_hemisphere(value):
            raise ValueError(
                "not clear, as O is east in some languages and west in others: write E or W"
            )
    raise ValueError("a coordinate is missing" if is_blank(value) else "not a number")


def has_unclear_hemisphere(value: object) -> bool:
    text = value.strip() if isinstance(value, str) and len(value) < 40 else ""
    return (
        "O" in (text[:1], text[-1:])
        and _angle(plain_angles(text.replace("O", "E")), "") is not None
    )


def hemisphere_of(word: str) -> str:
    """The letter for a word such as Süd or oeste, or else ''."""
    sides = vocabulary.meanings(bare(word)) if len(word) > 2 else ()
    return "".join(side[0].upper() for side in BOUNDS_ROLES if side in sides)


def unpacked(number: float, packing: str) -> float:
    whole, seconds = divmod(abs(number), 100) if packing == "DDMMSS" else (abs(number), 0.0)
    degrees, minutes = divmod(whole, 100)
    if max(minutes, seconds) >= 60:
        raise ValueError(f"not degrees as {packing}")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if number < 0 else 1)


def plain_angles(text: str) -> str:
    """With plain digits and signs, and with N, S, E or W for a hemisphere."""
    text = unicodedata.normalize("NFKC", text).strip()
    for letter, spellings in vocabulary.table("hemispheres").items():
        for spelling in spellings:
            text = text.replace(spelling, letter)
    text = _WORD.sub(lambda word: hemisphere_of(word[0]) or word[0], text)
    text = text.upper() if re.fullmatch(r"[\d.,]+°? [nsew]", text) else text
    return re.sub(r"^([\d.,]+)-$", r"-\1", text.translate(_MARKS))


def _angle(text: str, packing: str) -> float | None:
    if not (found := _ANGLE.fullmatch(text)) or (found[1] and found[5]):
        return None
    degrees, minutes, seconds = (abs(as_number(found[i]) or 0) for i in (2, 3, 4))
    side, digits = found[1] or found[5], len(re.split("[.,]", found[2].lstrip("-"))[0])
    if not found[3] and side and (packing or digits in _PACKINGS):
        is_short = digits == 5 and side in "NS"  # As 93000N.
        angle = unpacked(degrees, packing or _PACKINGS[digits + is_short])
        degrees = angle if angle <= (90 if side in "NS" else 180) else degrees
    if minutes >= 60 or seconds > 60:
        return None
    is_negative = found[2].startswith("-") or side in ("S", "W")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if is_negative else 1)
