"""Walk an XML text of any size, holding one wanted element at a time, without namespaces.

No DTD is ever read, and a file that declares entities is refused.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum, auto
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
_FIRST_CHUNK = 1 << 16
_DECLARATION = re.compile(r"""<\?xml[^>]*encoding=["'](?P<encoding>[\w.-]+)""")


class Wanted(Enum):
    """Which element to collect, when a start tag is met."""

    ITSELF = auto()
    PARENT = auto()
    """The element that holds it, from this child on."""


Chooser = Callable[[str, str, str], Wanted | None]
"""Takes an element's namespace, its tag and its parent's tag, and says what is wanted."""


class FoundElement(NamedTuple):
    """A wanted element, with all that is in it."""

    element: Element
    ancestors: list[Element]
    """These go from the root down. They have their attributes, and nothing within them."""


def elements(
    file: InputFile, choose: Chooser, *, namespaces: bool = True
) -> Iterator[FoundElement]:
    """Yield the elements that are wanted. Without `namespaces`, a prefix may be undeclared."""
    finder = _Finder(choose, namespaces=namespaces)
    with _with_declared_encoding(file).text() as text:
        chunk = text.read(_FIRST_CHUNK).lstrip()
        while True:
            try:
                finder.feed(chunk)
            except expat.ExpatError as error:
                raise file.error(f"not well-formed XML ({error})") from None
            except ValueError as error:
                raise file.error(str(error)) from None
            yield from finder.take()
            if not chunk:
                return
            chunk = text.read(finder.guard.chunk_size)


def _with_declared_encoding(file: InputFile) -> InputFile:
    """Take the encoding from the XML declaration, unless the settings or the bytes know better.

    A claim to be Unicode is often wrong, so that is left to be found from the bytes.
    """
    declaration = _DECLARATION.match(file.head())
    if file.encoding or not declaration:
        return file
    encoding = declaration["encoding"]
    if encoding.lower().startswith("utf") or file.unicode_encoding():
        return file
    try:
        "a".encode(encoding)
    except LookupError:  # Python has no such encoding for text.
        return file
    return replace(file, encoding=encoding)


class _Finder:
    """Builds the wanted elements from expat's events, and keeps nothing of the others."""

    def __init__(self, choose: Chooser, *, namespaces: bool) -> None:
        self._choose = choose
        self._separator = " " if namespaces else ":"  # It ends a name's namespace or prefix.
        self.guard = GuardedParser(namespaces=namespaces, encoding="utf-8")
        parser = self.guard.parser
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text
        parser.SkippedEntityHandler = self._html_entity
        self._open: list[Element] = []
        self._found: list[FoundElement] = []
        self._characters_fed = 0
        # A record is a wanted element. There is a builder only while one is being read.
        self._builder: TreeBuilder | None = None
        self._record_depth = 0
        self._record_start = 0
        self._record_elements = 0

    def feed(self, chunk: str) -> None:
        """Parse some more of the text, or finish if the chunk is empty."""
        self._characters_fed += len(chunk)
        if self._characters_fed - self._record_start > MAX_RECORD:
            raise ValueError(f"one record is over {MAX_RECORD >> 20} MB")
        self.guard.feed(chunk.encode())

    def take(self) -> list[FoundElement]:
        """Return the elements that have been finished since the last call."""
        found = self._found
        self._found = []
        return found

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        """Open an element, without its namespaces. It joins a tree only within a record."""
        namespace, _, tag = name.rpartition(self._separator)
        attributes = {key.rpartition(self._separator)[-1]: text for key, text in attributes.items()}
        if len(self._open) >= MAX_DEPTH:
            raise ValueError(f"the XML is nested more than {MAX_DEPTH} deep")
        if not self._builder:
            self._start_record_if_wanted(namespace, tag)
        self._record_elements += 1
        if self._record_elements > MAX_ELEMENTS:
            raise ValueError(f"one record has over {MAX_ELEMENTS:,} elements")
        if self._builder:
            self._open.append(self._builder.start(tag, attributes))
        else:
            self._open.append(Element(tag, attributes))

    def _start_record_if_wanted(self, namespace: str, tag: str) -> None:
        """Ask whether an element begins a record, and if so start to build it or its parent.

        The counts restart either way, so that what lies between records does not add up to a limit.
        """
        self._record_start = self._characters_fed
        self._record_elements = 0
        self._record_depth = len(self._open)
        wanted = self._choose(namespace, tag, self._open[-1].tag if self._open else "")
        if wanted is None:
            return
        self._builder = TreeBuilder()
        if wanted is Wanted.PARENT:
            parent = self._open[-1]
            self._builder.start(parent.tag, parent.attrib)
            self._record_depth -= 1

    def _end(self, _name: str) -> None:
        """Close an element. If it is the record itself, keep that for `take`, and stop building."""
        tag = self._open.pop().tag
        if not self._builder:
            return
        element = self._builder.end(tag)
        if len(self._open) == self._record_depth:
            # A record cannot have more values than it has characters.
            if self._characters_fed - self._record_start > MAX_ROW_VALUES:
                _require_few_values(element)
            self._found.append(FoundElement(element, list(self._open)))
            self._builder = None

    def _text(self, text: str) -> None:
        if self._builder:
            self._builder.data(text)

    def _html_entity(self, name: str, _is_parameter: bool) -> None:  # noqa: FBT001 (expat calls it)
        """Take an entity from a DTD that was not read, such as ``&nbsp;``, as HTML has it."""
        self._text(html5.get(f"{name};", ""))


def _require_few_values(record: Element) -> None:
    """Limit a record's words and coordinates, which take many times the room once split up."""
    require_small_row(0, sum(count_values(text.encode()) for text in record.itertext()))
