"""Feed XML to expat, and refuse what would make it expand or crawl."""

from xml.parsers import expat

from hgs_gateway.ingest.readers.expansion import MAX_NAME, LimitError, require_short_name

MAX_TAG = 4 << 20
_CHUNK = 1 << 16


class GuardedParser:
    """The caller sets the handlers that it wants on `parser`."""

    def __init__(self, *, namespaces: bool, encoding: str | None = None) -> None:
        self.parser = expat.ParserCreate(encoding, " " if namespaces else None)
        self.parser.EntityDeclHandler = _refuse_entity
        self.parser.AttlistDeclHandler = self._count_default
        self.parser.StartNamespaceDeclHandler = lambda _, space: require_short_name(space or "")
        self._fed = self._unparsed = self._defaults = 0

    @property
    def chunk_size(self) -> int:
        """How much to feed next. Expat reads an unfinished tag again with every chunk."""
        return max(_CHUNK, min(self._unparsed, MAX_TAG // 4))

    def feed(self, chunk: bytes) -> None:
        """Parse a chunk, or finish if it is empty. Raises ExpatError and LimitError."""
        self.parser.Parse(chunk, not chunk)
        self._fed += len(chunk)
        # Where a C long has 32 bits, expat's index wraps round.
        self._unparsed = (self._fed - self.parser.CurrentByteIndex) % (1 << 32)
        if chunk and self._unparsed > MAX_TAG:
            raise LimitError(f"one XML tag or comment is over {MAX_TAG >> 20} MB")

    def _count_default(self, tag: str, name: str, kind: str, default: str | None, _: int) -> None:
        """An attribute's default is copied into every element that lacks the attribute."""
        if default is not None:
            self._defaults += len(name) + len(default)
        if self._defaults > MAX_NAME:
            raise LimitError(f"its attributes' defaults are over {MAX_NAME:,} characters")


def _refuse_entity(name: str, *_: object) -> None:
    raise LimitError(f"it declares the entity {name[:40]!r}, and entities are never expanded")
