"""waitress's connections and threads, shared so that one address cannot shut out another.

waitress calls a connection a channel. Its main loop reads requests and sends what is buffered,
and a worker thread calls `Channel.service` to answer a request. The `Gate` stands between them.
"""

import re
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.task import WSGITask
from waitress.utilities import RequestEntityTooLarge

from hgs_gateway.http.connection import ARRIVED, SOCKET, network_of

STALL_SECONDS = 60  # A client that reads nothing of its reply for this long is dropped.
_SMALL_ENOUGH_TO_BUFFER = 1 << 16  # In bytes.
_NON_ASCII_BYTE = rb"[\x80-\xff]"


def _percent_encoded(byte: re.Match[bytes]) -> bytes:
    return b"%%%02X" % ord(byte.group())


class _Parser(HTTPRequestParser):
    """waitress's parser, made to pass on two kinds of request that it would refuse itself."""

    def parse_header(self, header_plus: bytes) -> None:
        """Escape any other bytes than ASCII in the request line, and then parse the header.

        curl sends the text in an address as it was typed, and waitress takes only ASCII.
        """
        request_line, line_end, headers = header_plus.partition(b"\r\n")
        if not request_line.isascii():
            request_line = re.sub(_NON_ASCII_BYTE, _percent_encoded, request_line)
        super().parse_header(request_line + line_end + headers)

    def received(self, data: bytes) -> int:
        """Take more of a request, and return how many of these bytes belonged to it.

        A body that is too large is left for the gateway to refuse, with its own limit.
        """
        consumed = super().received(data)
        if not isinstance(self.error, RequestEntityTooLarge):
            return consumed
        length = max(self.content_length, self.body_bytes_received)
        self.headers = {**self.headers, "CONTENT_LENGTH": str(length), "CONNECTION": "close"}
        self.error = None
        self.expect_continue = False
        return len(data)


class _Task(WSGITask):
    """waitress's call of the application, with more in the WSGI environment."""

    def get_environment(self) -> dict[str, Any]:
        """Add the socket and the time of arrival, by which a search sees its client hang up."""
        channel: Any = self.channel
        environ = {
            **super().get_environment(),
            SOCKET: channel.own_socket,
            ARRIVED: channel.arrived,
        }
        if not environ.get("HTTP_HOST"):  # Links then name the address that the client reached.
            with suppress(OSError):
                environ["SERVER_NAME"], *_ = channel.own_socket.getsockname()
        return environ


class Channel(HTTPChannel):
    """One connection. Its server must have a `Gate`, in the attribute `gate`."""

    parser_class = _Parser
    task_class = _Task
    server: Any

    def __init__(self, server: Any, connection: Any, address: Any, *rest: Any, **more: Any) -> None:
        self.own_socket = connection
        self.peer, *_ = address
        self.network = network_of(self.peer)
        self.sender = self.network
        """The network that sent its next request. A trusted proxy may say which that was."""
        self.arrived = 0.0
        """When its next request came to the gate, by the monotonic clock."""
        self.is_parked = False
        """Whether it has a request that is held back until the client has read the last reply."""
        self._is_writing = False
        server.gate.make_room(server.active_channels.values())
        super().__init__(server, connection, address, *rest, **more)

    def readable(self) -> bool:
        """Tell the main loop whether to read. It asks on every pass, so chores are done here too.

        A client that has stalled is dropped, which waitress itself never does, and a parked
        request goes to the gate once the reply before it has been sent.
        """
        if self.total_outbufs_len and time.time() - self.last_activity > STALL_SECONDS:
            with suppress(OSError):
                self.own_socket.shutdown(socket.SHUT_RDWR)
        if self.is_parked and not self.total_outbufs_len:
            self.is_parked = False
            self.server.gate.enter(self)
        return bool(super().readable())

    def writable(self) -> bool:
        """Tell the main loop whether to send, after waiting for any worker that is sending.

        Polling would spin, and keep the interpreter from that worker.
        """
        with self.outbuf_lock:
            return bool(super().writable())

    def service(self) -> None:
        """Answer one request on a worker thread, and then give up its place at the gate."""
        sender = self.sender  # The connection's next request may change it meanwhile.
        try:
            super().service()
        finally:
            self.server.gate.leave(sender)

    def write_soon(self, data: Any) -> int:
        """Send a piece of a reply, leaving in waitress's buffers only what cannot go now."""
        self._is_writing = True
        try:
            return super().write_soon(self._send_at_once(data))
        finally:
            self._is_writing = False

    def _send_at_once(self, data: Any) -> Any:
        """Send what the socket takes now of a large piece, and return the rest.

        waitress would first copy a large page to a file.
        """
        if not isinstance(data, bytes):
            return data
        unsent = memoryview(data)
        with self.outbuf_lock, suppress(OSError):
            while (
                len(unsent) > _SMALL_ENOUGH_TO_BUFFER
                and self.connected
                and not self.total_outbufs_len
            ):
                sent = self.own_socket.send(unsent)
                unsent = unsent[sent:]
                self.last_activity = time.time()
        return data if len(unsent) == len(data) else bytes(unsent)

    def _flush_outbufs_below_high_watermark(self) -> None:
        """Wait for a slow client only within a reply. Between replies it is parked instead."""
        if self._is_writing:
            super()._flush_outbufs_below_high_watermark()  # type: ignore[misc]


class Gate:
    """Lets requests through to the threads, up to `max_per_sender` at once from each sender.

    `run` hands a connection's request to the threads. `sender_of` gives the sender, from the
    peer's address and the request's headers.
    """

    def __init__(
        self,
        run: Callable[[Channel], object],
        sender_of: Callable[[str, Any], str],
        max_connections: int,
    ) -> None:
        self.max_per_sender = 1
        self._run = run
        self._sender_of = sender_of
        self._max_connections = max_connections
        self._running: Counter[str] = Counter()
        self._waiting: dict[str, deque[Channel]] = {}
        self._counting = threading.Lock()

    def requests_under_way(self) -> int:
        """Return how many requests have been let through and not finished. Each needs a thread."""
        with self._counting:
            return self._running.total()

    def enter(self, channel: Channel) -> None:
        """Run a connection's next request, or hold it back, which takes no thread."""
        if channel.total_outbufs_len:  # Its client has yet to read the last reply.
            channel.is_parked = True
            return
        channel.arrived = time.monotonic()
        sender = channel.sender = self._sender_of(channel.peer, channel.requests[0].headers)
        with self._counting:
            if self._running[sender] >= self.max_per_sender:
                self._waiting.setdefault(sender, deque()).append(channel)
                return
            self._running[sender] += 1
        self._run(channel)

    def leave(self, sender: str) -> None:
        """Pass a finished request's place to the sender's next one, or else free it."""
        with self._counting:
            if sender not in self._waiting:
                self._running -= Counter([sender])  # This also forgets a sender that has none left.
                return
            channel = self._waiting[sender].popleft()
            if not self._waiting[sender]:
                del self._waiting[sender]
        self._run(channel)

    def make_room(self, channels: Collection[Channel]) -> None:
        """Close a connection if there is no room for one more.

        The network that has the most loses its least busy: an idle one if it has any, and the one
        that has been quiet for longest.
        """
        if len(channels) < self._max_connections:
            return
        counts = Counter(channel.network for channel in channels)
        greediest = max(counts, key=lambda network: counts[network])
        least_busy = min(
            (channel for channel in channels if channel.network == greediest),
            key=lambda channel: (bool(channel.requests), channel.last_activity),
        )
        least_busy.handle_close()
