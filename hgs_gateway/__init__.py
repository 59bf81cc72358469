"""A small, fast, read-only search gateway for Earth-observation catalogues.

The names in ``__all__`` are the public Python interface. Submodules are internal.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from hgs_gateway.errors import HgsError
from hgs_gateway.version import __version__

if TYPE_CHECKING:
    from os import PathLike

    from flask import Flask

__all__ = ["HgsError", "__version__", "create_app"]


def create_app(config: str | PathLike[str] | None = None) -> Flask:
    """Return the WSGI application for a configuration file or a single catalogue file.

    Without an argument it reads ``$HGS_CONFIG``, or else ``hgs.toml`` in the current folder.
    A missing or outdated index is built first. Raises `HgsError` if nothing can be served.
    """
    from hgs_gateway.serving.wsgi import application  # Late, so that CGI never imports Flask.

    return application(config)
