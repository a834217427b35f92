"""Days' features and pairs' correlations that were worked out elsewhere, read from tables."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rampwatch.core.arrays import Floats
from rampwatch.core.errors import DataError
from rampwatch.core.numbers import decimal_shown, parse_number
from rampwatch.core.tables.small import read_tables
from rampwatch.core.text import MISSING, clean
from rampwatch.planning.report.days import Pairs
from rampwatch.planning.report.wording import some

_BRIGHTNESS = ("ktd", "clearness", "cd", "mean")
_VARIANCE = re.compile(r"(?:wavvar|variance_?)(\d+)")
_CLASS_ORDER = ("low", "med", "medium", "high")


def read_features(
    path: Path, also: Sequence[str]
) -> tuple[list[str], dict[str, Floats], dict[str, Floats], Floats | None]:
    """The arguments of ``class_section``: dates, brightness and ``also``, variances, and hours of data."""
    table = _read(path)
    levels = {name: int(match[1]) for name in table if (match := _VARIANCE.fullmatch(name))}
    if not levels:
        raise DataError(
            f"{path}: no column of wavelet variances (variance_1, variance_2, ... or wavVar1, ...) among "
            f"{some(list(table), 12)}; for recorded data, give the site file first"
        )
    names = [_column(path, table, _BRIGHTNESS), *(_column(path, table, [name.lower()]) for name in also)]
    others, variances = (
        {name: _numbers(path, table, name) for name in part}
        for part in (names, sorted(levels, key=levels.__getitem__))
    )
    hours = np.nan_to_num(_numbers(path, table, "hours")) if "hours" in table else None
    return (
        table["date" if "date" in table else table.columns[0]].map(clean).tolist(),
        others,
        variances,
        hours,
    )


def read_pairs(path: Path) -> Pairs:
    """Distances and correlations by class and level, of which the table may lack either."""
    table = _read(path)
    distance_m, r = (
        _numbers(path, table, _column(path, table, names)) for names in (["distance_m"], ["correlation", "r"])
    )
    # Perpiñán's own table calls the wavelet level "scale", and the class "level".
    class_name, level_name = (
        ("level", "scale") if "scale" in table and "class" not in table else ("class", "level")
    )
    keys = [
        table.get(name, pd.Series(default, table.index)).map(clean)
        for name, default in ((class_name, "all days"), (level_name, "all"))
    ]
    groups = table.groupby(keys).indices
    return {key: (distance_m[groups[key]], r[groups[key]]) for key in sorted(groups, key=_order)}


def _order(key: tuple[str, str]) -> tuple[int, str, int, str]:
    name, level = key
    rank = _CLASS_ORDER.index(name.lower()) if name.lower() in _CLASS_ORDER else len(_CLASS_ORDER)
    return rank, name, len(level), level


def _read(path: Path) -> pd.DataFrame:
    """Cells by line number, under names in lower case. The header is the first row that isn't a title."""
    rows = next((table.rows for table in read_tables(path) if table.rows), [])
    widths = [sum(bool(clean(cell)) for cell in row.cells) for row in rows[:100]]
    start = next((k for k, width in enumerate(widths) if width > max(widths) / 2), 0)
    if len(rows) < start + 2:
        raise DataError(f"{path}: it has no rows under a header; check that it is the right file")
    names, body = [clean(name).lower() for name in rows[start].cells], rows[start + 1 :]
    cells = [[*row.cells, *[""] * len(names)][: len(names)] for row in body]
    table = pd.DataFrame(cells, [row.line for row in body], names, dtype=object)
    return table.loc[:, ~table.columns.duplicated()]


def _column(path: Path, table: pd.DataFrame, names: Sequence[str]) -> str:
    for name in names:
        if name in table:
            return name
    raise DataError(f"{path}: there is no column {' or '.join(names)}; it has {some(list(table), 20)}")


def _numbers(path: Path, table: pd.DataFrame, name: str) -> Floats:
    cells = table[name].tolist()
    decimal = "," if any(decimal_shown(cell) == "," for cell in cells[:1000]) else "."
    values = np.array([parse_number(cell, decimal) for cell in cells], dtype=float)
    for row in np.flatnonzero(np.isnan(values)):
        if clean(cells[row]).lower() not in MISSING:
            raise DataError(
                f"{path}, line {table.index[row]}: {cells[row]!r} in {name} is no number; correct or empty it"
            )
    return np.where(np.isfinite(values), values, np.nan)
