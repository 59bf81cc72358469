"""Whatever a table's columns are called, it gives the same records or a stated doubt."""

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

KEYS = [
    "id",
    "title",
    "lon",
    "lat",
    "west",
    "south",
    "east",
    "north",
    "start",
    "end",
    "date",
    "processed",
    "updated",
    "embargo",
]
NAMES = {
    "en": "identifier,title,longitude,latitude,west,south,east,north,start date,end date,acquisition date,processing date,last updated,embargo end",
    "fr": "identifiant,titre,longitude,latitude,ouest,sud,est,nord,date de début,date de fin,date de prise de vue,date de traitement,mise à jour,fin d'embargo",
    "de": "Kennung,Titel,Längengrad,Breitengrad,West,Süd,Ost,Nord,Anfangsdatum,Enddatum,Aufnahmedatum,Verarbeitungsdatum,Änderungsdatum,Sperrfrist Ende",
    "es": "identificador,título,longitud,latitud,oeste,sur,este,norte,fecha de inicio,fecha de fin,fecha de adquisición,fecha de procesamiento,fecha de actualización,fin del embargo",
    "pt": "identificador,título,longitude,latitude,oeste,sul,leste,norte,data de início,data de fim,data de aquisição,data de processamento,data de atualização,fim do embargo",
    "it": "identificativo,titolo,longitudine,latitudine,ovest,sud,est,nord,data inizio,data fine,data di acquisizione,data di elaborazione,data aggiornamento,fine embargo",
    "nl": "identificatie,titel,lengtegraad,breedtegraad,west,zuid,oost,noord,begindatum,einddatum,opnamedatum,verwerkingsdatum,gewijzigd op,einde embargo",
    "ru": "идентификатор,название,долгота,широта,запад,юг,восток,север,дата начала,дата окончания,дата съёмки,дата обработки,дата изменения,конец эмбарго",
    "zh": "编号,标题,经度,纬度,西边界,南边界,东边界,北边界,开始日期,结束日期,拍摄日期,处理日期,更新日期,禁运结束",
    "ja": "識別子,タイトル,経度,緯度,西端,南端,東端,北端,開始日,終了日,撮影日,処理日,更新日,エンバーゴ終了",
}  # fmt: skip
STYLES = [
    str, str.upper, str.lower, lambda name: name.replace(" ", "_"),
    lambda name: name.title().replace(" ", ""),
]  # fmt: skip


def table(chance):
    """Rows by the columns' meanings."""
    wanted = ["id", "title", *chance.choice([KEYS[2:4], KEYS[4:8], KEYS[2:8]])]
    wanted += chance.choice([["start", "end"], ["date"]]) + chance.sample(KEYS[11:], chance.randrange(4))
    rows, is_exact = [], chance.random() < 0.5
    for number in range(12):
        x, y = round(chance.uniform(-170, 170), 3), round(chance.uniform(-80, 80), 3)
        start = datetime(2001, 1, 1, tzinfo=UTC) + timedelta(chance.uniform(0, 5000))
        days = 0, chance.uniform(5, 40), 0, *(chance.uniform(100, 3000) for _ in range(3))
        times = [f"{start + timedelta(n):%Y-%m-%d{' %H:%M:%S' * is_exact}}" for n in days]
        cells = [
            f"S{number:03}",
            f"Survey of field {number}",
            x,
            y,
            x - 1,
            y - 1,
            x + 1,
            y + 1,
            *times,
        ]
        rows.append({key: str(cell) for key, cell in zip(KEYS, cells, strict=True) if key in wanted})
    return rows


def served(rows, names):
    """Each part of the records, and the doubts."""
    rows = [Row({name: cells[key] for key, name in names.items()}, "") for cells in rows]
    profile = profile_rows(rows)
    layout = resolve("c", CatalogueSettings(source=""), profile)
    records = list(map(Mapper(layout, Report()).read, rows))
    parts = {part: [getattr(r, part) for r in records] for part in ("id", "title", "footprint", "period")}
    return parts, [*layout.remarks, *unclear("c", layout, profile)]


@pytest.mark.parametrize("language", NAMES)
def test_translated_and_reordered_columns_give_the_same_records(language):
    chance = random.Random(language)
    for _ in range(12):
        rows, style = table(chance), chance.choice(STYLES)
        words = dict(zip(KEYS, NAMES[language].split(","), strict=True))
        names = {key: style(words[key]) for key in chance.sample(list(rows[0]), len(rows[0]))}
        parts, said = served(rows, names)
        assert parts == served(rows, {key: key for key in rows[0]})[0], names
        assert all(all(values) for values in parts.values()), names
        assert not [remark for remark in said if not remark.startswith("note:")], names


@pytest.mark.parametrize("seed", range(4))
def test_names_that_say_nothing_never_change_the_records_silently(seed):
    chance, changes = random.Random(seed), 0
    settings = {"id": "fields.id", "title": "fields.title", "footprint": "fields.footprint", "period": "fields.time"}  # fmt: skip
    for _ in range(60):
        rows = table(chance)
        words = dict(zip(KEYS, chance.choice([*NAMES.values()]).split(","), strict=True))
        for number, key in enumerate(chance.sample(list(rows[0]), chance.choice([1, 1, 2, 4]))):
            words[key] = chance.choice([f"col{number}", f"V{number}", "qwzk"[number] * 3])
        names = {key: words[key] for key in chance.sample(list(rows[0]), len(rows[0]))}
        (parts, said), right = served(rows, names), served(rows, {key: key for key in rows[0]})[0]
        for part in (part for part in parts if parts[part] != right[part]):
            changes += 1
            doubts = [r for r in said if r.startswith("doubt:") or part in ("id", "title")]
            assert any(settings[part] in remark for remark in doubts), f"{names} {said}"
    assert changes > 10
