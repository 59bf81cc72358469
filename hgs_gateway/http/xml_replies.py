"""An XML document as a reply."""

from hgs_gateway.errors import RequestError
from hgs_gateway.formats import xmltext
from hgs_gateway.formats.xmltext import Element
from hgs_gateway.http.messages import Reply, whole_reply


def xml_reply(element: Element, records: int = 0) -> Reply:
    """Return a 200 with the whole document that an element is in."""
    headers = {"Content-Type": xmltext.MEDIA_TYPE}
    return whole_reply(200, headers, xmltext.serialised(element), records)


def xml_failure(element: Element, error: RequestError, when_bad: int) -> Reply:
    """Return the reply for an error that the element's document describes.

    A bad request gets `when_bad`, the protocol's own status. An error about HTTP itself, such as
    a 401 or a 503, keeps its status.
    """
    reply = xml_reply(element)
    reply.status = when_bad if error.status == 400 else error.status
    reply.headers |= error.headers
    return reply
