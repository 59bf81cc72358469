import pytest

from hgs_gateway.model.fields import Field, FieldType
from hgs_gateway.model.record import Core, Record
from hgs_gateway.model.search.conditions import And, Contains, Like, Not, Or, Range, compare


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


NUMBER = FieldType.NUMBER
FIELDS = {
    "cloud": "12,5",
    "n": 3.0,
    "bands": [3, 4],
    "seen": "1970-01-01T01:00+01:00",
    "long": "a" * 5000,
}
RECORD = Record("r[1]", title="Reef", keywords=("coral", "sea"), fields=FIELDS)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        (Contains((Core.KEYWORDS,), "l, s"), False),
        (compare(Field(Core.KEYWORDS), "=", "sea"), True),
        (compare(Field(Core.TITLE), "=", "reef"), False),
        (compare(Field("n"), "=", "3"), True),
        (compare(Field("cloud", NUMBER), "<=", 12.5), True),
        (compare(Field("cloud", NUMBER), "<", 12.5), False),
        (compare(Field("cloud"), "<", "2"), True),
        (compare(Field("seen", FieldType.INSTANT), ">", 0), False),
        (compare(Field("seen", FieldType.INSTANT), ">=", 0), True),
        (compare(Field("bands", NUMBER, is_list=True), "=", 4), True),
        (compare(Field("bands", NUMBER), "=", 4), False),
        (compare(Field("absent", default=("x",)), "=", "x"), True),
        (Range(Field(Core.TITLE, NUMBER)), False),
        (Like(Field(Core.TITLE), "r_e%"), True),
        (Like(Field(Core.TITLE), "r_e%", ignores_case=False), False),
        (Like(Field(Core.TITLE), "r_e"), False),
        (Like(Field(Core.TITLE), r"r\_ef"), False),
        (Like(Field(Core.TITLE), "%e%e%"), True),
        (Like(Field(Core.TITLE), "%e%e%e%"), False),
        (Like(Field(Core.ID), "r[1]"), True),
        (Like(Field("long"), "%a" * 200 + "%b"), False),
        (Not(Range(Field("absent"))), True),
        (And((Range(Field("n")), Or())), False),
        (Or((Range(Field("absent")), And())), True),
    ],
)
def test_conditions(condition, holds):
    assert condition.matches(RECORD) is holds
