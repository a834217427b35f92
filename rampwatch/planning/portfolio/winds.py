"""A table of each site's own wind, such as the weibull.csv of a study of measurements."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from rampwatch.connectors.files.names import Names
from rampwatch.core.errors import DataError
from rampwatch.core.numbers import parse_number
from rampwatch.core.tables.small import read_tables
from rampwatch.core.text import MISSING, bare, clean
from rampwatch.core.wording import quote
from rampwatch.estimators.resource.wind import Weibull

_RANGES = {"mean_ms": (1, 30), "scale_ms": (1, 30), "shape": (1, 10)}
_KEYS = {"id": "site"} | {bare(key): key for key in ("site", *_RANGES)}


def read_winds(path: Path, shape: float, ids: Sequence[str] | None = None) -> dict[str, Weibull]:
    """By site; with ``ids``, for exactly those. ``shape`` serves where a row has none."""
    names = Names(ids or (), {}, growing=True)
    winds: dict[str, Weibull] = {}
    for where, cells in _rows(path):
        if (index := names.index(cells.pop("site", ""))) < 0:
            raise DataError(f"{where}: it names no site; add the name, or delete the row")
        if (site := names.ids[index]) in winds:
            raise DataError(f"{where}: {quote(site)} is listed twice; keep one row for each site")
        numbers = {key: _number(text, key, where) for key, text in cells.items()}
        own_shape = numbers.get("shape", shape)
        if "scale_ms" in numbers:
            winds[site] = Weibull(numbers["scale_ms"], own_shape)
        elif "mean_ms" in numbers:
            winds[site] = Weibull.from_mean(numbers["mean_ms"], own_shape)
        else:
            raise DataError(f"{where}: {quote(site)} has no speed; give its mean_ms or scale_ms")
        if abs(winds[site].mean_ms / numbers.get("mean_ms", winds[site].mean_ms) - 1) > 0.02:
            raise DataError(f"{where}: mean_ms and scale_ms disagree; give only one of them")
    for site in ids or ():
        if site not in winds:
            raise DataError(f"{path}: there is no wind for {quote(site)} of the sensor list; add a row")
    if not winds:
        raise DataError(f"{path}: there is no site below the header; add a row for each")
    return {site: winds[site] for site in ids or winds}


def _rows(path: Path) -> Iterator[tuple[str, dict[str, str]]]:
    """Where each row below the header stands, and those of its cells that are not empty, by key."""
    for table in read_tables(path):
        for at, header in enumerate(table.rows):
            keys = [_KEYS.get(bare(cell)) for cell in header.cells]
            if "site" in keys and ("mean_ms" in keys or "scale_ms" in keys):
                for line, cells in table.rows[at + 1 :]:
                    where = f"{path}, line {line}"
                    if any(map(clean, cells[len(keys) :])):
                        raise DataError(f"{where}: it has more cells than the header; check its separators")
                    pairs = zip(keys, cells, strict=False)
                    yield where, {key: text for key, text in pairs if key and _is_given(key, text)}
                return
    raise DataError(f"{path}: it needs a header with the columns site and either mean_ms or scale_ms")


def _is_given(key: str, text: str) -> bool:
    return key == "site" or clean(text).lower() not in MISSING


def _number(text: str, key: str, where: str) -> float:
    low, high = _RANGES[key]
    # No value in range has a thousands mark, so the range settles which mark is the decimal one.
    for mark in ".,":
        value = parse_number(text, mark, {"m/s": 0})
        if value is not None and low <= value <= high:
            return value
    raise DataError(f"{where}: {key} is {quote(clean(text))}; give a number from {low} to {high}")
