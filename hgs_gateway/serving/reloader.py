"""Keep the site that ``hgs serve`` runs up to date: with its sources, and on SIGHUP."""

import logging
import signal
import threading

from flask import Flask

from hgs_gateway.config.settings import Config
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import HgsError, OperatorError, UnavailableError
from hgs_gateway.serving.routes import load_site
from hgs_gateway.sources.scheduler import Scheduler, start_build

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
        scheduler = _scheduler(self.site())
        while self._asked.wait():
            self._asked.clear()
            try:
                new = Site(load_site(self._config.path) if self._config.path else self._config)
                scheduler.stop()
                _prepare(new, self.site())
            except (HgsError, OSError) as error:
                log.error("Not reloaded, so the old configuration goes on serving: %s", error)
            else:
                old, self._extensions["hgs_gateway"] = self.site(), new
                old.close()
                log.info("Reloaded the configuration.")
            scheduler = scheduler if scheduler.is_alive() else _scheduler(self.site())


def _scheduler(site: Site) -> Scheduler:
    scheduler = Scheduler((c.origin, c.source) for c in site.catalogues.values() if c.is_indexed)
    scheduler.start()
    return scheduler


def _prepare(site: Site, old: Site) -> None:
    """Raises HgsError unless each catalogue works, or is as it was."""
    for key, catalogue in sorted(site.catalogues.items(), key=lambda item: item[1].is_indexed):
        is_changed = key not in old.catalogues or old.catalogues[key].settings != catalogue.settings
        try:
            if catalogue.is_indexed:
                (build := start_build(catalogue.origin)).join()
                if build.exitcode:
                    raise UnavailableError(f"{key} cannot be indexed")
            catalogue.source.layout()
        except UnavailableError as error:
            if is_changed:
                raise OperatorError(error.detail or str(error)) from None
