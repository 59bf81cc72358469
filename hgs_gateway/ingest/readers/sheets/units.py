"""Recognise units of measure, in the languages of the vocabulary."""

import re

from hgs_gateway.model.values.text import bare

# A symbol, perhaps with a power: "km", "hPa" or "m^2".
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
_UNIT_FORMS = (
    r"[(\[（【<].*[)\]）】>]",  # Anything in brackets.
    r"[°º℃%‰].*",
    rf"{_SYMBOL}(?:[ /.*·]+{_SYMBOL})*",  # Such as "mg/l".
    rf"(?:{'|'.join(_UNIT_WORDS)})\b.*",
    r"([yajtdgmhгдмч])\1[yajtdgmhsгдмчс]*(?:[-/.: ].*)?",  # Such as "dd/mm/yyyy".
    r"(?:十进制|十進)?度.?.?|[千厘毫]?米|公里|(?:キロ)?メートル|百分比|パーセント|[年月日时時分秒/-]+",
)
_UNIT = re.compile("|".join(_UNIT_FORMS))
_MAX_LENGTH = 40


def is_unit(text: str) -> bool:
    """Tell whether a text is a unit, a type or a format, as a row below a header may have."""
    return len(text) <= _MAX_LENGTH and bool(_UNIT.fullmatch(bare(text)))
