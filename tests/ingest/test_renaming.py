"""Whatever a table's columns are called, it gives the same records or a warning."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from hgs_gateway.config.settings import CatalogueSettings
from hgs_gateway.ingest.detect.ambiguities import unclear
from hgs_gateway.ingest.detect.columns import resolve
from hgs_gateway.ingest.detect.profile import profile_rows
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row

POINT = ["lon", "lat"]
BOUNDS = ["west", "south", "east", "north"]
CLERICAL_DATES = ["processed", "updated", "embargo"]
KEYS = ["id", "title", *POINT, *BOUNDS, "start", "end", "date", *CLERICAL_DATES]
# The name of each of the keys in turn, in each language.
NAMES = {
    "en": (
        "identifier,title,longitude,latitude,west,south,east,north,"
        "start date,end date,acquisition date,"
        "processing date,last updated,embargo end"
    ),
    "fr": (
        "identifiant,titre,longitude,latitude,ouest,sud,est,nord,"
        "date de début,date de fin,date de prise de vue,"
        "date de traitement,mise à jour,fin d'embargo"
    ),
    "de": (
        "Kennung,Titel,Längengrad,Breitengrad,West,Süd,Ost,Nord,"
        "Anfangsdatum,Enddatum,Aufnahmedatum,"
        "Verarbeitungsdatum,Änderungsdatum,Sperrfrist Ende"
    ),
    "es": (
        "identificador,título,longitud,latitud,oeste,sur,este,norte,"
        "fecha de inicio,fecha de fin,fecha de adquisición,"
        "fecha de procesamiento,fecha de actualización,fin del embargo"
    ),
    "pt": (
        "identificador,título,longitude,latitude,oeste,sul,leste,norte,"
        "data de início,data de fim,data de aquisição,"
        "data de processamento,data de atualização,fim do embargo"
    ),
    "it": (
        "identificativo,titolo,longitudine,latitudine,ovest,sud,est,nord,"
        "data inizio,data fine,data di acquisizione,"
        "data di elaborazione,data aggiornamento,fine embargo"
    ),
    "nl": (
        "identificatie,titel,lengtegraad,breedtegraad,west,zuid,oost,noord,"
        "begindatum,einddatum,opnamedatum,"
        "verwerkingsdatum,gewijzigd op,einde embargo"
    ),
    "ru": (
        "идентификатор,название,долгота,широта,запад,юг,восток,север,"
        "дата начала,дата окончания,дата съёмки,"
        "дата обработки,дата изменения,конец эмбарго"
    ),
    "zh": ("编号,标题,经度,纬度,西边界,南边界,东边界,北边界,开始日期,结束日期,拍摄日期,处理日期,更新日期,禁运结束"),
    "ja": ("識別子,タイトル,経度,緯度,西端,南端,東端,北端,開始日,終了日,撮影日,処理日,更新日,エンバーゴ終了"),
}
STYLES = [
    lambda name: name,
    str.upper,
    str.lower,
    lambda name: name.replace(" ", "_"),
    lambda name: name.title().replace(" ", ""),
]
# The parts of a record that are compared, and the setting that a notice about each must name.
SETTINGS = {"id": "fields.id", "title": "fields.title", "footprint": "fields.footprint", "period": "fields.time"}


def random_row(chance, number, time_pattern):
    """Return a value for each of the keys."""
    x = round(chance.uniform(-170, 170), 3)
    y = round(chance.uniform(-80, 80), 3)
    start = datetime(2001, 1, 1, tzinfo=UTC) + timedelta(days=chance.uniform(0, 5000))
    days_later = {"start": 0, "end": chance.uniform(5, 40), "date": 0}
    days_later |= {key: chance.uniform(100, 3000) for key in CLERICAL_DATES}
    row = {"id": f"S{number:03}", "title": f"Survey of field {number}"}
    row |= {"lon": x, "lat": y, "west": x - 1, "south": y - 1, "east": x + 1, "north": y + 1}
    return row | {key: (start + timedelta(days=days)).strftime(time_pattern) for key, days in days_later.items()}


def random_table(chance):
    """Return rows with one kind of place or two, a time or a period, and perhaps some clerical dates."""
    keys = ["id", "title", *chance.choice([POINT, BOUNDS, POINT + BOUNDS])]
    keys += chance.choice([["start", "end"], ["date"]])
    keys += chance.sample(CLERICAL_DATES, chance.randrange(4))
    time_pattern = "%Y-%m-%d %H:%M:%S" if chance.random() < 0.5 else "%Y-%m-%d"
    rows = [random_row(chance, number, time_pattern) for number in range(12)]
    return [{key: str(row[key]) for key in KEYS if key in keys} for row in rows]


def shuffled_keys(chance, rows):
    keys = list(rows[0])
    return chance.sample(keys, len(keys))


def served(rows, names):
    """Read rows under some names. Return each part of the records, and what the operator is told."""
    rows = [Row({name: cells[key] for key, name in names.items()}, "") for cells in rows]
    profile = profile_rows(rows)
    layout = resolve("c", CatalogueSettings(source=""), profile)
    records = list(map(Mapper(layout, Report()).read, rows))
    parts = {part: [getattr(record, part) for record in records] for part in SETTINGS}
    return parts, [*layout.remarks, *unclear("c", layout, profile)]


def parts_under_plain_names(rows):
    parts, _ = served(rows, {key: key for key in rows[0]})
    return parts


@pytest.mark.parametrize("language", NAMES)
def test_translated_and_reordered_columns_give_the_same_records(language):
    chance = random.Random(language)
    words = dict(zip(KEYS, NAMES[language].split(","), strict=True))
    for _ in range(12):
        rows = random_table(chance)
        style = chance.choice(STYLES)
        names = {key: style(words[key]) for key in shuffled_keys(chance, rows)}
        parts, notices = served(rows, names)
        assert parts == parts_under_plain_names(rows), names
        assert all(all(values) for values in parts.values()), names
        assert [notice for notice in notices if not notice.startswith("note:")] == [], names


@pytest.mark.parametrize("seed", range(4))
def test_names_that_say_nothing_never_change_the_records_silently(seed):
    chance = random.Random(seed)
    changes = 0
    for _ in range(60):
        rows = random_table(chance)
        words = dict(zip(KEYS, chance.choice(list(NAMES.values())).split(","), strict=True))
        for number, key in enumerate(chance.sample(list(rows[0]), chance.choice([1, 1, 2, 4]))):
            words[key] = chance.choice([f"col{number}", f"V{number}", "qwzk"[number] * 3])
        names = {key: words[key] for key in shuffled_keys(chance, rows)}
        parts, notices = served(rows, names)
        right_parts = parts_under_plain_names(rows)
        warnings = [notice for notice in notices if notice.startswith("doubt:")]
        for part, setting in SETTINGS.items():
            if parts[part] != right_parts[part]:
                changes += 1
                # A note is enough for an id or a title. A wrong place or time needs a warning.
                telling = notices if part in ("id", "title") else warnings
                assert any(setting in notice for notice in telling), f"{names} {notices}"
    assert changes > 10
