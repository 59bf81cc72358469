"""List the names in an index folder: of files, tables, columns and arrays, and in its JSON."""

import json
import re
import sqlite3
from contextlib import closing

_JSON_ROWS = (("meta", "value"), ("upkeep", "value"), ("files", "entry"))


def stored_names(folder):
    """Return a line for each. A segment's own name is random, so it is written SEGMENT."""
    lines = set()
    for path in folder.rglob("*"):
        file = path.relative_to(folder).as_posix()
        lines.add(file)
        if path.suffix == ".status":
            status = json.loads(path.read_text())
            status["facts"] = {name: json.loads(text) for name, text in status["facts"]}
            lines.update(f"{file}: {name}" for name in _json_names(status))
        elif path.suffix in (".sqlite", ".segment"):
            with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as db:
                lines.update(f"{file}: {name}" for name in _database_names(db))
    return {re.sub(r"[\w-]+\.segment\b", "SEGMENT", line) for line in lines}


def _database_names(db):
    for pragma in "application_id", "user_version":
        yield f"{pragma} = {db.execute(f'PRAGMA {pragma}').fetchone()}"
    tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    for table in tables:
        for (column,) in db.execute("SELECT name FROM pragma_table_info(?)", [table]):
            yield f"{table}({column})"
    for table in tables & {"blobs", "columns"}:
        for (name,) in db.execute(f"SELECT name FROM {table}"):
            yield f"{table} {name}"
    for table, column in _JSON_ROWS:
        if table in tables:
            for name, text in db.execute(f"SELECT name, {column} FROM {table} WHERE {column} IS NOT NULL"):
                yield from (f"{table} {path}" for path in _json_names({name: json.loads(text)}))


def _json_names(value, above=""):
    if isinstance(value, dict):
        for name, inner in value.items():
            # Findings are kept under their wording, which may change.
            path = f"{above}*" if above.endswith("report.findings.") else f"{above}{name}"
            yield path
            yield from _json_names(inner, f"{path}.")
    elif isinstance(value, list):
        for inner in value:
            yield from _json_names(inner, above)
