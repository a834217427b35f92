"""Reading the local store, with a bound on the work. Everything here blocks."""

import math
from collections.abc import Mapping
from contextlib import closing
from typing import Any, cast

import numpy as np

from rampwatch.arrays import Floats
from rampwatch.config import SiteConfig
from rampwatch.connectors.store.results import ResultReader
from rampwatch.dashboard.tables import tag_is
from rampwatch.results import Table

MAX_TICKS = 300_000
MAX_SCANNED_ROWS = 2_000_000
_MAX_SCANNED_PIECES = 5000
_END_OF_TIME_S = 2.0**38
_SERIES = {
    "fleet": {"power_w": "power_w", "value": "value", "sensors": "sensors"},
    "control": {
        "output_w": "output_w",
        "setpoint_w": "setpoint_w",
        "soc": "soc",
        "ramp_w": "output_ramp_w",
        "violation": "violation",
    },
}
# A tick with fewer sensors than this share of its neighbours' has a sum that looks like a ramp.
_COMPLETE = 0.98


def first_piece(store: ResultReader, measurement: str, start_s: float = -math.inf) -> Table | None:
    """The oldest stored rows from ``start_s`` on."""
    with closing(cast(Any, store.scan(measurement, start_s))) as pieces:
        return next(pieces, None)


def last_tick_s(store: ResultReader) -> float | None:
    """The time of the last stored tick, by bisection, since the store reads only forwards."""
    if (piece := first_piece(store, "fleet")) is None:
        return None
    last_s, beyond_s = float(piece.time_s.max()), _END_OF_TIME_S
    while beyond_s - last_s > 0.005:
        middle_s = (last_s + beyond_s) / 2
        if piece := first_piece(store, "fleet", middle_s):
            last_s = float(piece.time_s.max())
        else:
            beyond_s = middle_s
    return last_s


def stored_tick(store: ResultReader, time_s: float) -> dict[str, Any]:
    """The figures of one stored tick, under the names of a live one."""
    found: dict[str, Any] = {"time": time_s, "stored": True}
    for measurement, names in _SERIES.items():
        if table := store.read(measurement, time_s, time_s):
            row = table.records()[-1]
            found |= {name: row.get(field) for name, field in names.items() if name != "sensors"}
    return found


def _held(values: Floats, ticks: int) -> Floats:
    """Each value carried over the gap that follows it, if that is at most ``ticks`` long."""
    known, place = ~np.isnan(values), np.arange(len(values))
    before = np.maximum.accumulate(np.where(known, place, 0))
    after = np.minimum.accumulate(np.where(known, place, len(values))[::-1])[::-1]
    return np.where(after - before <= ticks + 1, values[before], np.nan)


def _most_nearby(values: Floats, reach: int) -> Floats:
    """The lesser of the maxima shortly before and shortly after: it fills dips and leaves steps."""
    before, after = values.copy(), values.copy()
    for shift in range(1, min(reach, len(values) - 1) + 1):
        before[shift:] = np.fmax(before[shift:], values[:-shift])
        after[:-shift] = np.fmax(after[:-shift], values[shift:])
    return np.minimum(before, after)


def _extremes(values: Floats, width: int) -> Floats:
    """The least and the most of each ``width`` values, in the order they came."""
    rows = values.reshape(-1, width)
    missing = np.isnan(rows)
    picks = np.where(missing, np.inf, rows).argmin(axis=1), np.where(missing, -np.inf, rows).argmax(axis=1)
    return np.take_along_axis(rows, np.sort(np.column_stack(picks), axis=1), axis=1).ravel()


def series(
    config: SiteConfig, store: ResultReader, end_s: float, span_s: float, points: int
) -> dict[str, Any]:
    """The plant's series up to ``end_s``, on an even grid of about ``points`` that loses no peak."""
    site = config.site
    last, ticks = math.floor(end_s / site.period_s + 1e-6), site.ticks(span_s) + 1
    width = 1 if ticks <= points else 2 * math.ceil(ticks / points)
    # Groups lie at multiples of their width, so the curve doesn't shimmer from one request to the next.
    first = (last - ticks + 1) // width * width
    size = (last // width + 1) * width - first
    columns = {name: np.full(size, np.nan) for names in _SERIES.values() for name in names}
    for measurement, names in _SERIES.items():
        for table in store.scan(measurement, (first - 0.25) * site.period_s, (last + 0.25) * site.period_s):
            places = np.rint(table.time_s / site.period_s).astype(np.int64) - first
            for name, field in names.items():
                columns[name][places] = table.columns.get(field, np.nan)
    bridged, sensors = min(site.ticks(10.0), 100), columns.pop("sensors")
    partial = sensors < _COMPLETE * _most_nearby(sensors, bridged)
    for name in ("power_w", "output_w"):
        columns[name][partial] = np.nan
    for name in ("power_w", "output_w", "value", "ramp_w"):
        columns[name] = _held(columns[name], bridged)
    step = max(width // 2, 1)
    return {
        "start": round(first * site.period_s, 6),
        "end": round(last * site.period_s, 6),
        "step_s": round(step * site.period_s, 9),
        "series": {
            name: (values if width == 1 else _extremes(values, width)).round(1 if name.endswith("_w") else 4)
            for name, values in columns.items()
        },
    }


def rows(
    store: ResultReader,
    measurement: str,
    start_s: float,
    end_s: float,
    tags: Mapping[str, str],
    skip: int,
    limit: int,
) -> tuple[list[dict[str, Any]], tuple[float, int] | None]:
    """Up to ``limit`` rows, leaving out the first ``skip`` of those at ``start_s``.

    If more may follow, also the ``start_s`` and ``skip`` that go on from there.
    """
    found: list[dict[str, Any]] = []
    scanned, to_skip = 0, skip
    for pieces, table in enumerate(store.scan(measurement, start_s, end_s)):
        first_s = float(table.time_s.min())
        if (scanned >= MAX_SCANNED_ROWS or pieces >= _MAX_SCANNED_PIECES) and first_s > start_s:
            return found, (first_s, sum(row["time"] == first_s for row in found))
        scanned += len(table)
        wanted = np.full(len(table), True)
        for tag, text in tags.items():
            wanted &= tag in table.columns and tag_is(table, tag, text)
        picked = np.flatnonzero(wanted)
        picked = picked[np.argsort(table.time_s[picked], kind="stable")]
        skipped = min(to_skip, int((table.time_s[picked] == start_s).sum()))
        picked, to_skip = picked[skipped:], to_skip - skipped
        room = limit - len(found)
        found += table.select(picked[:room]).records()
        if len(picked) > room:
            next_s = float(table.time_s[picked[room]])
            return found, (next_s, skip * (next_s == start_s) + sum(row["time"] == next_s for row in found))
    return found, None
