"""waitress's connections and threads, shared so that one address cannot shut out another."""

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

_BUFFERED = 1 << 16
STALL_SECONDS = 60


class _Parser(HTTPRequestParser):
    def parse_header(self, header_plus: bytes) -> None:
        """curl sends the text in an address as it was typed, and waitress takes only ASCII."""
        first, end, rest = header_plus.partition(b"\r\n")
        if not first.isascii():
            first = re.sub(rb"[\x80-\xff]", lambda found: b"%%%02X" % ord(found[0]), first)
        super().parse_header(first + end + rest)

    def received(self, data: bytes) -> int:
        """A body that is too large is left for the gateway to refuse, with its own limit."""
        consumed = super().received(data)
        if not isinstance(self.error, RequestEntityTooLarge):
            return consumed
        length = max(self.content_length, self.body_bytes_received)
        self.headers = {**self.headers, "CONTENT_LENGTH": str(length), "CONNECTION": "close"}
        self.error, self.expect_continue = None, False
        return len(data)


class _Task(WSGITask):
    def get_environment(self) -> dict[str, Any]:
        channel: Any = self.channel
        environ = {
            **super().get_environment(),
            SOCKET: channel.own_socket,
            ARRIVED: channel.arrived,
        }
        if not environ.get("HTTP_HOST"):
            with suppress(OSError):
                environ["SERVER_NAME"] = channel.own_socket.getsockname()[0]
        return environ


class Channel(HTTPChannel):
    """One connection. Its server has a `gate`."""

    parser_class, task_class = _Parser, _Task
    server: Any

    def __init__(self, server: Any, connection: Any, address: Any, *rest: Any, **more: Any) -> None:
        self.own_socket, self.peer, self.network = connection, address[0], network_of(address[0])
        self.arrived, self.is_parked, self._is_writing = 0.0, False, False
        self.sender = self.network
        """Who sent its next request, which a proxy may say."""
        server.gate.make_room(server.active_channels.values())
        super().__init__(server, connection, address, *rest, **more)

    def readable(self) -> bool:
        """Asked on every pass of the loop. waitress itself never drops a client that stalls."""
        if self.total_outbufs_len and time.time() - self.last_activity > STALL_SECONDS:
            with suppress(OSError):
                self.own_socket.shutdown(socket.SHUT_RDWR)
        if self.is_parked and not self.total_outbufs_len:
            self.is_parked = False
            self.server.gate.enter(self)
        return bool(super().readable())

    def writable(self) -> bool:
        """Wait while a worker is sending. Polling would spin, and keep the interpreter from it."""
        with self.outbuf_lock:
            return bool(super().writable())

    def service(self) -> None:
        sender = self.sender
        try:
            super().service()
        finally:
            self.server.gate.leave(sender)

    def write_soon(self, data: Any) -> int:
        self._is_writing = True
        try:
            return super().write_soon(self._unsent(data))
        finally:
            self._is_writing = False

    def _unsent(self, data: Any) -> Any:
        """Send what the socket takes now. waitress would first copy a large page to a file."""
        if not isinstance(data, bytes):
            return data
        rest = memoryview(data)
        with self.outbuf_lock, suppress(OSError):
            while len(rest) > _BUFFERED and self.connected and not self.total_outbufs_len:
                rest, self.last_activity = rest[self.own_socket.send(rest) :], time.time()
        return data if len(rest) == len(data) else bytes(rest)

    def _flush_outbufs_below_high_watermark(self) -> None:
        """Between requests the gate does the waiting, which takes no thread."""
        if self._is_writing:
            super()._flush_outbufs_below_high_watermark()  # type: ignore[misc]


class Gate:
    """Lets requests through to the threads, of which one sender may have `share`."""

    def __init__(
        self, run: Callable[[Channel], object], sender_of: Callable[[str, Any], str], room: int
    ) -> None:
        self.share = 1
        self._run, self._sender_of, self._room = run, sender_of, room
        self._running: Counter[str] = Counter()
        self._waiting: dict[str, deque[Channel]] = {}
        self._counting = threading.Lock()

    def enter(self, channel: Channel) -> None:
        if channel.total_outbufs_len:  # Its client has yet to read the last reply.
            channel.is_parked = True
            return
        channel.arrived = time.monotonic()
        sender = channel.sender = self._sender_of(channel.peer, channel.requests[0].headers)
        with self._counting:
            if self._running[sender] >= self.share:
                self._waiting.setdefault(sender, deque()).append(channel)
                return
            self._running[sender] += 1
        self._run(channel)

    def leave(self, sender: str) -> None:
        with self._counting:
            if sender not in self._waiting:
                self._running -= Counter([sender])
                return
            channel = self._waiting[sender].popleft()
            if not self._waiting[sender]:
                del self._waiting[sender]
        self._run(channel)

    def make_room(self, channels: Collection[Channel]) -> None:
        """With no room for one more, whoever has the most loses their least busy connection."""
        if len(channels) >= self._room:
            ((network, _),) = Counter(channel.network for channel in channels).most_common(1)
            theirs = (channel for channel in channels if channel.network == network)
            min(theirs, key=lambda c: (bool(c.requests), c.last_activity)).handle_close()
