"""Keep the site that ``hgs serve`` runs up to date: with its sources, and on SIGHUP."""

import logging
import signal
import threading
import time
from contextlib import closing

from flask import Flask

from hgs_gateway.config.settings import Config
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import OperatorError, UnavailableError
from hgs_gateway.serving.routes import load_config
from hgs_gateway.sources.indexing import housekeeping, inspection
from hgs_gateway.sources.indexing.scheduler import Scheduler
from hgs_gateway.sources.indexing.staging import Stage
from hgs_gateway.sources.indexing.worker import Task, Worker
from hgs_gateway.sources.registry import origins

log = logging.getLogger(__name__)

_CHECK_SECONDS = 0.5
_CLOSING_SECONDS = 2.0


class Reloader(threading.Thread):
    """The thread that reloads the configuration, and keeps the scheduler of index updates running.

    It hears SIGHUP from when it is made, and acts from when it is started.
    """

    def __init__(self, app: Flask, config: Config) -> None:
        super().__init__(name="reload", daemon=True)
        self._extensions = app.extensions
        self._config = config
        self._loaded = time.time()
        """When the configuration that is being served was read."""
        self._edit_followed: int | None = None
        """The configuration file's time, when it was last reloaded without a signal."""
        self._wake = threading.Event()
        """This is set by SIGHUP, and by `close`."""
        self._is_closed = False
        self._scheduler = Scheduler([])
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: self._wake.set())

    def site(self) -> Site:
        """Return the site that is being served now."""
        current: Site = self._extensions["hgs_gateway"]
        return current

    def close(self) -> None:
        """End the thread, and any update under way."""
        self._is_closed = True
        self._wake.set()
        if self.is_alive():
            self.join(_CLOSING_SECONDS)

    def run(self) -> None:
        """Reload when asked to, and restart the scheduler if it dies, until `close` is called."""
        self._start_scheduler()
        while True:
            is_woken = self._wake.wait(_CHECK_SECONDS)
            if self._is_closed:
                break
            if is_woken or self._should_follow_edit():
                self._wake.clear()
                self._reload()
            elif not self._scheduler.is_alive():
                log.error("The refreshing of indexes had stopped, and is started again.")
                self._start_scheduler()
        self._scheduler.stop()

    def _start_scheduler(self) -> None:
        """Replace the scheduler with one that refreshes the indexes of the present site."""
        self._scheduler.stop()
        indexes = []
        for catalogue in self.site().catalogues.values():
            if index := catalogue.source.maintained_index():
                indexes.append((catalogue.origin, index))
        self._scheduler = Scheduler(indexes, loaded=self._loaded)
        self._scheduler.start()

    def _should_follow_edit(self) -> bool:
        """Tell whether another process has rebuilt an index for an edit of our configuration.

        The operator has then put that edit to use, and an index cannot serve both versions.
        """
        path = self._config.path
        taken_over = self._scheduler.pop_rebuilt_elsewhere()
        if not path or not taken_over:
            return False
        try:
            edited = path.stat().st_mtime_ns
            if edited == self._edit_followed:
                return False
            concerned = [
                origin for origin in origins(load_config(path)) if origin.name in taken_over
            ]
        except (OSError, OperatorError):
            return False
        if not any(map(inspection.fits_settings, concerned)):
            return False
        log.info("Another process has rebuilt an index for the edited %s, so it is reloaded.", path)
        self._edit_followed = edited
        return True

    def _reload(self) -> None:
        """Serve the configuration as it now is, or else log why not and keep the old site."""
        old = self.site()
        try:
            self._replace_site()
        except Exception as error:
            log.error("Not reloaded, so the old configuration goes on serving: %s", error)
        if not self._scheduler.is_alive():
            self._start_scheduler()
        if self.site() is not old:
            _publish_new_columns(self.site())
            log.info("Reloaded the configuration.")
            self._wake.wait(_CHECK_SECONDS)  # A request may be about to search the old site.
            old.close()

    def _replace_site(self) -> None:
        """Prepare a new site and swap it in. If this raises, the old site is as it was."""
        loaded = time.time()
        new = Site(load_config(self._config.path) if self._config.path else self._config)
        try:
            with closing(Stage()) as stage:
                # Tables in place come first, since they are quick to find fault with.
                in_order = sorted(
                    new.catalogues.values(),
                    key=lambda catalogue: (catalogue.is_indexed, catalogue.key),
                )
                for catalogue in in_order:
                    _prepare(catalogue, self.site(), stage)
                self._scheduler.stop()
                stage.put_in_place()
                self._extensions["hgs_gateway"] = new
                self._loaded = loaded
        except Exception:
            new.close()
            raise
        for catalogue in new.catalogues.values():
            if catalogue.is_indexed:
                housekeeping.record_harvest_settings(catalogue.origin)


def _prepare(catalogue: Catalogue, old: Site, stage: Stage) -> None:
    """Make a catalogue ready to serve, or raise OperatorError if its new settings do not work.

    One whose settings are unchanged may fail without stopping the reload, as it is no worse off.
    """
    before = old.catalogues.get(catalogue.key)
    is_changed = before is None or before.settings != catalogue.settings
    try:
        if catalogue.is_indexed:
            stage.build(catalogue.origin)
        else:
            catalogue.source.layout()
    except UnavailableError as failure:
        if is_changed:
            raise OperatorError(failure.detail or str(failure)) from None
    except OperatorError:
        if is_changed:
            raise


def _publish_new_columns(site: Site) -> None:
    """Rebuild each snapshot whose table has gained columns, which were waiting for a reload."""
    for catalogue in site.catalogues.values():
        meta = inspection.existing(catalogue.origin) if catalogue.is_indexed else None
        if meta and meta.layout.has_new_columns:
            with closing(Worker()) as worker:
                worker.begin(Task(catalogue.origin, in_background=False))
                error = worker.result().error
            if error:
                log.error("%s: its new columns are not published yet: %s", catalogue.key, error)
