"""Print to a terminal safely, and tell the operator what was understood of a catalogue."""

import sys

import click

from hgs_gateway.config.settings import PLACE_ROLES, TEXT_ROLES, TIME_ROLES
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.report import EXAMPLES, Report

_IF_NOT_FOUND = {
    "id": "none, so one is made from each row",
    "uri": "none, so each record gets a page here",
    "title": "none, so the id is shown",
    "place": "none found, so searches cannot apply a box (see `fields`)",
    "time": "none found, so searches cannot apply dates (see `fields`)",
}
_MAX_COLUMNS_NAMED = 8
_HARMLESS_CONTROLS = "\n\N{NO-BREAK SPACE}"


def printable(text: str) -> str:
    """Return a text with its control codes escaped, as it may be from anybody's file or site."""
    if text.isprintable():
        return text
    return "".join(map(_printable_character, text))


def _printable_character(character: str) -> str:
    if character.isprintable() or character in _HARMLESS_CONTROLS:
        return character
    return ascii(character).strip("'")


def say(text: str, *, err: bool = False) -> None:
    """Print a line, with ``?`` for any character that the stream's encoding lacks."""
    stream = sys.stderr if err else sys.stdout
    encoding = stream.encoding or "utf-8"
    click.echo(printable(text).encode(encoding, "replace").decode(encoding), err=err)


def print_report(name: str, layout: Layout, report: Report, examples: int = EXAMPLES) -> None:
    """Print how a catalogue was read, and its faults with some examples of each."""
    say(f"{name}: {report.summary()}")
    print_layout(layout)
    for line in report.lines(examples):
        say(f"  {line}")


def print_layout(layout: Layout) -> None:
    """Print which columns play which roles, and what the operator should know of that choice."""
    lines = {role: _describe_roles(layout, (role,)) for role in TEXT_ROLES}
    lines["place"] = _describe_roles(layout, (*PLACE_ROLES, "crs"))
    lines["time"] = _describe_roles(layout, TIME_ROLES)
    lines["modified"] = _describe_roles(layout, ("modified",))
    lines["attributes"] = ", ".join(attribute.name for attribute in layout.attributes)
    lines["also shown"] = _describe_other_columns(layout)
    lines["not shown"] = ", ".join(layout.withheld)
    for label, text in lines.items():
        if text or label in _IF_NOT_FOUND:
            say(f"  {label:<12} {text or _IF_NOT_FOUND[label]}")
    for loss in layout.losses:
        say(f"  fault: {loss}")
    for reminder in layout.reminders:
        say(f"  warning: {reminder}")
    for note in layout.remarks:
        say(f"  {note}")


def _describe_roles(layout: Layout, roles: tuple[str, ...]) -> str:
    """Return the columns that play some roles. The roles are named if several are filled."""
    filled = [role for role in roles if getattr(layout.fields, role)]
    if len(filled) == 1:
        return _describe_columns(layout, filled[0])
    return ", ".join(f"{role} = {_describe_columns(layout, role)}" for role in filled)


def _describe_columns(layout: Layout, role: str) -> str:
    """Return the column or columns of one role, with the time format if there is one."""
    setting = getattr(layout.fields, role)
    if isinstance(setting, str):
        text = first_column = setting
    else:
        text = " + ".join(layout.columns_of(role))
        first_column = setting[0]
    time_format = layout.time_formats.get(first_column)
    return f"{text} ({time_format})" if time_format else text


def _describe_other_columns(layout: Layout) -> str:
    """Return the first few columns that play no role, and say how many more there are."""
    with_role = set(layout.role_columns)
    others = [column for column in layout.columns if column not in with_role]
    text = ", ".join(others[:_MAX_COLUMNS_NAMED])
    if len(others) > _MAX_COLUMNS_NAMED:
        text += f" and {len(others) - _MAX_COLUMNS_NAMED} more"
    return text
