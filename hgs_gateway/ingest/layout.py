"""A catalogue's settings with nothing left to find out: how its rows become records."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from hgs_gateway.config.settings import PLACE_ROLES, TEXT_ROLES, TIME_ROLES, Fields, ObjectSettings
from hgs_gateway.config.templates import placeholders
from hgs_gateway.model.fields import DataType
from hgs_gateway.model.record import Core, FieldName

MAX_LISTED_VALUES = 5000
ADDRESS = "href"
"""The column that holds a STAC item's own address."""
_CODE_NAME = r"(?i)(?:^|[^a-z])(?:doi|acronym|code|tile|short.?name|identifier)$|ShortName$"
_CORE = {core.value: core for core in Core}
_ROLES_WITH_TEMPLATES = (*TEXT_ROLES, "crs", "longitude", "latitude")
_COORDINATE_ROLES = ("west", "south", "east", "north", "longitude", "latitude")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How one source is read. An index stores these attributes under their names."""

    columns: tuple[str, ...] = ()
    """The published columns."""
    fields: Fields = Fields()  # noqa: RUF009
    """Which column plays which role."""
    time_formats: dict[str, str] = field(default_factory=dict)
    text: tuple[str, ...] = ()
    """The roles and columns in which `text` looks."""
    attributes: tuple[ObjectSettings, ...] = ()
    open_ends: bool = True
    bbox_order: tuple[str, ...] = ()
    swap_axes: bool = False
    latitude_first: bool = False
    """Whether latitude comes first in a pair of numbers that does not say."""
    packed_degrees: str = ""
    keeps_documents: bool = True
    """False if only some columns are published, since a whole STAC item would show the others."""
    has_own_datetimes: bool = False
    """Whether some items have a `datetime` other than their start."""
    unique: tuple[str, ...] = ()
    """The columns of a database in which no value is repeated."""
    types: dict[str, DataType] = field(default_factory=dict)
    """The types of the published columns, and of what is nested in them."""
    typing: str = "none"
    """Whether the source's "values" have types, its "columns" declare them, or it has "none"."""
    renamed: dict[str, str] = field(default_factory=dict)
    """Among unlike tables, the role of each column that is read under a common name."""
    unlisted: tuple[ObjectSettings, ...] = ()
    """Attributes that Explain leaves out. Their ids were given out once, and still work."""
    withheld: tuple[str, ...] = ()
    """The columns of a table that are not published, though no setting says so."""
    has_new_columns: bool = False
    """Whether some are withheld only because they came while it was being served."""
    reminders: tuple[str, ...] = ()
    """What the operator should see to, which detection cannot."""
    losses: tuple[str, ...] = ()
    """Why a place or a time that was found cannot be read, each with the setting that it needs."""
    remarks: tuple[str, ...] = ()
    """Notes on the choices that might have gone another way, each with the setting that decides."""

    @property
    def located(self) -> bool:
        return any(getattr(self.fields, role) for role in PLACE_ROLES)

    @property
    def dated(self) -> bool:
        return any(getattr(self.fields, role) for role in TIME_ROLES)

    @property
    def holds_items(self) -> bool:
        """Whether its records are whole STAC items."""
        item_columns = {"id", "geometry", "datetime", ADDRESS}
        return self.keeps_documents and item_columns.issubset(self.columns)

    @property
    def has_plain_axes(self) -> bool:
        """Whether coordinates mean what their numbers say, with x first."""
        return not (self.swap_axes or self.packed_degrees)

    @property
    def role_columns(self) -> list[str]:
        """The columns that any role reads."""
        columns = (column for role in vars(self.fields) for column in self.columns_of(role))
        return list(dict.fromkeys(columns))

    @property
    def paths(self) -> list[str]:
        """The roles' columns that are values within other columns, such as ``scene.start``."""
        return [name for name in self.role_columns if name not in self.columns]

    @property
    def text_fields(self) -> tuple[FieldName, ...]:
        """The parts of a record in which `text` looks."""
        return tuple(_CORE.get(name, name) for name in self.text)

    @property
    def word_fields(self) -> tuple[FieldName, ...]:
        """The parts in which `words` looks: those, the attributes' texts, and any codes."""
        attribute_columns = [
            column
            for item, column in self.objects()
            if item.lists_values or any(isinstance(value, str) for value in item.values)
        ]
        return tuple(dict.fromkeys([*self.text_fields, *attribute_columns, *self.code_columns]))

    @property
    def code_columns(self) -> list[str]:
        """The columns whose names mark a code, such as a short name or a DOI."""
        return [column for column in self.other_columns() if re.search(_CODE_NAME, column)]

    def columns_of(self, role: str) -> list[str]:
        """Return the columns that a role reads."""
        setting = getattr(self.fields, role)
        if not setting:
            return []
        if role == "corners":
            return [column for pair in setting for column in pair]
        if isinstance(setting, tuple):
            return list(setting)
        if setting in self.columns:
            return [setting]
        if role in _ROLES_WITH_TEMPLATES and placeholders(setting):
            return placeholders(setting)
        return [] if role == "crs" else [setting]  # A crs that is no column is the system itself.

    def whole_columns(self) -> dict[str, str]:
        """Return the column of each role that a record gives back as it was written.

        It cannot if a template or several columns make the role, or if coordinates are projected.
        """
        found = {}
        for role in (*TEXT_ROLES, *TIME_ROLES, "modified", *_COORDINATE_ROLES):
            if role in _COORDINATE_ROLES and self.fields.crs:
                continue
            match self.columns_of(role):
                case [column] if getattr(self.fields, role) in (column, (column,)):
                    found[role] = column
        return found

    def other_columns(self) -> list[str]:
        """Return the columns that become a record's `fields`.

        One that is a role, whole, is not repeated there, unless `text` or an attribute names it.
        """
        used_up = {getattr(self.fields, role) for role in TEXT_ROLES}
        for role in (*PLACE_ROLES, *TIME_ROLES, "modified"):
            used_up.update(self.columns_of(role))
        used_up.difference_update(self.text_fields, (column for _, column in self.objects()))
        return [column for column in self.columns if column not in used_up]

    def objects(self) -> Iterator[tuple[ObjectSettings, str]]:
        """Yield every configured Explain object, with the column that it has or inherits."""
        pending = [(item, item.column) for item in reversed(self.attributes + self.unlisted)]
        while pending:
            item, column = pending.pop()
            yield item, column
            pending += [(child, child.column or column) for child in reversed(item.objects)]
