"""The rows of a file."""

import os
import stat
from collections.abc import Iterator

from hgs_gateway.errors import SourceError
from hgs_gateway.sources.detect.resolve import resolve
from hgs_gateway.sources.detect.survey import Survey, survey_rows
from hgs_gateway.sources.files.formats import read_file
from hgs_gateway.sources.files.opening import Reading
from hgs_gateway.sources.layout import Layout
from hgs_gateway.sources.origin import Origin
from hgs_gateway.sources.progress import Advance
from hgs_gateway.sources.report import Report
from hgs_gateway.sources.rows import Row


class FileFeed:
    unit = "B"

    def __init__(self, origin: Origin) -> None:
        self._name, self._path, self._settings = origin.name, origin.path, origin.settings

    def size(self) -> int:
        return self._status().st_size

    def stamp(self) -> str:
        status = self._status()
        return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"

    def lay_out(self, advance: Advance) -> tuple[Layout, Survey]:
        survey = survey_rows(self._read(Report(), advance))
        if not survey.sample:
            raise SourceError(f"{self._path}: there are no records in it")
        return resolve(self._name, self._settings, survey), survey

    def rows(self, layout: Layout, report: Report, advance: Advance) -> Iterator[Row]:
        return self._read(report, advance)

    def advice(self, layout: Layout) -> Iterator[str]:
        return iter(())

    def close(self) -> None:
        """A file is open only while it is being read."""

    def _read(self, report: Report, advance: Advance) -> Iterator[Row]:
        return read_file(Reading(self._path, report, self._settings.encoding, advance))

    def _status(self) -> os.stat_result:
        try:
            status = self._path.stat()
        except OSError as error:
            raise SourceError(f"{self._path}: {error.strerror}") from None
        if not stat.S_ISREG(status.st_mode):
            raise SourceError(f"{self._path}: not a file")
        return status
