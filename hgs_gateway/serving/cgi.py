"""Answer one request as a CGI program. It imports no framework and never builds an index."""

import logging
import os
import sys

from hgs_gateway.engine.access import SharedFailures
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import OperatorError
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Reply
from hgs_gateway.protocols.hgs.replies import error_reply
from hgs_gateway.serving.dispatch import respond
from hgs_gateway.serving.routes import load_config


def answer(config: str | os.PathLike[str] | None) -> None:
    """Answer the request in this process's environment. HGS_CONFIG overrides `config`."""
    logging.basicConfig(format="hgs-gateway: %(message)s")
    try:
        site = Site(load_config(os.environ.get("HGS_CONFIG") or config))
    except OperatorError as error:
        _send(error_reply(None, for_visitor(error)))
        return
    site.authenticator.failures = SharedFailures()
    # WSGI gives a request's bytes as Latin-1 text, and `respond` expects the same from CGI.
    environ = {name: os.fsencode(value).decode("latin-1") for name, value in os.environ.items()}
    _send(respond(site, environ, sys.stdin.buffer.read, cgi=True))


def _send(reply: Reply) -> None:
    """Write a reply to standard output, each chunk as soon as it is made, and close it."""
    headers = {"Status": reply.status_line, **reply.headers}
    output = sys.stdout.buffer
    try:
        header_lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        output.write(f"{header_lines}\r\n".encode())
        for chunk in reply:
            output.write(chunk)
            output.flush()
        output.flush()
    except ConnectionError:
        # The client hung up. Python flushes again as it exits, so let that go nowhere.
        os.dup2(os.open(os.devnull, os.O_WRONLY), output.fileno())
    finally:
        reply.close()
