"""Read one coordinate: a number, or degrees, minutes and seconds, apart or packed together.

Packed degrees have nothing between their parts: 451530 is 45°15'30" in the packing DDMMSS.
"""

import re
import unicodedata

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.ingest import vocabulary
from hgs_gateway.model.values.text import as_number, bare, is_blank

_ANGLE = re.compile(
    r"""
    (?P<letter_before>[NSEW])? \s*
    (?P<degrees>-?\d+(?:[.,]\d+)?) \s*
    (?: [°º:d\ ] \s*
        (?: (?P<minutes>\d+(?:[.,]\d+)?) \s* ['′:m\ ]? \s*
            (?: (?P<seconds>\d+(?:[.,]\d+)?) \s* (?:"|″|''|′′)? )?
        )?
    )?
    \s* (?P<letter_after>[NSEW])?
    """,
    re.VERBOSE | re.ASCII,
)
_MAX_ANGLE_LENGTH = 40
# By the digits before the point. A longitude has three for its degrees, or as few as it needs.
_LONGITUDE_PACKINGS = {4: "DDMM", 5: "DDMM", 6: "DDMMSS", 7: "DDMMSS"}
# A latitude never has three, so 93000N is 9°30'00".
_LATITUDE_PACKINGS = _LONGITUDE_PACKINGS | {5: "DDMMSS"}
_WORD = re.compile(r"[^\W\d_]{3,}")
_USUAL_MARKS = str.maketrans("度分秒’”o\u2212", "°'\"'\"°-")
_WITH_SMALL_LETTER = re.compile(r"[\d.,]+°? [nsew]")  # As in "45.25 n".
_WITH_TRAILING_MINUS = re.compile(r"^([\d.,]+)-$")  # As in "45.25-".


def read_coordinate(value: object, packing: str = "") -> float:
    """Return the number that a cell gives, which is negative to the south and the west.

    Packed degrees that have a hemisphere's letter are recognised by their length. Without a letter
    they are unpacked only if `packing` says how. Raises ValueError if the cell is no coordinate.
    """
    number = as_number(value)
    if number is not None:
        return unpack_degrees(number, packing) if packing else number
    if is_blank(value):
        raise ValueError("a coordinate is missing")
    if isinstance(value, str) and len(value) < _MAX_ANGLE_LENGTH:
        angle = _read_angle(value.strip(), packing)
        if angle is None:
            angle = _read_angle(normalise_angles(value), packing)
        if angle is not None:
            return angle
        if has_unclear_hemisphere(value):
            raise ValueError(
                "not clear, as O is east in some languages and west in others: write E or W"
            )
    raise ValueError("not a number")


def has_unclear_hemisphere(value: object) -> bool:
    """Tell whether a cell is an angle with the letter O, which may be "Ost" or "Ouest"."""
    if not isinstance(value, str) or len(value) >= _MAX_ANGLE_LENGTH:
        return False
    text = value.strip()
    if not (text.startswith("O") or text.endswith("O")):
        return False
    return _read_angle(normalise_angles(text.replace("O", "E")), "") is not None


def hemisphere_of(word: str) -> str:
    """Return N, S, E or W for a word such as Süd or oeste, and '' for any other word."""
    if len(word) <= 2:
        return ""
    meanings = vocabulary.meanings(bare(word))
    return "".join(side[0].upper() for side in BOUNDS_ROLES if side in meanings)


def unpack_degrees(number: float, packing: str) -> float:
    """Return the decimal degrees for a number that is packed as DDMMSS or DDMM.

    Raises ValueError if its minutes or seconds would be 60 or more.
    """
    if packing == "DDMMSS":
        degrees_and_minutes, seconds = divmod(abs(number), 100)
    else:
        degrees_and_minutes, seconds = abs(number), 0.0
    degrees, minutes = divmod(degrees_and_minutes, 100)
    if max(minutes, seconds) >= 60:
        raise ValueError(f"not degrees as {packing}")
    angle = degrees + minutes / 60 + seconds / 3600
    return -angle if number < 0 else angle


def normalise_angles(text: str) -> str:
    """Rewrite angles with the usual digits and marks, and with N, S, E or W for a hemisphere."""
    text = unicodedata.normalize("NFKC", text).strip()
    for letter, spellings in vocabulary.table("hemispheres").items():
        for spelling in spellings:
            text = text.replace(spelling, letter)
    text = _WORD.sub(lambda word: hemisphere_of(word.group()) or word.group(), text)
    if _WITH_SMALL_LETTER.fullmatch(text):
        text = text.upper()
    return _WITH_TRAILING_MINUS.sub(r"-\1", text.translate(_USUAL_MARKS))


def _read_angle(text: str, packing: str) -> float | None:
    """Return the decimal degrees for a text such as 7°30'36"S, or None if it is no angle."""
    found = _ANGLE.fullmatch(text)
    if not found or (found["letter_before"] and found["letter_after"]):
        return None
    letter = found["letter_before"] or found["letter_after"]
    degrees = abs(as_number(found["degrees"]) or 0)
    minutes = as_number(found["minutes"]) or 0
    seconds = as_number(found["seconds"]) or 0
    if letter and not found["minutes"]:
        packing = packing or _packing_by_length(found["degrees"], letter)
        if packing:
            unpacked = unpack_degrees(degrees, packing)
            if unpacked <= (90 if letter in "NS" else 180):  # Anything more is likely metres.
                degrees = unpacked
    if minutes >= 60 or seconds > 60:
        return None
    angle = degrees + minutes / 60 + seconds / 3600
    is_negative = found["degrees"].startswith("-") or letter in ("S", "W")
    return -angle if is_negative else angle


def _packing_by_length(number: str, letter: str) -> str:
    """Return the packing that the count of a number's whole digits implies, or ''."""
    whole_digits, _, _ = number.lstrip("-").replace(",", ".").partition(".")
    packings = _LATITUDE_PACKINGS if letter in "NS" else _LONGITUDE_PACKINGS
    return packings.get(len(whole_digits), "")
