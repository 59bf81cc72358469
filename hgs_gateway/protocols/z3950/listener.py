"""Take connections, within bounds on their number and their silence."""

import logging
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial

from hgs_gateway.engine.site import Site
from hgs_gateway.http.connection import SOCKET, client_of, network_of
from hgs_gateway.http.garbage import COLLECTOR
from hgs_gateway.http.messages import Addresses
from hgs_gateway.model.deadline import Deadline, working_for
from hgs_gateway.protocols.z3950 import messages
from hgs_gateway.protocols.z3950.session import (
    IDLE,
    PROTOCOL_ERROR,
    RESOURCES,
    Session,
    closing_message,
)

MAX_CONNECTIONS = 64
MAX_FROM_ONE_ADDRESS = 16
IDLE_SECONDS = 180.0

access_log = logging.getLogger("hgs_gateway.access")


class Listener(threading.Thread):
    """It serves until its socket is closed. Each association has the `site` of its start."""

    def __init__(
        self, site: Callable[[], Site], listening: socket.socket, addresses: Addresses
    ) -> None:
        super().__init__(name="z39.50", daemon=True)
        self._site, self._socket, self._addresses = site, listening, addresses
        self._held: Counter[str] = Counter()
        self._counting = threading.Lock()
        messages.specification()
        listening.listen(MAX_CONNECTIONS)
        listening.settimeout(1)

    def run(self) -> None:
        while self._socket.fileno() >= 0:
            try:
                connection, (client, *_) = self._socket.accept()
            except OSError:
                time.sleep(0.01)
                continue
            with self._counting:
                has_room = (
                    self._held.total() < MAX_CONNECTIONS
                    and self._held[network_of(client)] < MAX_FROM_ONE_ADDRESS
                )
                self._held += Counter([network_of(client)] * has_room)
            if has_room:
                threading.Thread(target=self._serve, args=(connection, client), daemon=True).start()
            else:
                with closing(connection), suppress(OSError):
                    connection.sendall(
                        messages.encode(closing_message(RESOURCES, "too many connections"))
                    )

    def _serve(self, connection: socket.socket, client: str) -> None:
        try:
            with closing(connection), suppress(OSError):
                session = Session(self._site(), self._addresses, client)
                while _exchange(connection, session, client):
                    pass
        finally:
            with self._counting:
                self._held -= Counter([network_of(client)])


def _exchange(connection: socket.socket, session: Session, client: str) -> bool:
    """Answer one message. Returns whether the association goes on."""
    try:
        kind, request = messages.read_message(partial(_read, connection, Deadline(IDLE_SECONDS)))
    except TimeoutError:
        reply = closing_message(IDLE)
    except ValueError as error:
        reply = closing_message(PROTOCOL_ERROR, str(error))
    else:
        COLLECTOR.collect_if_due()
        with working_for(client_of(client, {SOCKET: connection})):
            started, reply = time.perf_counter(), session.answer(kind, request)
        milliseconds = 1000 * (time.perf_counter() - started)
        access_log.info(
            "%s Z39.50 %s %.1f ms %d records",
            client,
            kind,
            milliseconds,
            reply[1].get("returned", 0),
        )
    connection.settimeout(IDLE_SECONDS)
    connection.sendall(messages.encode(reply))
    return reply[0] != "close" and reply[1].get("accepted", True)


def _read(connection: socket.socket, deadline: Deadline, count: int) -> bytes:
    """The deadline is for a whole message, so that one sent a byte at a time still ends."""
    data = b""
    while len(data) < count:
        if (remaining := deadline.remaining()) <= 0:
            raise TimeoutError
        connection.settimeout(remaining)
        if not (chunk := connection.recv(count - len(data))):
            raise ConnectionError
        data += chunk
    return data
