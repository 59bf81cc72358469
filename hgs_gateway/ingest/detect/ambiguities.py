"""What a sample leaves unclear. These are never guessed at: the settings must say."""

from collections.abc import Iterator
from dataclasses import replace

from hgs_gateway.config.conversion import key_path
from hgs_gateway.config.draft import toml
from hgs_gateway.config.settings import PLACE_ROLES, TIME_ROLES
from hgs_gateway.errors import ConfigError, quoted
from hgs_gateway.ingest.cells.times import AmbiguousError, read_cells
from hgs_gateway.ingest.detect.axis_order import fitting_packing, is_undecided
from hgs_gateway.ingest.detect.profile import TableProfile, date_order
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.footprints import FAR_FROM_HOME, FootprintReader
from hgs_gateway.ingest.nesting import expander
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.geometry.footprints import BEYOND_POLE, NOT_DEGREES

_WHERE = "In hgs.toml (`hgs init` writes one), under"


def require_clear(
    name: str, layout: Layout, profile: TableProfile, *, is_configured: bool = True
) -> None:
    if problems := unclear(name, layout, profile, is_configured=is_configured):
        raise ConfigError(*problems)


def unclear(
    name: str, layout: Layout, profile: TableProfile, *, is_configured: bool = True
) -> list[str]:
    """A configured site goes on serving without a place whose order is not clear, and says so."""
    problems = [*unclear_dates(name, layout, profile), *unclear_places(name, layout, profile)]
    if not is_configured:
        problems += _unclear_order(key_path("catalogues", name), layout, profile)
    return [f"{name}: {problem}" for problem in problems]


def unclear_dates(name: str, layout: Layout, profile: TableProfile) -> list[str]:
    table = key_path("catalogues", name)
    return [
        f"column {column!r} has dates such as {quoted(example)}, which are ambiguous. "
        f"{_WHERE} [{table}.time_formats], set "
        + " or ".join(f'{key_path("", column)} = "{format}"' for format in formats)
        for column, (example, formats) in ambiguities(layout, profile).items()
    ]


def unclear_places(name: str, layout: Layout, profile: TableProfile) -> list[str]:
    if expand := expander(layout.paths, layout.columns):
        profile = replace(profile, sample=[*map(expand, profile.sample)])
    return [*_unreadable_places(key_path("catalogues", name), layout, profile)]


def _unclear_order(table: str, layout: Layout, profile: TableProfile) -> Iterator[str]:
    placed = {column for role in PLACE_ROLES for column in layout.columns_of(role)}
    for column in map(profile.column, layout.columns):
        if placed <= {column.name} and is_undecided(column, profile):
            yield (
                f"column {column.name!r} has places such as {quoted(column.texts[0])}, which may "
                f"have either axis first. {_WHERE} [{table}], set latitude_first = true or false"
            )


def _unreadable_places(table: str, layout: Layout, profile: TableProfile) -> Iterator[str]:
    """One odd row is that row's fault. When it is most of them, the others are wrong too."""

    def tried(layout: Layout) -> tuple[Report, int]:
        report = Report()
        locate = FootprintReader(layout, report).footprint
        return report, sum(locate(row) is not None for row in profile.sample)

    report, located = tried(layout)
    has_stated_crs = bool(layout.fields.crs) and not layout.columns_of("crs")
    for finding in report.findings.values():
        column = f"column {finding.column!r}"
        example = finding.examples[0].partition(": ")[2]
        set_crs = f'{_WHERE} [{table}.fields], name its system, such as crs = "EPSG:32633"'
        if finding.message.startswith(NOT_DEGREES) and finding.count > located:
            if packing := fitting_packing(layout, profile):
                set_crs += (
                    f'; or if they are packed, under [{table}], set packed_degrees = "{packing}"'
                )
            yield f"{column} has coordinates such as {example}, which are not degrees. {set_crs}"
        elif (
            finding.message.startswith(FAR_FROM_HOME)
            and finding.count > 0.9 * located
            and not has_stated_crs
        ):
            yield f"{column}: {finding.message} ({example}). {set_crs}"
        elif finding.message.startswith(BEYOND_POLE) and finding.count > max(2, located / 5):
            other = replace(layout, swap_axes=not layout.swap_axes)
            if tried(other)[1] >= located + finding.count:
                yield (
                    f"{column} has latitudes beyond ±90, such as {example}, and fits with its axes "
                    f"swapped. {_WHERE} [{table}], set swap_axes = {toml(other.swap_axes)}"
                )


def ambiguities(layout: Layout, profile: TableProfile) -> dict[str, tuple[str, list[str]]]:
    """Time columns that the values cannot settle, each with an example and the likely formats."""
    found = {}
    for role in TIME_ROLES:
        for name in layout.columns_of(role)[:1]:
            column, unclear = profile.column(name), []
            for value in column.values:
                try:
                    read_cells([value], layout.time_formats.get(name, ""))
                except AmbiguousError as error:
                    unclear.append((str(value), "day or month" in str(error)))
                except ValueError:
                    continue
            if len(unclear) > len(column.values) / (
                10 if unclear and unclear[0][0].isdigit() else 2
            ):
                example, is_order = unclear[0]
                order = next(filter(None, map(date_order, column.values)), "")
                found[name] = example, _formats(example, is_order, order)
    return found


def _formats(example: str, is_order: bool, order: str) -> list[str]:
    if is_order:
        return ["day-first", "month-first"]
    if example.isdigit():
        return ["%y%m%d", "%d%m%y"]
    mark = next((mark for mark in "/-. " if mark in example), "/")
    clock = ("", " %H:%M", " %H:%M:%S")[min(2, example.count(":"))]
    orders = {"day-first": ["dmy"], "month-first": ["mdy"]}.get(order, ["dmy", "mdy"])
    orders = ["dby"] if any(map(str.isalpha, example[:6])) else orders
    return [mark.join(f"%{letter}" for letter in letters) + clock for letters in orders]
