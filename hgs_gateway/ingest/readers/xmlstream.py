"""Walk an XML text of any size, holding one wanted element at a time, without namespaces.

No DTD is ever read, and a file that declares entities is refused.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from html.entities import html5
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from hgs_gateway.ingest.readers.expansion import MAX_ROW_VALUES, require_small_row
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.packing import count_values
from hgs_gateway.ingest.readers.xmlguard import GuardedParser

MAX_DEPTH = 200
MAX_RECORD = 64 << 20
MAX_ELEMENTS = 1_000_000
ITSELF, PARENT = "itself", "parent"

Wanted = Callable[[str, str, str], str]
"""Given a namespace, a tag and its parent's tag, which of the two elements is wanted, or ''."""


class Found(NamedTuple):
    element: Element
    ancestors: list[Element]
    """From the root down. They have their attributes, and nothing within them."""


def elements(reading: InputFile, wanted: Wanted, *, namespaces: bool = True) -> Iterator[Found]:
    """Without `namespaces`, a prefix need not have been declared."""
    finder = _Finder(wanted, namespaces=namespaces)
    with _declared(reading).text() as text:
        chunk = text.read(1 << 16).lstrip()
        while True:
            try:
                finder.feed(chunk)
            except expat.ExpatError as error:
                raise reading.error(f"not well-formed XML ({error})") from None
            except ValueError as error:
                raise reading.error(str(error)) from None
            yield from finder.take()
            if not chunk:
                return
            chunk = text.read(finder.guard.chunk_size)


def _declared(reading: InputFile) -> InputFile:
    """A claim to be Unicode is often wrong, and is left to be found from the bytes."""
    found = re.match(r"""<\?xml[^>]*encoding=["']([\w.-]+)""", reading.head())
    if (
        reading.encoding
        or not found
        or found[1].lower().startswith("utf")
        or reading.unicode_encoding()
    ):
        return reading
    try:
        "a".encode(found[1])
    except LookupError:
        return reading
    return replace(reading, encoding=found[1])


class _Finder:
    def __init__(self, wanted: Wanted, *, namespaces: bool) -> None:
        self._wanted, self._mark = wanted, " " if namespaces else ":"
        self.guard = GuardedParser(namespaces=namespaces, encoding="utf-8")
        parser = self.guard.parser
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        parser.SkippedEntityHandler = lambda name, _: self._text(html5.get(f"{name};", ""))
        self._open: list[Element] = []
        self._builder: TreeBuilder | None = None
        self._depth = self._started = self._fed = self._count = 0
        self._found: list[Found] = []

    def feed(self, chunk: str) -> None:
        self._fed += len(chunk)
        if self._fed - self._started > MAX_RECORD:
            raise ValueError(f"one record is over {MAX_RECORD >> 20} MB")
        self.guard.feed(chunk.encode())

    def take(self) -> list[Found]:
        found, self._found = self._found, []
        return found

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        space, _, tag = name.rpartition(self._mark)
        attributes = {key.rpartition(self._mark)[2]: value for key, value in attributes.items()}
        if len(self._open) >= MAX_DEPTH:
            raise ValueError(f"the XML is nested more than {MAX_DEPTH} deep")
        if not self._builder:
            self._started, self._count, self._depth = self._fed, 0, len(self._open)
            if wanted := self._wanted(space, tag, self._open[-1].tag if self._open else ""):
                self._builder = TreeBuilder()
                if wanted == PARENT:
                    self._builder.start(self._open[-1].tag, self._open[-1].attrib)
                    self._depth -= 1
        self._count += 1
        if self._count > MAX_ELEMENTS:
            raise ValueError(f"one record has over {MAX_ELEMENTS:,} elements")
        self._open.append((self._builder.start if self._builder else Element)(tag, attributes))

    def _end(self, _: str) -> None:
        tag = self._open.pop().tag
        if self._builder:
            element = self._builder.end(tag)
            if len(self._open) == self._depth:
                if self._fed - self._started > MAX_ROW_VALUES:
                    _require_few_values(element)
                self._found.append(Found(element, [*self._open]))
                self._builder = None

    def _text(self, text: str) -> None:
        if self._builder:
            self._builder.data(text)


def _require_few_values(record: Element) -> None:
    """Readers split texts into words and coordinates, which take many times the room."""
    require_small_row(0, sum(count_values(text.encode()) for text in record.itertext()))
