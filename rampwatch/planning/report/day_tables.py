"""Days' features and pairs' correlations that were worked out elsewhere, read from tables."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rampwatch.arrays import Floats
from rampwatch.errors import DataError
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
    return table["date" if "date" in table else table.columns[0]].tolist(), others, variances, hours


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
        table.get(name, pd.Series(default, table.index))
        for name, default in ((class_name, "all days"), (level_name, "all"))
    ]
    groups = table.groupby(keys).indices
    return {key: (distance_m[groups[key]], r[groups[key]]) for key in sorted(groups, key=_order)}


def _order(key: tuple[str, str]) -> tuple[int, str, int, str]:
    name, level = key
    rank = _CLASS_ORDER.index(name.lower()) if name.lower() in _CLASS_ORDER else len(_CLASS_ORDER)
    return rank, name, len(level), level


def _read(path: Path) -> pd.DataFrame:
    """Cells as text, under names in lower case."""
    data = path.read_bytes()
    try:
        text = (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode("utf-8-sig", "replace")
        separator = max(",;\t", key=text.partition("\n")[0].count)
        table = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, keep_default_na=False).fillna("")
    except (ValueError, OSError, EOFError, zlib.error, csv.Error) as error:
        raise DataError(f"{path}: it is no CSV table ({str(error).strip()}); save it as one") from None
    if table.empty:
        raise DataError(f"{path}: it has no rows under its header")
    table.columns = [str(name).strip().lower() for name in table.columns]
    return table.loc[:, ~table.columns.duplicated()]


def _column(path: Path, table: pd.DataFrame, names: Sequence[str]) -> str:
    for name in names:
        if name in table:
            return name
    raise DataError(f"{path}: there is no column {' or '.join(names)}; it has {some(list(table), 20)}")


def _numbers(path: Path, table: pd.DataFrame, name: str) -> Floats:
    cells = table[name].str.strip().str.replace(",", ".")
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    if (wrong := np.isnan(values) & ~cells.str.lower().isin(["", "na", "nan"]).to_numpy()).any():
        row = int(wrong.argmax())
        raise DataError(
            f"{path}: {table[name].iloc[row]!r} in row {row + 1} of {name} is no number; correct or empty it"
        )
    return np.where(np.isfinite(values), values, np.nan)
