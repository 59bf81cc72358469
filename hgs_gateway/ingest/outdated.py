"""Serve sources under settings that were written when they were read in another way.

`hgs init` writes down what it found. A later version may find the true header or the true records,
and those settings then name what is no longer a column. Such a name is still somewhere in the
file, which tells it from a misspelling and from a column that has gone. Those stay errors.
"""

import json
import re
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice

from hgs_gateway.config.settings import PLACE_ROLES, TIME_ROLES, CatalogueSettings, Fields
from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.common_columns import COMMON, COMMON_NAMES
from hgs_gateway.ingest.detect import remarks
from hgs_gateway.ingest.detect.ambiguities import unclear_dates, unclear_places
from hgs_gateway.ingest.detect.columns import missing_columns, resolve
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.readers.formats import read_file
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.sheets.grid import LOOK_AHEAD
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.values.text import as_text

_FILES = 20
_CHARACTERS = 1 << 20


def without_misread(
    settings: CatalogueSettings, profile: TableProfile, files: Iterable[InputFile]
) -> tuple[CatalogueSettings, list[str]]:
    """The settings without those that name misread columns, and a remark if there are any."""
    if not (missing := missing_columns(settings, profile)):
        return settings, []
    text = "\n".join(map(_start_of, islice(files, _FILES)))
    were_mixed = (settings.fields.uri, settings.fields.creator) == (COMMON.uri, COMMON.creator)
    if not all(_is_in(text, name) or (were_mixed and name in COMMON_NAMES) for name in missing):
        return settings, []

    def rest(names: Iterable[str] | None) -> tuple[str, ...]:
        return tuple(name for name in names or () if name not in missing)

    given, unset = Layout(fields=settings.fields), set[str]()
    for roles in PLACE_ROLES, TIME_ROLES, *((role,) for role in vars(settings.fields)):
        if any(name in missing for role in roles for name in given.columns_of(role)):
            unset.update(roles)
    attributes = tuple(
        item
        for item in settings.attributes or ()
        if all(column not in missing for _, column in Layout(attributes=(item,)).objects())
    )
    mended = replace(
        settings,
        fields=replace(settings.fields, **dict.fromkeys(unset)),
        time_formats={name: settings.time_formats[name] for name in rest(settings.time_formats)},
        columns=settings.columns and rest(settings.columns),
        text=settings.text and (rest(settings.text) or None),
        attributes=settings.attributes and (attributes or None),
    )
    said = (
        f"{remarks.DOUBT}the settings that name {remarks.listed(missing)} are ignored, as the "
        "source is read with other columns. Remove them, or run `hgs init --force` on the source."
    )
    return mended, [said]


def resolve_without_refusing(
    name: str, settings: CatalogueSettings, profile: TableProfile, earlier: Layout | None = None
) -> Layout:
    """Where settings name fields, a place or time that they omit may be newly recognised.

    If it cannot be read without a further setting, the catalogue is served without it, as it was.
    """
    layout, fields = resolve(name, settings, profile), settings.fields
    if fields == Fields():
        return layout
    earlier, problems = earlier or Layout(), []
    may_lack_place = not earlier.located and _omits(fields, (*PLACE_ROLES, "crs"))
    if may_lack_place and (found := unclear_places(name, layout, profile)):
        fields = replace(fields, footprint="")
        problems += [f"it is served without a place, since {problem}" for problem in found]
    may_lack_time = not earlier.dated and _omits(fields, TIME_ROLES)
    if may_lack_time and (found := unclear_dates(name, layout, profile)):
        fields = replace(fields, time=())
        problems += [f"it is served without a time, since {problem}" for problem in found]
    if not problems:
        return layout
    layout = resolve(name, replace(settings, fields=fields), profile)
    return replace(layout, losses=tuple(problems))


def _omits(fields: Fields, roles: Iterable[str]) -> bool:
    return all(getattr(fields, role) is None for role in roles)


def _start_of(file: InputFile) -> str:
    file = replace(file, report=Report(), resumed=None, traits=replace(file.traits))
    with suppress(SourceError):
        if file.part:
            with closing(read_file(replace(file, header_row=0))) as rows:
                top = islice(rows, LOOK_AHEAD)
                return "\n".join(as_text(cell) for row in top for cell in row.cells.values())
        with file.text() as stream:
            return stream.read(_CHARACTERS)
    return ""


def _is_in(text: str, name: str) -> bool:
    """As a line, a cell or a path of keys. A repeated or empty name was given a number."""

    def is_whole(part: str) -> bool:
        spellings = r"\s+".join(map(re.escape, part.split())), re.escape(json.dumps(part)[1:-1])
        edge = r'[,;|."\t\r\n]'
        return bool(re.search(rf"(?:^|{edge}) *(?:{'|'.join(spellings)}) *(?:$|{edge})", text))

    return bool(re.fullmatch(r"column \d+", name)) or any(
        all(map(is_whole, each.split("."))) for each in (name, re.sub(r" \d+$", "", name))
    )
