import re

from hypothesis import given
from hypothesis import strategies as st

from hgs_gateway.formats.rfc822 import read_blocks, write_blocks

NAMES = st.from_regex(r"[A-Za-z][A-Za-z0-9-]{0,9}", fullmatch=True)
ANY_TEXT = st.text() | st.text("\r\n\x0b\x0c\x1c\x85\u2028 \t:/URI")


def blocks_of(values):
    return st.lists(st.lists(st.tuples(NAMES, values), min_size=1, max_size=4), max_size=4)


@given(blocks_of(st.text().filter(str.isprintable).map(str.strip)))
def test_what_is_written_reads_back(blocks):
    assert list(read_blocks(write_blocks(blocks).split("\n"))) == blocks


@given(blocks_of(ANY_TEXT))
def test_no_value_can_start_a_field_or_a_block(blocks):
    read = list(read_blocks(write_blocks(blocks).splitlines()))
    assert [[name for name, _ in block] for block in read] == [[n for n, _ in b] for b in blocks]
    assert list(read_blocks(write_blocks(read).splitlines())) == read


@given(st.text() | st.text("A:\n \t\r/") | st.lists(ANY_TEXT | st.just("\n Name: ")).map("".join))
def test_any_text_reads_as_blocks(text):
    """Each paragraph that has a field is one block, which holds all of it from that field on."""
    lines = ["First: 1", *text.split("\n"), "", "Last: 2"]
    wanted = []
    for paragraph in "\n".join(line.strip() for line in lines).split("\n\n"):
        if first_field := re.search(r"(?m)^[A-Za-z][A-Za-z0-9_-]*[ \t]*:(?!//)", paragraph):
            wanted.append("".join(paragraph[first_field.start() :].split()))
    blocks = list(read_blocks(lines))
    assert [without_spaces(block) for block in blocks] == wanted
    assert blocks[-1] == [("Last", "2")]


def without_spaces(block):
    return "".join(name + ":" + "".join(value.split()) for name, value in block)


def test_sloppy_text_is_read():
    text = " Name: one\r\n  two\r\nthree, as at\r\nhttp://example.org/\r\n \t\r\nId:5\r\n"
    assert list(read_blocks(text.split("\n"))) == [
        [("Name", "one two three, as at http://example.org/")],
        [("Id", "5")],
    ]
