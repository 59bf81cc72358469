"""What the server tells of the connection that a request came on."""

import select
from collections.abc import Mapping
from ipaddress import IPv6Address, ip_network
from time import monotonic
from typing import Any

from hgs_gateway.model.deadline import Client

SOCKET, ARRIVED = "hgs_gateway.socket", "hgs_gateway.arrived"


def client_of(address: str, environ: Mapping[str, Any]) -> Client:
    connection = environ.get(SOCKET) or environ.get("gunicorn.socket")
    return Client(
        network_of(address),
        lambda: connection is not None and _has_closed(connection),
        environ.get(ARRIVED) or monotonic(),
    )


def network_of(address: str) -> str:
    """What counts as one address: whoever has one in IPv6 has the whole /64 around it."""
    try:
        if ":" in address:
            mapped = IPv6Address(address).ipv4_mapped
            return str(mapped or ip_network((address.partition("%")[0], 64), strict=False))
    except ValueError:
        pass
    return address


def _has_closed(connection: Any) -> bool:
    if not hasattr(select, "POLLRDHUP"):
        return False
    try:
        poll = select.poll()
        poll.register(connection, select.POLLRDHUP)
    except ValueError:  # It is closed on this side.
        return True
    return bool(poll.poll(0))
