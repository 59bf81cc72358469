"""The regular expressions with which SQL narrows a search for text."""

import re
import sys
import unicodedata

from hypothesis import given
from hypothesis import strategies as st

from hgs_gateway.model.values.text import fold
from hgs_gateway.sources.sql.translation.patterns import pattern_for, pattern_ignoring_accents

AWKWARD = "sSßẞſtﬅfﬁﬃiIİıkK\u212aeéÉ\u0301\u0307\u0323ệσςΣᾳᾴ\u0345ιΐ한\u1112\u1161\u11abがक़ŉǰ^]\\-\n\0"


def finds(text, stored):
    return re.search(pattern_for(text), stored, re.DOTALL)


@given(st.text(AWKWARD, min_size=1, max_size=8) | st.text(min_size=1), st.data())
def test_a_pattern_finds_all_that_the_model_does(stored, data):
    folded = fold(stored)
    start = data.draw(st.integers(0, len(folded) - 1))
    text = folded[start : data.draw(st.integers(start + 1, len(folded)))]
    for form in stored, *(unicodedata.normalize(name, stored) for name in ("NFC", "NFD")):
        assert finds(text, form) or fold(text) not in fold(form)


def test_every_character_is_found_by_its_folded_form():
    changed = [c for c in map(chr, range(sys.maxunicode + 1)) if fold(c) != c]
    assert [c for c in changed if not finds(fold(c), c)] == []


def test_a_subscript_iota_is_found_past_the_accents_that_follow_it():
    for stored in "\u1fb3\u0307x", "\u03b1\u0345\u0307x", "\u1fb3\u093cx":
        assert finds(fold(stored), stored)
        assert finds("\u03b9x", stored)


def test_a_pattern_may_ignore_accents():
    pattern = pattern_ignoring_accents("eglise")
    stored = ["ÉGLISE", "e\u0301glise", "Eglise", "eglie"]
    assert [text for text in stored if re.search(pattern, text)] == stored[:-1]


def test_a_pattern_narrows():
    assert not any(finds(text, "Forest of Reefs") for text in ("wetland", "f.rest", "é", "東"))
