"""Profile a relation's columns from its first rows, and ask SQL what those leave open."""

from collections.abc import Iterable
from contextlib import closing, suppress

from hgs_gateway.config.settings import Fields
from hgs_gateway.ingest.cells.times import NUMERIC_DATE
from hgs_gateway.ingest.detect.profile import HANDFUL, ColumnProfile, TableProfile, date_order
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import Period
from hgs_gateway.sources.sql.columns import Kind, Sql, SqlColumn
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.relations.sampling import PROBE_ROWS, PROBE_SECONDS

# A column's type says what it is for even while it has no values.
_STAND_INS = {Kind.GEOMETRY: "POINT (0 0)", Kind.DATE: "1970-01-01", Kind.TIMESTAMP: Period(1, 1)}
_TYPES_WITH_X_FIRST = ("point", "box", "polygon", "path", "lseg", "box2d")  # PostgreSQL's.
_OVER_12 = "(1[3-9]|2[0-9]|3[01])"
# A date such as 25/03/2020 or 3/25/2020, which shows whether the day or the month comes first.
_TELLS_DATE_ORDER = f"^({_OVER_12}[-/.]|[0-9]{{1,2}}[-/.]{_OVER_12}[-/.])"


class _RelationProfile(TableProfile):
    def paths(self, columns: Iterable[ColumnProfile]) -> list[str]:
        """Leave out the relation's own paths, which are columns already or were set aside."""
        return [path for path in super().paths(columns) if path not in self.always]


def sample_profile(relation: Relation) -> TableProfile:
    """Return a profile of the relation's sample, without asking the database anything more."""
    sample = list(relation.sample)
    names = list(dict.fromkeys([*relation.columns, *sorted(relation.declared), *relation.paths]))
    profile = _RelationProfile(
        names, sample, {}, relation.primary_key, relation.known_fields, relation.hidden
    )
    profile.always = set(relation.paths)
    profile.x_first = {
        name for name, column in relation.columns.items() if column.type_name in _TYPES_WITH_X_FIRST
    }
    for name, column in (relation.columns | relation.nested).items():
        texts = {text.strip() for text in profile.column(name).texts}
        if len(texts) <= HANDFUL and column.kind is Kind.TEXT:
            profile.few[name] = texts
        kind = column.ends.start.kind if column.ends else column.kind
        if not texts and kind in _STAND_INS:
            sample.append(Row({name: _STAND_INS[kind]}, ""))
    return profile


def look_past_the_sample(relation: Relation, profile: TableProfile) -> None:
    """Add to a profile from later rows, since the first rows of a table are often all alike."""
    settings = relation.settings
    allowed = {*(settings.columns or relation.columns.keys() - relation.hidden), *relation.nested}
    with suppress(TooSlowError):
        _sample_telling_values(relation, profile, allowed)
    if settings.attributes is None:
        with suppress(TooSlowError):
            _list_few_values(relation, profile, allowed)


def _sample_telling_values(relation: Relation, profile: TableProfile, allowed: set[str]) -> None:
    """Add later rows to the sample, for columns that were empty or had ambiguous dates in it."""
    deadline = Deadline(PROBE_SECONDS)
    for name, column in relation.columns.items():
        if name not in allowed:
            continue
        test = _would_tell_more(relation, column, profile.column(name))
        if test is not None:
            profile.sample += relation.read([name], PROBE_ROWS, deadline, test)


def _would_tell_more(relation: Relation, column: SqlColumn, sampled: ColumnProfile) -> Sql | None:
    """Return a test for the values that would settle what the sample does not, if any would."""
    settings, values = relation.settings, sampled.values
    if not values:
        are_roles_undecided = settings.fields == relation.known_fields == Fields()
        return column.sql.is_not(None) if are_roles_undecided else None
    is_ambiguous = NUMERIC_DATE.fullmatch(as_text(values[0])) and not any(map(date_order, values))
    if is_ambiguous and column.name not in settings.time_formats:
        return relation.dialect.fits(column, _TELLS_DATE_ORDER)
    return None


def _list_few_values(relation: Relation, profile: TableProfile, allowed: set[str]) -> None:
    """Check that the columns with few values in the sample have few in the whole table."""
    deadline = Deadline(PROBE_SECONDS)
    for name in list(profile.few):
        if name in allowed and relation.column(name):
            values = set(distinct_values(relation, name, HANDFUL + 1, deadline))
            if len(values) > HANDFUL:
                del profile.few[name]
            else:
                profile.few[name] = values


def distinct_values(relation: Relation, name: str, most: int, deadline: Deadline) -> list[str]:
    """Return a column's distinct texts, trimmed. If it has over `most`, stop at one more."""
    column = relation.column(name)
    if column is None:
        return _distinct_nested_values(relation, name, most, deadline)
    selection = relation.dialect.selection(column)
    selected = [selection.sql]
    exact = relation.dialect.exact(column)
    if exact is not None:  # Or values that differ only in case might count as one.
        selected.append(exact)
    statement = relation.select(*selected).distinct().where(column.sql.is_not(None))
    rows = relation.database.rows(statement.limit(most + 1), deadline)
    texts = [as_text(selection.cell(value)) for value, *_ in rows]
    if any(text != text.strip() for text in texts):
        column.is_padded = True
    elif len(rows) <= most and column.is_padded is None:  # That was all of them.
        column.is_padded = False
    return [text for text in dict.fromkeys(map(str.strip, texts)) if text]


def _distinct_nested_values(
    relation: Relation, path: str, most: int, deadline: Deadline
) -> list[str]:
    """Return `distinct_values` for a nested value that SQL cannot read."""
    if path not in relation.paths:
        return []
    texts: dict[str, None] = {}
    reader = relation.reader([path])
    with closing(relation.database.stream(relation.select(*reader.selected), deadline)) as rows:
        for values in rows:
            if text := as_text(reader.row(values).cells[path]).strip():
                texts[text] = None
            if len(texts) > most:
                break
    return list(texts)
