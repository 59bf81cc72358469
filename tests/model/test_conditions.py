import pytest

from hgs_gateway.model.conditions import And, Contains, Equals, Not, Or, Range, Wildcard
from hgs_gateway.model.record import Core, Record


@pytest.mark.parametrize(
    ("stored", "asked", "found"),
    [
        ("ÉGLISE", "e\u0301glise", True),
        ("E\u0301glise", "égl", True),
        ("église", "eglise", False),
        ("café", "cafe", False),
        ("Straße", "STRASSE", True),
        ("ΟΔΟΣ", "οδος", True),
        ("ΟΔΟΣΤΡΩΜΑ", "ΟΔΟΣ", True),
        ("İSTANBUL", "istanbul", True),
        ("Iğdır", "IĞDIR", True),
        ("S2XL1C", "s2_l1c", False),
        ("a\0b", "\0", True),
    ],
)
def test_text_ignores_case_and_composition_only(stored, asked, found):
    assert Contains((Core.TITLE,), asked).matches(Record("1", title=stored)) is found


RECORD = Record("r[1]", title="Reef", keywords=("coral", "sea"), fields={"cloud": "12,5", "n": 3.0})


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        (Contains((Core.KEYWORDS,), "l, s"), False),
        (Equals(Core.KEYWORDS, ("sea",)), True),
        (Equals(Core.TITLE, ("reef",)), False),
        (Equals("n", ("3",)), True),
        (Range("cloud", 12.5, 12.5), True),
        (Range("cloud", high=12), False),
        (Range(Core.TITLE), False),
        (Wildcard(Core.TITLE, "r?e*"), True),
        (Wildcard(Core.TITLE, "r?e"), False),
        (Wildcard(Core.ID, "r[1]"), True),
        (Not(Range("absent")), True),
        (And((Range("n"), Or())), False),
        (Or((Range("absent"), And())), True),
    ],
)
def test_conditions(condition, holds):
    assert condition.matches(RECORD) is holds
