"""Serve sources under settings that were written when they were read in another way.

`hgs init` writes down what it found. A later version may find the true header or the true records,
and those settings then name what is no longer a column. Such a name is still somewhere in the
file, which tells it from a misspelling and from a column that has gone. Those stay errors.
"""

import json
import re
from collections.abc import Collection, Iterable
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

_FILES_SEARCHED = 20
_CHARACTERS_SEARCHED = 1 << 20
_EDGE_OF_A_NAME = r'[,;|."\t\r\n]'


def without_misread(
    settings: CatalogueSettings, profile: TableProfile, files: Iterable[InputFile]
) -> tuple[CatalogueSettings, list[str]]:
    """Return the settings without those that name misread columns, and a warning if any did."""
    missing = missing_columns(settings, profile)
    if not missing or not _were_misread(missing, settings, files):
        return settings, []
    warning = (
        f"{remarks.WARNING_PREFIX}the settings that name {remarks.listed(missing)} are ignored, "
        "as the source is read with other columns. "
        "Remove them, or run `hgs init --force` on the source."
    )
    return _without(settings, missing), [warning]


def _were_misread(
    names: list[str], settings: CatalogueSettings, files: Iterable[InputFile]
) -> bool:
    """Tell whether an earlier version could have taken all these names for columns."""
    text = "\n".join(map(_start_of, islice(files, _FILES_SEARCHED)))
    # Settings for a mixed source use the common names, which need not be in any of its files.
    was_mixed = settings.fields.uri == COMMON.uri and settings.fields.creator == COMMON.creator
    return all(_is_in(text, name) or (was_mixed and name in COMMON_NAMES) for name in names)


def _without(settings: CatalogueSettings, missing: Collection[str]) -> CatalogueSettings:
    """Return the settings with whatever names a missing column left to detection again."""
    given = Layout(fields=settings.fields)
    unset: set[str] = set()
    for roles in PLACE_ROLES, TIME_ROLES, *((role,) for role in vars(settings.fields)):
        if any(name in missing for role in roles for name in given.columns_of(role)):
            unset.update(roles)

    def remaining(names: Iterable[str] | None) -> tuple[str, ...]:
        return tuple(name for name in names or () if name not in missing)

    attributes = tuple(
        attribute
        for attribute in settings.attributes or ()
        if all(column not in missing for _, column in Layout(attributes=(attribute,)).objects())
    )
    formats = settings.time_formats
    return replace(
        settings,
        fields=replace(settings.fields, **dict.fromkeys(unset)),
        time_formats={name: formats[name] for name in remaining(formats)},
        columns=settings.columns and remaining(settings.columns),
        text=settings.text and (remaining(settings.text) or None),
        attributes=settings.attributes and (attributes or None),
    )


def resolve_without_refusing(
    name: str, settings: CatalogueSettings, profile: TableProfile, earlier: Layout | None = None
) -> Layout:
    """Return a layout, without any place or time that would need one more setting to be read.

    Where settings name some fields, a place or a time that they omit may be newly recognised. If
    it is ambiguous, the catalogue is served without it, as it was, and the layout says so.
    """
    layout = resolve(name, settings, profile)
    fields = settings.fields
    if fields == Fields():
        return layout
    earlier = earlier or Layout()

    place_problems: list[str] = []
    if not earlier.located and _omits(fields, (*PLACE_ROLES, "crs")):
        place_problems += unclear_places(name, layout, profile)
    if place_problems:
        # Setting one role of the place, even to nothing, stops detection of them all.
        fields = replace(fields, footprint="")
    time_problems: list[str] = []
    if not earlier.dated and _omits(fields, TIME_ROLES):
        time_problems += unclear_dates(name, layout, profile)
    if time_problems:
        fields = replace(fields, time=())

    losses = [f"it is served without a place, since {problem}" for problem in place_problems]
    losses += [f"it is served without a time, since {problem}" for problem in time_problems]
    if not losses:
        return layout
    layout = resolve(name, replace(settings, fields=fields), profile)
    return replace(layout, losses=tuple(losses))


def _omits(fields: Fields, roles: Iterable[str]) -> bool:
    return all(getattr(fields, role) is None for role in roles)


def _start_of(file: InputFile) -> str:
    """Return the first part of a file or a sheet as text, or '' if it cannot be read."""
    file = replace(file, report=Report(), resumed=None, traits=replace(file.traits))
    with suppress(SourceError):
        if file.part:
            with closing(read_file(replace(file, header_row=0))) as rows:
                top = islice(rows, LOOK_AHEAD)
                return "\n".join(as_text(cell) for row in top for cell in row.cells.values())
        with file.text() as stream:
            return stream.read(_CHARACTERS_SEARCHED)
    return ""


def _is_in(text: str, name: str) -> bool:
    """Tell whether a name stands in a text as a line, a cell or a path of keys."""
    if re.fullmatch(r"column \d+", name):  # That is what a column with no name was called.
        return True
    unnumbered = re.sub(r" \d+$", "", name)  # A name that was repeated was given a number.
    return any(
        all(_stands_alone(text, key) for key in spelling.split("."))
        for spelling in (name, unnumbered)
    )


def _stands_alone(text: str, key: str) -> bool:
    """Tell whether a text has a key between delimiters, with any spacing or as JSON writes it."""
    loosely_spaced = r"\s+".join(map(re.escape, key.split()))
    as_in_json = re.escape(json.dumps(key)[1:-1])
    pattern = (
        rf"(?:^|{_EDGE_OF_A_NAME}) *(?:{loosely_spaced}|{as_in_json}) *(?:$|{_EDGE_OF_A_NAME})"
    )
    return re.search(pattern, text) is not None
