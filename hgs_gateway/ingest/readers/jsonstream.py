"""Walk a JSON text of any size, holding one value at a time.

ijson would refuse the NaN and the raw tabs that real files have, and cannot limit a value's size.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, TextIO

import orjson

MAX_VALUE = 256 << 20
_CHUNK = 1 << 18
_EDGE = 20  # A token that is this near to the end of the buffer may go on in the next chunk.
_SPACE = re.compile(r"[ \t\r\n\x1e\ufeff]*")  # With the marks that JSON sequences and Windows add.
_DECODER = json.JSONDecoder(strict=False)
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_LONG_NUMBER = b"0" * 19
_THIRD_OF_A_LONG_NUMBER = b"0" * 6


def _has_long_number(line: bytes) -> bool:
    """Tell whether a line has 19 digits in a row, since orjson would round such an integer.

    A look at every third byte nearly always rules one out.
    """
    if _THIRD_OF_A_LONG_NUMBER not in line[::3].translate(_DIGITS_AS_ZEROS):
        return False
    return _LONG_NUMBER in line.translate(_DIGITS_AS_ZEROS)


class JsonStream:
    """A position in a JSON text. Where it is not JSON, a ValueError names the line."""

    def __init__(self, stream: TextIO, lines_before: int = 0) -> None:
        self._stream = stream
        self._buffer = ""
        self._position = 0
        # These count what came before the start of the buffer.
        self._lines_before = lines_before
        self._characters_before = 0
        self.line = b""
        """The last value's text, if `whole_line` gave it."""

    @property
    def offset(self) -> int:
        """How many characters have been passed."""
        return self._characters_before + self._position

    @property
    def lines(self) -> int:
        """How many lines have been passed."""
        return self._lines_before + self._buffer.count("\n", 0, self._position)

    def peek(self) -> str:
        """Pass any spaces, and return the next character without taking it, or '' at the end."""
        while True:
            spaces = _SPACE.match(self._buffer, self._position)
            self._position = spaces.end()  # type: ignore[union-attr]  # It always matches.
            if self._position < len(self._buffer) or not self._read_more():
                return self._buffer[self._position : self._position + 1]

    def value(self) -> Any:
        """Take the whole of the next value."""
        self.peek()
        self.line = b""
        while True:
            try:
                value, end = _DECODER.raw_decode(self._buffer, self._position)
            except RecursionError:
                raise self._error("nested too deeply", self._position) from None
            except json.JSONDecodeError as error:
                is_cut_short = error.pos > len(self._buffer) - _EDGE or "Unterminated" in error.msg
                if is_cut_short and self._read_more():
                    continue
                raise self._error(error.msg.removesuffix(" at"), error.pos) from None
            if end < len(self._buffer) - _EDGE or not self._read_more():  # A number may go on.
                self._position = end
                return value

    def whole_line(self) -> dict[str, Any] | None:
        """Take the object that fills the rest of this line. This is quicker than `value`.

        Return None, and take nothing, if the line is anything else or is a feature collection.
        """
        end = self._buffer.find("\n", self._position)
        while end < 0:
            if len(self._buffer) - self._position > _CHUNK or not self._read_more():
                return None
            end = self._buffer.find("\n", self._position)
        if self._buffer[end - 1] not in "}\r":
            return None
        line = self._buffer[self._position : end].encode(errors="surrogatepass")
        if _has_long_number(line):
            return None
        try:
            members: dict[str, Any] = orjson.loads(line)
        except ValueError:
            return None
        if "features" in members:
            return None
        self._position = end
        self.line = line
        return members

    def array_values(self) -> Iterator[Any]:
        """Yield the values of the array that starts here."""
        for _ in self._members("[", "]"):
            yield self.value()

    def object_keys(self) -> Iterator[str]:
        """Yield the keys of the object that starts here. The caller must take each one's value."""
        for _ in self._members("{", "}"):
            if self.peek() != '"':
                raise self._error("Expecting a name in double quotes", self._position)
            key = self.value()
            self._take(":")
            yield key

    def _members(self, opening: str, closing: str) -> Iterator[None]:
        """Take the brackets and commas of an array or object, and pause at each member."""
        self._take(opening)
        while self.peek() != closing:
            yield
            if self.peek() != closing:
                self._take(",")
        self._take(closing)

    def _take(self, mark: str) -> None:
        found = self.peek()
        if found != mark:
            raise self._error(f"Expecting {mark!r}" if found else "cut short", self._position)
        self._position += 1

    def _read_more(self) -> bool:
        """Drop what has been passed and extend the buffer. Return False at the end of the text."""
        pending = len(self._buffer) - self._position
        if pending > MAX_VALUE:
            raise self._error(f"one value is over {MAX_VALUE >> 20} MB", self._position)
        # The buffer doubles, so that a large value is not parsed again for each chunk.
        more = self._stream.read(max(_CHUNK, min(pending, MAX_VALUE - pending)))
        if not more:
            return False
        self._characters_before += self._position
        self._lines_before += self._buffer.count("\n", 0, self._position)
        self._buffer = self._buffer[self._position :] + more
        self._position = 0
        return True

    def _error(self, message: str, position: int) -> ValueError:
        line = self._lines_before + self._buffer.count("\n", 0, position) + 1
        if self._buffer.startswith("<<<<<<<", position):
            message = "it holds the marks of a merge conflict"
        return ValueError(f"line {line}: not valid JSON ({message})")
