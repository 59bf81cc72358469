"""Keep the site that ``hgs serve`` runs up to date: with its sources, and on SIGHUP."""

import logging
import signal
import threading

from flask import Flask

from hgs_gateway.config.loader import load
from hgs_gateway.config.settings import Config
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import HgsError, OperatorError, UnavailableError
from hgs_gateway.sources import upkeep
from hgs_gateway.sources.scheduler import Watcher

log = logging.getLogger(__name__)


class Reloader(threading.Thread):
    """It hears SIGHUP from when it is made, and acts from when it is started."""

    def __init__(self, app: Flask, config: Config) -> None:
        super().__init__(name="reload", daemon=True)
        self._extensions, self._config, self._asked = app.extensions, config, threading.Event()
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: self._asked.set())

    def site(self) -> Site:
        current: Site = self._extensions["hgs_gateway"]
        return current

    def run(self) -> None:
        watchers = _watch(self.site())
        while self._asked.wait():
            self._asked.clear()
            try:
                new = Site(load(self._config.path) if self._config.path else self._config)
                while watchers:
                    watchers.pop().stop()
                _prepare(new)
            except (HgsError, OSError) as error:
                log.error("Not reloaded, so the old configuration goes on serving: %s", error)
            else:
                old, self._extensions["hgs_gateway"] = self.site(), new
                old.close()
                log.info("Reloaded the configuration.")
            watchers = watchers or _watch(self.site())


def _watch(site: Site) -> list[Watcher]:
    watchers = [Watcher(c.origin, c.source) for c in site.catalogues.values() if c.is_indexed]
    for watcher in watchers:
        watcher.start()
    return watchers


def _prepare(site: Site) -> None:
    """Raises HgsError where a start would fail."""
    for catalogue in sorted(site.catalogues.values(), key=lambda catalogue: catalogue.is_indexed):
        if catalogue.is_indexed:
            is_built = Watcher(catalogue.origin, catalogue.source).rebuild()
            if not (is_built or upkeep.existing(catalogue.origin)):
                raise OperatorError(f"{catalogue.key} cannot be indexed")
            continue
        try:
            catalogue.source.layout()
        except UnavailableError as error:
            if isinstance(error.__cause__, OperatorError):
                raise error.__cause__ from None
