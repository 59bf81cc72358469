"""Read what sites send, however sloppy it is, within bounds."""

import codecs
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import chain
from urllib.parse import urljoin

from hgs_gateway.client.failures import NOT_HGS, JsonError, ReplyError, XmlError, http_failure
from hgs_gateway.formats.hgs_values import read_moment, read_number
from hgs_gateway.formats.rfc822 import one_line, read_blocks
from hgs_gateway.http.messages import decode
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.http.transport import Response
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Footprint, split_box
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.time import ONGOING, SINCE_EVER, Period
from hgs_gateway.model.values.timetext import read_time
from hgs_gateway.model.values.uris import absolute_uri

MAX_BLOCK_BYTES = 4 << 20
MAX_DOCUMENT_BYTES = 8 << 20
_A_TIME = re.compile(
    r"(?:[a-z]{3},\s*)?\d\d?\s+[a-z]{3}\s+\d{4}(?:\s+[\d:]+\s+(?:[a-z]{1,3}|[-+]\d{4}))?|[jr]\s+\S+|\S+",
    re.IGNORECASE,
)


class Fields(dict[str, list[str]]):
    """A block's values, by name in lower case, with no control codes in them."""

    def first(self, name: str) -> str:
        return self.get(name, [""])[0]

    def addresses(self, name: str) -> list[str]:
        """An address may have been folded over lines, or have another field's name before it."""
        texts = (re.sub(r"^\w+URI: ", "", text) for text in self.get(name, ()))
        return [re.sub(r"\s", "", text) if "://" in text else text for text in texts if text]


def blocks_of(response: Response, most_bytes: int) -> Generator[Fields, None, None]:
    """Raises SiteError for a reply that is not HGS, or that reports a failure."""
    lines = _lines(response, most_bytes)
    first = next((line for line in lines if line.strip()), "")
    is_json = first.lstrip().startswith("{")
    failure = JsonError if is_json else ReplyError
    is_html = "html" in response.content_type.lower() or first.lstrip().startswith("<")
    blocks = (fields_of(block) for block in read_blocks(chain([first], lines)))
    header = Fields() if is_html or is_json else next(blocks, Fields())
    is_hgs = bool(header.keys() & {"version", "applied", "uri", "name", "error"})
    is_xml = is_html and "xml" in response.content_type and "html" not in response.content_type
    if (is_xml and response.status in (200, 400, 500)) or (
        response.status in (405, 501) and not is_hgs
    ):
        raise XmlError(Status.ERROR, NOT_HGS, response.status)
    # A 404 is how HGS says that nothing matches.
    if response.status != 200 and not (
        response.status == 404 and (is_hgs or not first) and "error" not in header
    ):
        message, notice = header.first("error"), header.first("x-notice")
        raise http_failure(response.status, message, notice, is_json=is_json)
    if is_html:
        raise SiteError(Status.HTML, f"open {response.url} in a browser")
    if not is_hgs and (first or response.status == 200):
        raise failure(Status.ERROR, NOT_HGS, response.status)
    response.allow_more_time()
    for block in chain([header], blocks):
        if "error" in block and "uri" not in block:
            raise SiteError(Status.ERROR, block.first("error")[:300])
        yield block


def fields_of(block: list[tuple[str, str]]) -> Fields:
    fields = Fields()
    for name, value in block:
        fields.setdefault(name.lower(), []).append(one_line(value))
    return fields


def _lines(response: Response, most_bytes: int) -> Iterator[str]:
    charset = re.search(r'charset="?([\w-]+)', response.content_type, re.IGNORECASE)
    total = in_block = 0
    rest = b""
    for chunk in chain(response.chunks, [b"\n"]):
        total, in_block = total + len(chunk), in_block + len(chunk)
        if total > most_bytes or in_block > MAX_BLOCK_BYTES:
            raise SiteError(Status.ERROR, "the reply is too large")
        *lines, rest = (rest + chunk).split(b"\n")
        if total == len(chunk) and chunk.startswith(b"{"):  # All of it may be one long line.
            yield "{"
        for line in lines:
            in_block = in_block if line.strip() else 0
            yield _decoded(line.removeprefix(codecs.BOM_UTF8), charset[1] if charset else "")


def _decoded(line: bytes, charset: str) -> str:
    if (
        charset
        and not line.isascii()
        and charset.lower().startswith(("iso", "win", "lat", "koi", "cp"))
    ):
        with suppress(LookupError, ValueError):
            return line.decode(charset)
    return decode(line)


def record_of(fields: Fields, now: int, found_at: str) -> Record | None:
    """None if it has no address. A place or a time that cannot be read is left out."""
    uri = next(iter(fields.addresses("uri")), "")
    if not uri:
        return None
    with suppress(ValueError):
        uri = urljoin(found_at, uri) if ":" not in uri else uri
    texts = fields.get("coverage", []) + fields.get("othercoverage", [])
    boxes = [box for text in texts for box in _boxes(text)]
    periods = sorted(_exact_periods(fields.first("x-dates")) or _periods(fields, now))
    return Record(
        id=uri,
        uri=absolute_uri(uri) or uri,
        title=fields.first("name"),
        description=fields.first("description"),
        footprint=Footprint(boxes) if boxes else None,
        period=Period(periods[0].start, max(period.end for period in periods)) if periods else None,
        periods=tuple(periods) if periods[1:] else (),
    )


def _boxes(text: str) -> list[Box]:
    words = text.split()
    if len(words) not in (2, 4):
        return []
    sides = zip(words * (4 // len(words)), (-90, -180, 90, 180), strict=True)
    try:
        south, west, north, east = (
            float(far if word == "*" else read_number(word)) for word, far in sides
        )
    except ValueError:
        return []
    if max(abs(south), abs(north)) > 90 or max(abs(west), abs(east)) > 360:
        return []
    return split_box(west, min(south, north), east, max(south, north))


def _periods(fields: Fields, now: int) -> Iterator[Period]:
    for text in fields.get("period", []) + fields.get("otherperiod", []):
        words = _A_TIME.findall(text[:200])
        if len(words) in (1, 2):
            with suppress(ValueError):
                start = SINCE_EVER if words[0] == "*" else read_moment(words[0], now).span.start
                end = ONGOING if words[-1] == "*" else read_moment(words[-1], now).span.end
                yield Period(min(start, end), max(start, end))


def _exact_periods(text: str) -> list[Period]:
    """Our own ``X-Dates``, which is not rounded as ``Period`` is."""
    periods = []
    for interval in text.split():
        ends = interval.split("/")
        try:
            first, last = (
                Period(SINCE_EVER, ONGOING) if e == ".." else read_time(e)
                for e in (ends[0], ends[-1])
            )
        except (ValueError, OverflowError):
            return []
        if not (first and last and first.start <= last.end):
            return []
        periods.append(Period(first.start, last.end))
    return periods
