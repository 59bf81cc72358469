"""Detection's notices, and the sentences that indexes store for them."""

import pytest

from hgs_gateway.ingest.detect.notices import DetectionCode, note, warning
from hgs_gateway.ingest.detect.profile import profile_rows
from hgs_gateway.ingest.detect.remarks import in_words, of_one_table
from hgs_gateway.ingest.detect.times import find_time
from hgs_gateway.ingest.rows import Row


def test_detection_gives_a_code_and_arguments():
    rows = [{"processed": f"2020-01-0{day}", "published": f"2021-01-0{9 - day}"} for day in (1, 2, 3)]
    profile = profile_rows(Row(cells, "") for cells in rows)
    _, notices = find_time([profile.column(name) for name in profile.names], profile, {})
    assert notices == [
        warning(DetectionCode.TIME_IS_CLERICAL, time=["processed"]),
        warning(DetectionCode.TIME_HAS_RIVALS, time=["processed"], others=["published"]),
    ]


@pytest.mark.parametrize(
    ("notice", "sentence"),
    [
        (
            note(DetectionCode.TIMES_PASSED_OVER, time=["from", "to"], others=list("aabcdefgh")),
            "note: the time is 'from' to 'to', and not 'a', 'b', 'c', 'd', 'e', 'f' and 2 more. "
            "To change that, set fields.time, or fields.start and fields.end.",
        ),
        (
            warning(DetectionCode.ROLE_HAS_RIVALS, role="id", column="{role}", others=["b"]),
            "doubt: the id is '{role}', but could be 'b'. To decide, set fields.id.",
        ),
    ],
)
def test_a_notice_in_words(notice, sentence):
    assert in_words(notice) == sentence


@pytest.mark.parametrize("code", DetectionCode)
def test_every_sentence_can_be_reworded_for_one_of_several_tables(code):
    names = ["role", "column", "others", "place", "time", "hemisphere", "axis", "setting", "packing"]
    sentence = in_words(warning(code, **dict.fromkeys(names, "x")))
    wanted = sentence.replace("doubt: ", "doubt: in a.csv, ")
    wanted = wanted.replace(". To decide,", ". In a catalogue of its own, to decide,")
    assert of_one_table("a.csv", sentence) == wanted
