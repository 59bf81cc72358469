"""Read the HTML in a placemark's description, which a viewer shows in a balloon.

Many programs put a feature's attributes there, in a table or a list.
"""

import re
from html.parser import HTMLParser
from typing import NamedTuple

_BLOCK_TAGS = ("tr", "table", "li", "br", "p", "div", "h1", "h2", "h3", "h4")
_LABELLED_LINE = re.compile(r"(?P<label>[^\W\d][^:\n]{0,40}): +(?P<value>.+)")
_NULL = "<Null>"  # As ArcGIS writes it.


class Balloon(NamedTuple):
    """A description as plain text, and the attributes that were found in it."""

    text: str
    attributes: dict[str, str]


def read_balloon(html: str) -> Balloon:
    """Take attributes from the rows of two-column tables, and from lines like ``Label: value``."""
    attributes = {}
    lines = []
    for line in _as_plain_text(html).split("\n"):
        before_cells, *cells = (" ".join(text.split()) for text in line.split("\t"))
        if not before_cells and len(cells) == 2 and cells[0]:
            label, value = cells
            attributes[label.rstrip(": ")] = "" if value == _NULL else value
        elif before_cells or any(cells):
            lines.append(" ".join(text for text in (before_cells, *cells) if text))
    labelled = [match for match in map(_LABELLED_LINE.fullmatch, lines) if match]
    if len(labelled) > 1:  # One line may be only a sentence with a colon.
        for match in labelled:
            attributes[match["label"].strip()] = match["value"]
    return Balloon("\n".join(lines), attributes)


def _as_plain_text(html: str) -> str:
    parser = _TextCollector(has_markup="</" in html)
    parser.feed(html.replace("<![", "&lt;!["))  # The parser fails at a section it does not know.
    parser.close()
    return "".join(parser.pieces)


class _TextCollector(HTMLParser):
    """Collects HTML's text, with a tab before each cell and a line break around each block."""

    def __init__(self, *, has_markup: bool) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._has_markup = has_markup  # If it has none, its own line breaks are kept.
        self._is_in_code = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self._is_in_code = tag in ("script", "style")
        if tag in ("td", "th"):
            self.pieces.append("\t")
        elif tag in _BLOCK_TAGS:
            self.pieces.append("\n")

    def handle_endtag(self, tag: str) -> None:
        self._is_in_code = False
        if tag in _BLOCK_TAGS:
            self.pieces.append("\n")

    def handle_data(self, data: str) -> None:
        if not self._is_in_code:
            self.pieces.append(re.sub(r"\s", " ", data) if self._has_markup else data)
