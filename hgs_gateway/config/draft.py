"""Write a first ``hgs.toml``: the choices that were made, and examples of what else can be set."""

import json
import re
from collections.abc import Iterator
from typing import Any

from hgs_gateway.config.conversion import key_path, plain
from hgs_gateway.config.settings import FORMAT, CatalogueSettings, Settings

Undecided = dict[str, tuple[str, list[str]]]  # By column: an example, and the likely formats.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f]")


def draft(
    settings: Settings, undecided: dict[str, Undecided], reminders: dict[str, tuple[str, ...]]
) -> str:
    """Return the text of a configuration file.

    `undecided` and `reminders` are by catalogue. They hold the columns whose dates are ambiguous,
    and sentences to put in comments.
    """
    lines = [
        "# Edit this, then run `hgs check` and `hgs serve`. Paths start from this file's folder.",
        f"format = {FORMAT}",
        "",
        "[site]",
        f"name = {toml(settings.site.name)}",
        '# description = "What this site holds, and for whom."',
        '# url = "https://example.org/hgs"  # Where visitors reach it, if that is behind a proxy.',
    ]
    for key, catalogue in settings.catalogues.items():
        lines += _catalogue(key_path("catalogues", key), catalogue, undecided[key], reminders[key])
    lines += [
        "",
        "# A collection is a further directory. It may hold catalogues, collections and sites.",
        "# [collections.optical]",
        '# name = "Optical imagery"',
        f"# catalogues = {toml(list(settings.catalogues)[:1])}",
        "",
        "# [sites.partner]",
        '# name = "A partner\'s catalogues"',
        '# directory = "https://partner.example.org/hgs.txt"',
    ]
    return "\n".join(lines) + "\n"


def _catalogue(
    path: str, catalogue: CatalogueSettings, undecided: Undecided, reminders: tuple[str, ...]
) -> Iterator[str]:
    """Yield the lines of one catalogue's table, and then those of the tables within it."""
    given = plain(catalogue)
    fields = given.pop("fields", {})
    time_formats = given.pop("time_formats", {})
    # An empty list turns attributes off, and so stays among the catalogue's own keys.
    attributes = given.pop("attributes") if given.get("attributes") else []
    yield ""
    yield f"[{path}]"
    yield "# ${NAME} in the source is read from the environment."
    yield from _assignments(given)
    yield '# description = "What this catalogue holds."'
    for reminder in reminders:
        yield f"# {_UNPRINTABLE.sub(' ', reminder)}"
    if catalogue.table:
        yield '# where = "public = 1"  # Publish only the rows that pass this SQL.'
        yield "# snapshot = true  # Search an index of the table, which `hgs index` refreshes."
    yield '# columns = ["id", "title"]  # Publish only these. By default all are.'
    yield from _fields(path, fields)
    if time_formats or undecided:
        yield from _time_formats(path, time_formats, undecided)
    yield from _attributes(path, attributes, are_off="attributes" in given)


def _fields(path: str, fields: dict[str, Any]) -> Iterator[str]:
    """Yield the lines of a catalogue's `fields` table, with an example `uri` if it has none."""
    yield ""
    yield '# The column for each part. One left out is looked for; "" means there is none.'
    yield f"[{path}.fields]"
    yield from _assignments(fields)
    if "uri" not in fields:
        example = "https://example.org/scenes/{" + fields.get("id", "column") + "}"
        yield f"# uri = {toml(example)}"


def _time_formats(path: str, formats: dict[str, str], undecided: Undecided) -> Iterator[str]:
    """Yield the lines of `time_formats`. An ambiguous column gets its choices as comments."""
    yield ""
    yield f"[{path}.time_formats]"
    yield from _assignments(
        {column: name for column, name in formats.items() if column not in undecided}
    )
    for column, (example, choices) in undecided.items():
        yield f"# Dates such as {toml(example)} are ambiguous. Uncomment the right line."
        for choice in choices:
            yield f"# {key_path('', column)} = {toml(choice)}"


def _attributes(path: str, attributes: list[dict[str, Any]], *, are_off: bool) -> Iterator[str]:
    """Yield a table for each attribute, and an example. `are_off` means ``attributes = []``."""
    yield ""
    yield "# Explain attributes. One with no objects gets an object for each of its values."
    if are_off:
        yield "# To add one, first remove `attributes = []` above."
    for attribute in attributes:
        yield f"[[{path}.attributes]]"
        yield from _assignments(attribute)
        yield ""
    yield f"# [[{path}.attributes]]"
    yield '# name = "Cloud cover"'
    yield '# column = "cloud_cover"'
    yield '# objects = [{ name = "Clear", below = 10 }, { name = "Cloudy", min = 10 }]'


def _assignments(table: dict[str, object]) -> list[str]:
    return [f"{key_path('', key)} = {toml(value)}" for key, value in table.items()]


def toml(value: object) -> str:
    """Write a value as TOML. A list of tables has a line for each.

    Text, numbers, booleans and lists of them are the same as in JSON, but that TOML also needs
    the DEL character to be escaped.
    """
    if isinstance(value, list) and any(isinstance(member, dict) for member in value):
        lines = ["    { " + ", ".join(_assignments(table)) + " },\n" for table in value]
        return "[\n" + "".join(lines) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
