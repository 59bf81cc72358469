"""Small sites on loopback that answer as they are told to."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def mock_site(tls=None):
    """Set ``site.pages[path]`` to a text, to (status, headers, body), or to a function of the handler.

    ``{url}`` in a text is the site's own. ``site.asked`` lists each request's path and headers.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.asked.append((self.path, self.headers))
            page = site.pages.get(self.path.partition("?")[0], (404, {"Content-Type": "text/html"}, "<p>No"))
            with suppress(ConnectionError):
                if callable(page):
                    page(self)
                    return
                status, headers, body = page if isinstance(page, tuple) else (200, {}, page)
                self.send_response(status)
                for name, value in ({"Content-Type": "text/x-hgs"} | headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body if isinstance(body, bytes) else body.replace("{url}", site.url).encode())

        def do_POST(self):
            self.body = self.rfile.read(int(self.headers["Content-Length"]))
            self.do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as site:
        site.url, site.pages, site.asked = f"http://127.0.0.1:{site.server_port}", {}, []
        site.closing, site.hung_up = threading.Event(), threading.Event()
        site.socket = tls.wrap_socket(site.socket, server_side=True) if tls else site.socket
        threading.Thread(target=site.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield site
        finally:
            site.closing.set()
            site.shutdown()


def dripping(start):
    """A reply that begins so, and then sends a byte at a time for as long as anybody listens."""

    def drip(handler):
        handler.wfile.write(start)
        try:
            while not handler.server.closing.wait(0.05):
                handler.wfile.write(b"x")
        except ConnectionError:
            handler.server.hung_up.set()

    return drip


def directory(*entries):
    return "\n\n".join(["Version: 1.00\nName: Directory", *(f"Version: 1.00\n{entry}" for entry in entries)]) + "\n"


def reply(*names, header="Applied:"):
    return "\n\n".join([f"Version: 1.00\n{header}", *(f"URI: urn:test:{name}\nName: {name}" for name in names)]) + "\n"
