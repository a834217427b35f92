"""The columns of the sensor list: their other names, units and ranges."""

import difflib
from pathlib import Path
from typing import NamedTuple

from rampwatch.core.errors import ConfigError
from rampwatch.core.numbers import is_number, unit_key
from rampwatch.core.tables.notes import listing, log
from rampwatch.core.tables.rows import Row
from rampwatch.core.tables.small import SmallTable
from rampwatch.core.text import clean, fold
from rampwatch.core.units import APPARENT_POWER, POWER, exponents, split_unit
from rampwatch.core.wording import quote

_HEAD_ROWS = 50
_DEGREES = dict.fromkeys(("°", "deg", "degree", "degrees", "o", "°n", "°e", "dd", "wgs84"), 0)
_METRES = {"m": 0, "km": 3, "metres": 0, "meters": 0}
# A rating in mW is far more often a typing error for MW than intended.
_WATTS = {unit: power for unit, power in exponents(POWER, APPARENT_POWER).items() if power >= 0}


class Rule(NamedTuple):
    names: tuple[str, ...]
    """The likelier first."""
    units: dict[str, int] = {}  # noqa: RUF012
    """Powers of ten by unit; none for text."""
    low: float = 0
    high: float = 0
    remedy: str = ""


_RATINGS = ("rated", "rated power", "rating", "capacity", "nameplate", "nominal power", "peak power", "power")
COLUMNS = {
    "id": Rule(("id", "sensor id", "sensor", "device id", "device", "name", "sensor name", "station")),
    "kind": Rule(("kind", "type", "sensor type", "sensor kind", "device type")),
    "group": Rule(("group", "block")),
    "rated_w": Rule(_RATINGS, _WATTS, 1e-3, 1e12, "give the rated power in W, above zero, such as 100000"),
    "lat": Rule(
        ("lat", "latitude"), _DEGREES, -90, 90, "give degrees north from -90 to 90; is it swapped with lon?"
    ),
    "lon": Rule(
        ("lon", "longitude", "long", "lng"), _DEGREES, -180, 360, "give degrees east from -180 to 180"
    ),
    "east_m": Rule(("east", "easting", "x"), _METRES, -1e8, 1e8, "give metres east of any fixed point"),
    "north_m": Rule(("north", "northing", "y"), _METRES, -1e8, 1e8, "give metres north of any fixed point"),
    "tilt": Rule(
        ("tilt", "surface tilt", "slope", "inclination"), _DEGREES, 0, 90, "give degrees from 0 (flat) to 90"
    ),
    "azimuth": Rule(
        ("azimuth", "surface azimuth", "orientation"),
        _DEGREES,
        0,
        360,
        "give degrees clockwise from north, from 0 to 360: 180 faces south",
    ),
}


class Column(NamedTuple):
    index: int  # type: ignore[assignment]
    title: str
    power: int
    """The power of ten of its unit."""


def find_columns(path: Path | str, tables: list[SmallTable]) -> tuple[SmallTable, Row, dict[str, Column]]:
    """The table that is the list, without its row of units; its header; and its columns by key."""
    found = []
    for table in tables:
        if table.rows:
            keys, header = max(
                ((_keys(row), row) for row in table.rows[:_HEAD_ROWS]), key=lambda p: len(p[0])
            )
            found.append((keys, header, table))
    if not found:
        raise ConfigError(
            f"{path}: it is empty; write a header such as id,kind,lat,lon,rated_w and a row a sensor"
        )
    found.sort(key=lambda entry: (not {"id", "kind"} <= {*entry[0]}, -len(entry[0])))
    keys, header, table = found[0]
    place = f"{path}, line {header.line}"
    if len(found) > 1 and {"id", "kind"} <= {*found[1][0]}:
        raise ConfigError(f"{path}: several of its sheets or files are sensor lists; keep one")
    spare = [clean(cell) for i, cell in enumerate(header.cells) if clean(cell) and not _key(cell)]
    pairs = {"lat": "lon", "lon": "lat", "east_m": "north_m", "north_m": "east_m"}
    for key in ("id", "kind", *(other for one, other in pairs.items() if one in keys)):
        if key not in keys:
            titles = listing(filter(None, map(clean, header.cells)))
            raise ConfigError(f"{place}: there is no column {key}, only {titles}; add it to the header")
    for title in spare:
        close = difflib.get_close_matches(
            title.lower()[:40], [key for key in COLUMNS if key not in keys], 1, 0.75
        )
        if close:
            log.warning("%s: the column %s is not read; did you mean %s?", place, quote(title), close[0])

    below = next((row for row in table.rows if row.line > header.line), None)
    units = [""] * len(header.cells)
    if below and _is_units(below, keys):
        units = [*map(clean, below.cells), *units]
        table = table._replace(rows=[row for row in table.rows if row is not below])
    return table, header, {key: _column(place, key, header, ranked, units) for key, ranked in keys.items()}


def _split(title: str) -> tuple[str, str]:
    name, unit = split_unit(clean(title).lstrip("# "))
    words = fold(name).split()
    if not unit and len(words) > 1 and unit_key(words[-1]) in (*_DEGREES, *_METRES, *_WATTS, "ft"):
        unit = words.pop()
    return " ".join(words), unit


def _key(title: str) -> tuple[str, int] | None:
    name, unit = _split(title)
    if not unit and unit_key(name) in ("kW", "MW"):
        return "rated_w", len(_RATINGS)
    return next(((key, rule.names.index(name)) for key, rule in COLUMNS.items() if name in rule.names), None)


def _keys(row: Row) -> dict[str, list[tuple[int, int]]]:
    """Rank and index of the cells that name each column."""
    keys: dict[str, list[tuple[int, int]]] = {}
    for i, cell in enumerate(row.cells[:500]):
        if key := _key(cell):
            keys.setdefault(key[0], []).append((key[1], i))
    return keys


def _is_units(row: Row, keys: dict[str, list[tuple[int, int]]]) -> bool:
    kind = min(keys["kind"])[1]
    has_kind = kind < len(row.cells) and fold(row.cells[kind]) not in ("", "text")
    cells = [row.cells[i] for key in keys if COLUMNS[key].units for _, i in keys[key] if i < len(row.cells)]
    return not has_kind and any(map(clean, cells)) and not any(map(is_number, row.cells))


def _column(place: str, key: str, header: Row, ranked: list[tuple[int, int]], units: list[str]) -> Column:
    (rank, index), *others = sorted(ranked)
    title = clean(header.cells[index])
    if others and others[0][0] == rank:
        raise ConfigError(f"{place}: columns {index + 1} and {others[0][1] + 1} both give {key}; remove one")
    name, unit = _split(title)
    unit = unit_key(unit or (name if rank == len(COLUMNS[key].names) else units[index])).strip("-")
    if unit and COLUMNS[key].units and unit not in COLUMNS[key].units:
        raise ConfigError(
            f"{place}, column {title}: the unit {quote(unit)} is not known; {COLUMNS[key].remedy}"
        )
    return Column(index, title, COLUMNS[key].units.get(unit, 0))
