"""Find what a sample leaves unclear. These things are never guessed at: the settings must say."""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from hgs_gateway.config.conversion import key_path
from hgs_gateway.config.draft import toml
from hgs_gateway.config.settings import PLACE_ROLES, TIME_ROLES
from hgs_gateway.errors import ConfigError, quoted
from hgs_gateway.ingest.cells.days import AmbiguousError, AmbiguousOrderError
from hgs_gateway.ingest.cells.time_parts import read_cells
from hgs_gateway.ingest.detect.axis_order import is_undecided
from hgs_gateway.ingest.detect.notation import fitting_packing
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile, date_order
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.footprints import OUTSIDE_AREA_OF_USE, FootprintReader
from hgs_gateway.ingest.nesting import expander
from hgs_gateway.ingest.report import Finding, Report
from hgs_gateway.model.geometry.footprints import BEYOND_POLE, NOT_DEGREES

_WHERE = "In hgs.toml (`hgs init` writes one), under"


class _PlaceProblem(Enum):
    """The ways in which a place can fail that a setting may mend."""

    NOT_DEGREES = auto()
    OUTSIDE_AREA_OF_USE = auto()
    BEYOND_POLE = auto()


# A Finding has no code, since indexes store it as it is. Its message begins with a named constant.
_PROBLEMS_BY_OPENING = {
    NOT_DEGREES: _PlaceProblem.NOT_DEGREES,
    OUTSIDE_AREA_OF_USE: _PlaceProblem.OUTSIDE_AREA_OF_USE,
    BEYOND_POLE: _PlaceProblem.BEYOND_POLE,
}


class _Trial(NamedTuple):
    """The outcome of reading the sample's places under one layout."""

    located: int
    findings: list[Finding]


def require_clear(
    name: str, layout: Layout, profile: TableProfile, *, is_configured: bool = True
) -> None:
    """Raise ConfigError if a catalogue cannot be served until a setting says how to read it."""
    if problems := unclear(name, layout, profile, is_configured=is_configured):
        raise ConfigError(*problems)


def unclear(
    name: str, layout: Layout, profile: TableProfile, *, is_configured: bool = True
) -> list[str]:
    """Return a message for each thing that a setting must settle before a catalogue is served.

    An unclear order of axes counts only if there is no hgs.toml. A site that `is_configured` goes
    on serving without that place, and says so.
    """
    problems = unclear_dates(name, layout, profile) + unclear_places(name, layout, profile)
    if not is_configured:
        problems += _unclear_axis_orders(key_path("catalogues", name), layout, profile)
    return [f"{name}: {problem}" for problem in problems]


def unclear_dates(name: str, layout: Layout, profile: TableProfile) -> list[str]:
    """Return a message for each time column that needs a format, with the likely ones."""
    section = key_path("catalogues", name)
    problems = []
    for column, (example, formats) in ambiguities(layout, profile).items():
        settings = " or ".join(f'{key_path("", column)} = "{format}"' for format in formats)
        problems.append(
            f"column {column!r} has dates such as {quoted(example)}, which are ambiguous. "
            f"{_WHERE} [{section}.time_formats], set {settings}"
        )
    return problems


def unclear_places(name: str, layout: Layout, profile: TableProfile) -> list[str]:
    """Return a message for each way in which the places need a setting to be read rightly.

    One odd row is that row's fault. When it is most of them, the others are wrong too.
    """
    if expand := expander(layout.paths, layout.columns):
        profile = replace(profile, sample=[expand(row) for row in profile.sample])
    section = key_path("catalogues", name)
    trial = _try_places(layout, profile)
    problems = []
    for finding in trial.findings:
        problem = _problem_in(finding)
        if problem and _needs_a_setting(problem, finding.count, trial.located, layout, profile):
            problems.append(_place_problem_in_words(problem, finding, section, layout, profile))
    return problems


def ambiguities(layout: Layout, profile: TableProfile) -> dict[str, tuple[str, list[str]]]:
    """Return the time columns whose values are ambiguous, with an example and likely formats."""
    found = {}
    for role in TIME_ROLES:
        names = layout.columns_of(role)
        if not names:
            continue
        column = profile.column(names[0])
        if ambiguity := _date_ambiguity(column, layout.time_formats.get(column.name, "")):
            found[column.name] = ambiguity
    return found


def _unclear_axis_orders(section: str, layout: Layout, profile: TableProfile) -> Iterator[str]:
    """Yield a message for a column of pairs in an unknown order, unless another gives the place."""
    place_names = {name for role in PLACE_ROLES for name in layout.columns_of(role)}
    for name in layout.columns:
        column = profile.column(name)
        if place_names <= {name} and is_undecided(column, profile):
            yield (
                f"column {name!r} has places such as {quoted(column.texts[0])}, which may "
                f"have either axis first. {_WHERE} [{section}], set latitude_first = true or false"
            )


def _try_places(layout: Layout, profile: TableProfile) -> _Trial:
    """Read the sample's places as indexing would, to see how many work and what goes wrong."""
    report = Report()
    reader = FootprintReader(layout, report)
    located = sum(1 for row in profile.sample if reader.footprint(row) is not None)
    return _Trial(located, list(report.findings.values()))


def _problem_in(finding: Finding) -> _PlaceProblem | None:
    """Return the kind of problem that a finding tells of, if it is one that a setting may mend."""
    for opening, problem in _PROBLEMS_BY_OPENING.items():
        if finding.message.startswith(opening):
            return problem
    return None


def _needs_a_setting(
    problem: _PlaceProblem, count: int, located: int, layout: Layout, profile: TableProfile
) -> bool:
    """Tell whether a problem is so common that the whole column is misread, and not a few rows.

    `count` of the sampled rows have the problem, and `located` of them were given a place.
    """
    if problem is _PlaceProblem.NOT_DEGREES:
        return count > located
    if problem is _PlaceProblem.OUTSIDE_AREA_OF_USE:
        is_crs_in_settings = bool(layout.fields.crs) and not layout.columns_of("crs")
        return count > 0.9 * located and not is_crs_in_settings
    # Swapped axes show only where a longitude passes 90, so fewer rows are evidence enough, if
    # swapping them back mends every one.
    if count <= max(2, located / 5):
        return False
    swapped = replace(layout, swap_axes=not layout.swap_axes)
    return _try_places(swapped, profile).located >= located + count


def _place_problem_in_words(
    problem: _PlaceProblem, finding: Finding, section: str, layout: Layout, profile: TableProfile
) -> str:
    """Return the message for a problem, with an example and the setting that would mend it.

    `section` is the catalogue's table in hgs.toml, such as ``catalogues.scenes``.
    """
    column = f"column {finding.column!r}"
    _, _, example = finding.examples[0].partition(": ")  # It begins with the row's place.
    if problem is _PlaceProblem.BEYOND_POLE:
        return (
            f"{column} has latitudes beyond ±90, such as {example}, and fits with its axes "
            f"swapped. {_WHERE} [{section}], set swap_axes = {toml(not layout.swap_axes)}"
        )
    advice = f'{_WHERE} [{section}.fields], name its system, such as crs = "EPSG:32633"'
    if problem is _PlaceProblem.OUTSIDE_AREA_OF_USE:
        return f"{column}: {finding.message} ({example}). {advice}"
    if packing := fitting_packing(layout, profile):
        advice += f'; or if they are packed, under [{section}], set packed_degrees = "{packing}"'
    return f"{column} has coordinates such as {example}, which are not degrees. {advice}"


def _date_ambiguity(column: ColumnProfile, format: str) -> tuple[str, list[str]] | None:
    """Return an example and the likely formats, if too many of a column's dates are ambiguous."""
    ambiguous: list[tuple[str, AmbiguousError]] = []
    for value in column.values:
        try:
            read_cells([value], format)
        except AmbiguousError as error:
            ambiguous.append((str(value), error))
        except ValueError:
            continue
    if not ambiguous:
        return None
    example, first_error = ambiguous[0]
    # Many dates in six digits pass for YYYYMM by chance, so there a tenth is evidence enough.
    tolerated = len(column.values) / (10 if example.isdigit() else 2)
    if len(ambiguous) <= tolerated:
        return None
    if isinstance(first_error, AmbiguousOrderError):
        return example, ["day-first", "month-first"]
    return example, _patterns_for_short_years(example, column)


def _patterns_for_short_years(example: str, column: ColumnProfile) -> list[str]:
    """Return the strptime patterns that may fit a column of dates whose years have two digits."""
    if example.isdigit():
        return ["%y%m%d", "%d%m%y"]
    separator = next((mark for mark in "/-. " if mark in example), "/")
    colons = example.count(":")
    clock = ""
    if colons > 0:
        clock = " %H:%M" if colons == 1 else " %H:%M:%S"
    return [separator.join(parts) + clock for parts in _likely_orders(example, column)]


def _likely_orders(example: str, column: ColumnProfile) -> list[tuple[str, ...]]:
    """Return the orders in which a column's dates may have their day, month and year."""
    has_month_name = any(character.isalpha() for character in example[: len("10-Jan")])
    if has_month_name:
        return [("%d", "%b", "%y")]
    orders: dict[str, tuple[str, ...]] = {
        "day-first": ("%d", "%m", "%y"),
        "month-first": ("%m", "%d", "%y"),
    }
    for value in column.values:
        if order := date_order(value):
            return [orders[order]]
    return list(orders.values())
