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
_CODE = re.compile(r"(?i)(?:^|[^a-z])(?:doi|acronym|code|tile|short.?name|identifier)$|ShortName$")
_CORE = {core.value: core for core in Core}


@dataclass(frozen=True, kw_only=True)
class Layout:
    columns: tuple[str, ...] = ()
    """The published columns."""
    fields: Fields = Fields()  # noqa: RUF009
    time_formats: dict[str, str] = field(default_factory=dict)
    text: tuple[str, ...] = ()
    attributes: tuple[ObjectSettings, ...] = ()
    open_ends: bool = True
    bbox_order: tuple[str, ...] = ()
    swap_axes: bool = False
    latitude_first: bool = False
    """Of pairs in a cell that does not say."""
    packed_degrees: str = ""
    keeps_documents: bool = True
    """False if only some columns are published, since a whole STAC item would show the others."""
    has_own_datetimes: bool = False
    """Whether some items have a `datetime` other than their start."""
    unique: tuple[str, ...] = ()
    """Columns of a database in which no value is repeated."""
    types: dict[str, DataType] = field(default_factory=dict)
    """Of the published columns and what is nested in them."""
    typing: str = "none"
    """Whether the source's "values" have types, its "columns" declare them, or it has "none"."""
    unlisted: tuple[ObjectSettings, ...] = ()
    """Attributes that Explain leaves out. Their ids were given out once, and still work."""
    withheld: tuple[str, ...] = ()
    """Those of a table that are not published, though no setting says so."""
    has_new_columns: bool = False
    """Whether some are withheld only because they came while it was being served."""
    reminders: tuple[str, ...] = ()
    """What the operator should see to, which detection cannot."""
    losses: tuple[str, ...] = ()
    """Why a place or a time that was found cannot be read, each with the setting that it needs."""
    remarks: tuple[str, ...] = ()
    """The choices that might have gone another way, each with the setting that decides it."""

    @property
    def located(self) -> bool:
        return any(getattr(self.fields, role) for role in PLACE_ROLES)

    @property
    def holds_items(self) -> bool:
        """Whether its records are whole STAC items."""
        return self.keeps_documents and {"id", "geometry", "datetime", ADDRESS} <= {*self.columns}

    @property
    def has_plain_axes(self) -> bool:
        """Whether coordinates mean what their numbers say, with x first."""
        return not (self.swap_axes or self.packed_degrees)

    @property
    def paths(self) -> list[str]:
        """The roles' columns that are values within other columns."""
        return [name for name in self.role_columns if name not in self.columns]

    @property
    def role_columns(self) -> list[str]:
        """The columns that any role reads."""
        return [*dict.fromkeys(c for role in vars(self.fields) for c in self.columns_of(role))]

    @property
    def dated(self) -> bool:
        return bool(self.fields.time or self.fields.start or self.fields.end)

    @property
    def text_fields(self) -> tuple[FieldName, ...]:
        """What a free-text search looks in."""
        return tuple(_CORE.get(name, name) for name in self.text)

    @property
    def word_fields(self) -> tuple[FieldName, ...]:
        """Those, and the attributes' values and codes such as a short name or a DOI."""
        named = [
            c for item, c in self.objects() if item.lists_values or str in map(type, item.values)
        ]
        return tuple(dict.fromkeys([*self.text_fields, *named, *self.code_columns]))

    @property
    def code_columns(self) -> list[str]:
        return [column for column in self.other_columns() if _CODE.search(column)]

    def columns_of(self, role: str) -> list[str]:
        """The columns that a role reads."""
        value = getattr(self.fields, role)
        if not value:
            return []
        if isinstance(value, tuple):
            return [column for pair in value for column in pair] if role == "corners" else [*value]
        if value in self.columns:
            return [value]
        templates = (*TEXT_ROLES, "crs", "longitude", "latitude")
        named = placeholders(value) if role in templates else []
        return named or ([] if role == "crs" else [value])

    def other_columns(self) -> list[str]:
        """Those that become a record's `fields`. One that is a role, whole, is not repeated."""
        spent = {getattr(self.fields, role) for role in TEXT_ROLES}
        for role in (*PLACE_ROLES, *TIME_ROLES, "modified"):
            spent.update(self.columns_of(role))
        spent -= {column for _, column in self.objects()} | set(self.text_fields)
        return [column for column in self.columns if column not in spent]

    def objects(self) -> Iterator[tuple[ObjectSettings, str]]:
        """Every configured Explain object, with the column that it has or inherits."""
        pending = [(item, item.column) for item in reversed(self.attributes + self.unlisted)]
        while pending:
            item, column = pending.pop()
            yield item, column
            pending += [(child, child.column or column) for child in reversed(item.objects)]
