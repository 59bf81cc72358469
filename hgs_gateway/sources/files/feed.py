"""The rows of a file."""

import os
import stat
from collections.abc import Iterator
from pathlib import Path

from hgs_gateway.config.settings import CatalogueSettings
from hgs_gateway.errors import SourceError
from hgs_gateway.sources.detect.survey import Survey, survey_rows
from hgs_gateway.sources.feed import Advance
from hgs_gateway.sources.files.formats import read_file
from hgs_gateway.sources.files.opening import Reading
from hgs_gateway.sources.report import Report
from hgs_gateway.sources.rows import Row


class FileFeed:
    unit = "B"

    def __init__(self, path: Path, settings: CatalogueSettings) -> None:
        self._path, self._settings = path, settings

    def size(self) -> int:
        return self._status().st_size

    def stamp(self) -> str:
        status = self._status()
        return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"

    def survey(self, advance: Advance) -> Survey:
        survey = survey_rows(self.rows(Report(), advance))
        if not survey.sample:
            raise SourceError(f"{self._path}: there are no records in it")
        return survey

    def rows(self, report: Report, advance: Advance) -> Iterator[Row]:
        return read_file(Reading(self._path, report, self._settings.encoding, advance))

    def _status(self) -> os.stat_result:
        try:
            status = self._path.stat()
        except OSError as error:
            raise SourceError(f"{self._path}: {error.strerror}") from None
        if not stat.S_ISREG(status.st_mode):
            raise SourceError(f"{self._path}: not a file")
        return status
