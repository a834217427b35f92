"""Reading the local store, with a bound on the work. Everything here blocks."""

import math
from collections.abc import Mapping
from contextlib import closing
from typing import Any, cast

import numpy as np

from rampwatch.connectors.store.results import ResultReader
from rampwatch.core.results import Table
from rampwatch.dashboard.tables import tag_is

MAX_SCANNED_ROWS = 2_000_000
_MAX_SCANNED_PIECES = 5000
SERIES = {
    "fleet": {"power_w": "power_w", "value": "value", "sensors": "sensors"},
    "control": {
        "output_w": "output_w",
        "setpoint_w": "setpoint_w",
        "soc": "soc",
        "plant_w": "plant_w",
        "range_w": "output_ramp_w",
        "ramp_w": "ramp_w",
        "meter_w": "meter_w",
        "battery_w": "battery_w",
        "violation": "violation",
    },
}
"""By measurement, the page's name for each field."""


def first_piece(store: ResultReader, measurement: str, start_s: float = -math.inf) -> Table | None:
    """The oldest stored rows from ``start_s`` on."""
    with closing(cast(Any, store.scan(measurement, start_s))) as pieces:
        return next(pieces, None)


def stored_tick(store: ResultReader, time_s: float) -> dict[str, Any]:
    """The figures of one stored tick, under the names of a live one."""
    found: dict[str, Any] = {"time": time_s, "stored": True}
    for measurement, names in SERIES.items():
        if table := store.read(measurement, time_s, time_s):
            row = table.records()[-1]
            found |= {name: row.get(field) for name, field in names.items() if name != "sensors"}
            found |= {name: row[name] for name in ("basis", "sent") if name in row}
    # Rows of the first release have neither the plant's power by the meter nor the ramp by its definition.
    if (plant_w := found.pop("plant_w", None)) is not None:
        found["power_w"] = plant_w
    if "basis" not in found and "range_w" in found:
        found["ramp_w"] = found["range_w"]
    return found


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
