"""Renew the synthetic survey scenes that follow the first 38 of hgs_gateway/demo/sample.csv."""

import math
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

SAMPLE = Path(__file__).parent.parent / "hgs_gateway/demo/sample.csv"
KEPT_SCENES = 38
ALL_SCENES = 400
FIRST_DAY = datetime(2022, 1, 1, tzinfo=UTC)
SURVEY_SECONDS = 1060 * 24 * 60 * 60
# A scene's outline, in degrees east and north of its first corner.
OUTLINE = ((0, 0), (1, -0.2), (1.2, 0.8), (0.2, 1), (0, 0))


class Place(NamedTuple):
    """The middle of a surveyed region, and its usual cloud cover in percent."""

    name: str
    longitude: float
    latitude: float
    cloud_cover: float


PLACES = [
    Place("Iberia", -4, 40, 30),
    Place("Baltic", 20, 57, 65),
    Place("Sahel", 3, 15, 15),
    Place("Congo", 22, -1, 70),
    Place("Deccan", 77, 18, 40),
    Place("Mekong", 104, 15, 55),
    Place("Prairies", -101, 48, 45),
    Place("Pampas", -62, -34, 35),
]


def scene(number: int, chance: random.Random) -> str:
    """Return the CSV row of a scene near one of the places."""
    place = chance.choice(PLACES)
    longitude = chance.gauss(place.longitude, 3.5)
    latitude = chance.gauss(place.latitude, 2.5)
    start = FIRST_DAY + timedelta(seconds=chance.randrange(SURVEY_SECONDS))
    end = start + timedelta(seconds=20)
    seasonal_cloud = place.cloud_cover + 15 * math.cos(start.month / 2)
    cloud_cover = round(min(100, max(0, chance.gauss(seasonal_cloud, 22))))
    platform = chance.choice(["optical-1", "optical-2"])
    direction = chance.choice(["ascending", "descending"])
    ring = ", ".join(f"{longitude + east:.2f} {latitude + north:.2f}" for east, north in OUTLINE)
    return (
        f'survey-{number},"{place.name}, {start:%B %Y}",Synthetic scene: land survey,'
        f'{platform},{direction},{cloud_cover},{start:%FT%TZ},{end:%FT%TZ},"POLYGON (({ring}))"'
    )


def main() -> None:
    """Rewrite the sample. The seed is fixed, so it comes out the same every time."""
    chance = random.Random(1)
    header, *rows = SAMPLE.read_text().splitlines()
    surveys = [scene(number, chance) for number in range(KEPT_SCENES + 1, ALL_SCENES + 1)]
    SAMPLE.write_text("\n".join([header, *rows[:KEPT_SCENES], *surveys]) + "\n")


if __name__ == "__main__":
    main()
