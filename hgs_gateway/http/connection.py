"""What the server tells of the connection that a request came on."""

from collections.abc import Mapping
from ipaddress import IPv6Address, ip_network
from time import monotonic
from typing import Any

from hgs_gateway.model.deadline import Client

# The keys under which our own server adds a request's socket and time of arrival to `environ`.
SOCKET = "hgs_gateway.socket"
ARRIVED = "hgs_gateway.arrived"


def client_of(address: str, environ: Mapping[str, Any]) -> Client:
    """Return a request's client. Its hanging up shows only if the server gives us the socket."""
    connection = environ.get(SOCKET) or environ.get("gunicorn.socket")
    return Client(
        network_of(address),
        has_closed=lambda: connection is not None and _has_closed(connection),
        arrived=environ.get(ARRIVED) or monotonic(),
    )


def network_of(address: str) -> str:
    """Return what counts as one visitor's address. Whoever has one in IPv6 has its whole /64."""
    if ":" not in address:
        return address
    try:
        if ipv4 := IPv6Address(address).ipv4_mapped:
            return str(ipv4)
        without_zone, _, _ = address.partition("%")
        return str(ip_network((without_zone, 64), strict=False))
    except ValueError:
        return address


def _has_closed(connection: Any) -> bool:
    """Tell whether the other side has closed a socket. Only Linux can tell that without reading."""
    import select  # Late, because a CGI request has no socket.

    if not hasattr(select, "POLLRDHUP"):
        return False
    try:
        poll = select.poll()
        poll.register(connection, select.POLLRDHUP)
    except ValueError:  # It is closed on this side.
        return True
    return bool(poll.poll(0))
