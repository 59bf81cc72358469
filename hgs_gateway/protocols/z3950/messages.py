"""Messages to and from bytes. Each is measured as it arrives, before the BER library sees it."""

from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

import asn1tools

Fields = dict[str, Any]
Message = tuple[str, Fields]
"""A message's kind, such as "search", and its fields. The library gives every CHOICE so."""

MAX_BYTES = 64 << 10
MAX_DEPTH = 64

# In BER an element is a tag, a length and the content. These are the bits of a tag's first byte.
_CLASS = 0b1100_0000
_CONTEXT_SPECIFIC = 0b1000_0000
_CONSTRUCTED = 0b0010_0000  # The content is more elements.
_NUMBER = 0b0001_1111  # If all are set, the number is in the bytes that follow.
_MORE_FOLLOWS = 0b1000_0000  # In each of those bytes but the last.
_MAX_TAG_BYTES = 5
_END_TAG = b"\0"
# A length's first byte is the length itself, or this plus the count of the bytes that hold it.
_LONG_FORM = 0x80
_LENGTH_BYTES = 3


@cache
def specification() -> Any:
    """Return the library's codec for the messages in ``messages.asn``."""
    return asn1tools.compile_string(files(__package__).joinpath("messages.asn").read_text(), "ber")


def encode(message: Message) -> bytes:
    """Return the bytes of a reply."""
    return bytes(specification().encode("Response", message))


def read_message(read: Callable[[int], bytes]) -> Message:
    """Read one request, or raise ValueError with the cause. `read` gives exactly so many bytes."""
    data = _Framer(read).element(depth=0)
    try:
        message: Message = specification().decode("Request", data)
    except (asn1tools.Error, LookupError, TypeError, ValueError):
        raise ValueError(
            "the message is not a valid Init, Search, Present, Sort or Close"
        ) from None
    return message


class _Framer:
    """Reads the bytes of exactly one message, within the limits on its size and its depth.

    A message need not state its length, so only its structure tells where it ends.
    """

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read
        self._taken = 0

    def element(self, depth: int) -> bytes:
        """Read an element, and return it with every length in it stated.

        The mark that ends an element of unstated length is returned as b''.
        """
        if depth > MAX_DEPTH:
            raise ValueError(f"a message may be nested up to {MAX_DEPTH} deep")
        tag = self._tag(is_outermost=depth == 0)
        length = self._length()
        if tag[0] & _CONSTRUCTED:
            content = b"".join(self._inner_elements(length, depth + 1))
        else:  # Its length must be stated, so the byte that says otherwise is taken as a length.
            content = self._take(_LONG_FORM if length is None else length)
        if tag == _END_TAG:
            return b""
        stated_length = bytes([_LONG_FORM + _LENGTH_BYTES]) + len(content).to_bytes(_LENGTH_BYTES)
        return tag + stated_length + content

    def _tag(self, *, is_outermost: bool) -> bytes:
        """Read a tag. The outermost shows at once if the client speaks another protocol."""
        tag = self._take(1)
        (first,) = tag
        is_message = first & _CLASS == _CONTEXT_SPECIFIC and first & _CONSTRUCTED
        if is_outermost and not is_message:
            raise ValueError("this port speaks Z39.50")
        if first & _NUMBER == _NUMBER:
            tag += self._take(1)
            while tag[-1] & _MORE_FOLLOWS and len(tag) < _MAX_TAG_BYTES:
                tag += self._take(1)
        return tag

    def _length(self) -> int | None:
        """Read the length of an element's content, which is None if it is not stated."""
        (first,) = self._take(1)
        if first == _LONG_FORM:
            return None
        length = first if first < _LONG_FORM else int.from_bytes(self._take(first - _LONG_FORM))
        self._require_room(length)  # There is no need to wait for too much to arrive.
        return length

    def _inner_elements(self, length: int | None, depth: int) -> list[bytes]:
        """Read the elements in `length` bytes, or with None, those up to the end mark."""
        elements = []
        if length is None:
            while element := self.element(depth):
                elements.append(element)
        else:
            end = self._taken + length
            while self._taken < end:
                elements.append(self.element(depth))
        return elements

    def _take(self, count: int) -> bytes:
        self._require_room(count)
        self._taken += count
        return self._read(count)

    def _require_room(self, count: int) -> None:
        if self._taken + count > MAX_BYTES:
            raise ValueError(f"a message may have up to {MAX_BYTES} bytes")
