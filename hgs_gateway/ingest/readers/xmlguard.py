"""Feed XML to expat, and refuse what would make it expand or crawl."""

from xml.parsers import expat

from hgs_gateway.ingest.readers.expansion import MAX_NAME, LimitError, require_short_name

MAX_TAG = 4 << 20
_CHUNK = 1 << 16


class GuardedParser:
    """An expat parser with limits. The caller sets the handlers that it wants on `parser`."""

    def __init__(self, *, namespaces: bool, encoding: str | None = None) -> None:
        self.parser = expat.ParserCreate(encoding, " " if namespaces else None)
        self.parser.EntityDeclHandler = _refuse_entity
        self.parser.AttlistDeclHandler = self._count_default
        self.parser.StartNamespaceDeclHandler = _require_short_namespace
        self._bytes_fed = 0
        self._bytes_unparsed = 0
        self._length_of_defaults = 0

    @property
    def chunk_size(self) -> int:
        """How much to feed next. It grows, as expat reads an unfinished tag again every time."""
        return max(_CHUNK, min(self._bytes_unparsed, MAX_TAG // 4))

    def feed(self, chunk: bytes) -> None:
        """Parse a chunk, or finish if it is empty.

        Bad XML raises ExpatError, and XML that passes a limit raises LimitError.
        """
        is_final = not chunk
        self.parser.Parse(chunk, is_final)
        self._bytes_fed += len(chunk)
        # Where a C long has 32 bits, expat's index wraps round.
        self._bytes_unparsed = (self._bytes_fed - self.parser.CurrentByteIndex) % (1 << 32)
        if not is_final and self._bytes_unparsed > MAX_TAG:
            raise LimitError(f"one XML tag or comment is over {MAX_TAG >> 20} MB")

    def _count_default(self, tag: str, name: str, kind: str, default: str | None, _: int) -> None:
        """Limit attributes' defaults, which are copied into every element that lacks them."""
        if default is not None:
            self._length_of_defaults += len(name) + len(default)
        if self._length_of_defaults > MAX_NAME:
            raise LimitError(f"its attributes' defaults are over {MAX_NAME:,} characters")


def _require_short_namespace(_prefix: str | None, namespace: str | None) -> None:
    require_short_name(namespace or "")


def _refuse_entity(name: str, *_: object) -> None:
    raise LimitError(f"it declares the entity {name[:40]!r}, and entities are never expanded")
