"""A loopback relay to a server, which can go silent and keep its sockets open."""

import socket
import threading
import time
from contextlib import suppress


class Relay:
    """Listens on its own `port`, and passes bytes to and from the port that it was given."""

    def __init__(self, port):
        self._target = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._sockets = []
        self._open = threading.Event()
        self.resume()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.resume()
        for end in [self._listener, *self._sockets]:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    @property
    def connections(self):
        """How many it has accepted. Each has a socket to the client and one to the server."""
        return len(self._sockets) // 2

    @property
    def is_silent(self):
        return not self._open.is_set()

    def silence(self):
        """Hold back all bytes until `resume`."""
        self._open.clear()

    def silence_at(self, words, *, others_pass=False):
        """Go silent when these bytes come from either side: altogether, or on that connection."""
        self._words = words
        self._others_pass = others_pass

    def drip(self):
        """Pass on a byte at a time, slowly."""
        self._drips = True

    def resume(self):
        """Pass everything on again, at full speed."""
        self._words = None
        self._others_pass = False
        self._drips = False
        self._open.set()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server = socket.create_connection(self._target)
                self._sockets += [client, server]
                for source, sink in (client, server), (server, client):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass_on, args=(source, sink, sink is client), daemon=True).start()

    def _pass_on(self, source, sink, is_reply):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if self._words and self._words in data:
                    if self._others_pass:
                        self._words = None
                        return
                    self.silence()
                self._open.wait()
                while data and is_reply and self._drips:
                    sink.sendall(data[:1])
                    data = data[1:]
                    time.sleep(0.2)
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
