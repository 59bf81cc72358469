"""Take Z39.50 connections, within bounds on their number and their silence."""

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
    """A thread that accepts connections until its socket is closed, and gives each a thread.

    `site` returns the site as it is now. An association keeps the one that it started with.
    """

    def __init__(
        self, site: Callable[[], Site], listening: socket.socket, addresses: Addresses
    ) -> None:
        super().__init__(name="z39.50", daemon=True)
        self._site = site
        self._socket = listening
        self._addresses = addresses
        self._connections: Counter[str] = Counter()
        """How many are open from each network."""
        self._lock = threading.Lock()
        messages.specification()  # Compile it now, and not during the first request.
        listening.listen(MAX_CONNECTIONS)
        listening.settimeout(1)  # So that `run` notices when the socket is closed.

    def run(self) -> None:
        """Accept connections until the socket is closed. One over the limits is sent a Close."""
        while self._socket.fileno() >= 0:
            try:
                connection, (client, *_) = self._socket.accept()
            except OSError:
                time.sleep(0.01)  # An error that lasts must not make this spin.
                continue
            if self._admit(client):
                threading.Thread(target=self._serve, args=(connection, client), daemon=True).start()
            else:
                refusal = closing_message(RESOURCES, "too many connections")
                with closing(connection), suppress(OSError):
                    connection.sendall(messages.encode(refusal))

    def _admit(self, client: str) -> bool:
        """Count a new connection if there is room for it, and tell whether there was."""
        network = network_of(client)
        with self._lock:
            if self._connections.total() >= MAX_CONNECTIONS:
                return False
            if self._connections[network] >= MAX_FROM_ONE_ADDRESS:
                return False
            self._connections[network] += 1
            return True

    def _serve(self, connection: socket.socket, client: str) -> None:
        """Answer one connection's messages until it ends, and then free its place in the count."""
        try:
            with closing(connection), suppress(OSError):
                session = Session(self._site(), self._addresses, client)
                while _exchange(connection, session, client):
                    pass
        finally:
            with self._lock:
                # Subtracting a Counter also drops the network when it reaches zero.
                self._connections -= Counter([network_of(client)])


def _exchange(connection: socket.socket, session: Session, client: str) -> bool:
    """Answer one message, and tell whether the association goes on."""
    try:
        request = messages.read_message(partial(_read, connection, Deadline(IDLE_SECONDS)))
    except TimeoutError:
        reply = closing_message(IDLE)
    except ValueError as error:
        reply = closing_message(PROTOCOL_ERROR, str(error))
    else:
        reply = _logged_answer(connection, session, client, request)
    connection.settimeout(IDLE_SECONDS)
    connection.sendall(messages.encode(reply))
    kind, fields = reply
    return kind != "close" and fields.get("accepted", True)


def _logged_answer(
    connection: socket.socket, session: Session, client: str, request: messages.Message
) -> messages.Message:
    """Answer a message as work done for this client, and write its line in the access log."""
    kind, fields = request
    COLLECTOR.collect_if_due()
    with working_for(client_of(client, {SOCKET: connection})):
        started = time.perf_counter()
        reply_kind, reply = session.answer(kind, fields)
    milliseconds = 1000 * (time.perf_counter() - started)
    records = reply.get("returned", 0)
    access_log.info("%s Z39.50 %s %.1f ms %d records", client, kind, milliseconds, records)
    return reply_kind, reply


def _read(connection: socket.socket, deadline: Deadline, count: int) -> bytes:
    """Read exactly `count` bytes.

    The deadline is for a whole message, so that one sent a byte at a time still ends.
    """
    data = b""
    while len(data) < count:
        remaining = deadline.remaining()
        if remaining <= 0:
            raise TimeoutError
        connection.settimeout(remaining)
        chunk = connection.recv(count - len(data))
        if not chunk:
            raise ConnectionError
        data += chunk
    return data
