"""The last report, cut down to what the page draws."""

import math
from typing import Any

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.control.feedback import is_too_slow
from rampwatch.control.live_feedback import SURE_GAIN
from rampwatch.core.results import FLEET, Table
from rampwatch.dashboard.tables import tag_is, tag_numbers
from rampwatch.stream.analysis.stage import Results

MAX_RINGS = 30
MAX_SECTORS = 12
MAX_POINTS = 2000
_BY_SENSOR = ("increments", "potential", "tail_fit", "wavelet", "day_type", "spectrum", "correlation_time")
_OF_THE_FIELD = (
    "wavelet_decay",
    "variance_reduction",
    "day_class",
    "field_size",
    "critical_size",
    "beta_fit",
)
TABLES = (*_BY_SENSOR, *_OF_THE_FIELD, "decorrelation", "correlation", "potential_curve")
"""The measurements that a report's view is made from."""
_VIEWS = (
    "tails",
    "wavelet",
    "wavelet_pairs",
    "day_type",
    "day_class",
    "spectrum",
    "field_size",
    "beta_fit",
    "feeds",
)


def _rows_of(results: Results, sensor: str) -> dict[str, list[dict[str, Any]]]:
    tables = {name: results.tables[name] for name in _BY_SENSOR if name in results.tables}
    return {name: table.select(tag_is(table, "sensor", sensor)).records() for name, table in tables.items()}


def _potential(results: Results, sensor: str, index: int) -> dict[str, Any] | None:
    """The curve, and the points of it that are wells. The store has the curve alone."""
    if found := results.views.get("potential"):
        x, u, wells = found.x[index], found.u[index], np.flatnonzero(found.is_well[index])
    elif table := results.tables.get("potential_curve"):
        own = tag_is(table, "sensor", sensor)
        x, u, wells = table["x"][own], table["u"][own], np.empty(0, dtype=int)
    else:
        return None
    return {"x": x.round(5), "u": u.round(3), "wells": wells} if np.isfinite(u).any() else None


def _correlation(table: Table, config: SiteConfig) -> list[dict[str, Any]]:
    """The bins of each scale, merged by their pairs where there are more than a plot can show."""
    settings = config.estimators
    scale_s, azimuth_deg, distance_m = (tag_numbers(table, tag) for tag in table.measurement.tags)
    sector_deg = settings.azimuth_bin_deg * math.ceil(180 / settings.azimuth_bin_deg / MAX_SECTORS)
    bins = round(distance_m.max() / settings.distance_bin_m) + 1
    ring_m = settings.distance_bin_m * math.ceil(bins / MAX_RINGS)
    # The tags are lower edges, which rounding could put in the bin below.
    sector = (azimuth_deg + settings.azimuth_bin_deg / 2) // sector_deg
    cell = (sector * MAX_RINGS + (distance_m + settings.distance_bin_m / 2) // ring_m).astype(int)
    found = []
    for scale in np.unique(scale_s).tolist():
        own = (scale_s == scale) & ~np.isnan(table["r"])
        pairs = np.bincount(cell[own], table["pairs"][own])
        if len(filled := np.flatnonzero(pairs)):
            total = np.bincount(cell[own], table["pairs"][own] * table["r"][own])
            found.append(
                {
                    "scale_s": scale,
                    "sector_deg": sector_deg,
                    "ring_m": ring_m,
                    "azimuth_deg": filled // MAX_RINGS * sector_deg,
                    "distance_m": filled % MAX_RINGS * ring_m,
                    "r": (total[filled] / pairs[filled]).round(4),
                    "pairs": pairs[filled].astype(int),
                }
            )
    return found


def _feedback_too_slow(config: SiteConfig, rows: list[dict[str, Any]]) -> bool:
    """The measured spread decides; where that shows no clear gain, the loop's delay does."""
    last, control = rows[-1], config.control
    before, after = last.get("std_before", 0.0), last.get("std_after", 0.0)
    if control.mode == "delayed_feedback" and before > 0 and not SURE_GAIN * before <= after <= before:
        return after > before
    return is_too_slow(control, last.get("loop_delay_s", 0.0), config.site.period_s)


def fleet_report(config: SiteConfig, results: Results, smoothing: Table | None) -> dict[str, Any]:
    """Rows and curves of the fleet and the field. Its size does not grow with the number of sensors."""
    tables = results.tables
    rows = _rows_of(results, FLEET) | {
        name: tables[name].records() for name in _OF_THE_FIELD if name in tables
    }
    if smoothing:
        rows["smoothing"] = smoothing.records()
    if lengths := tables.get("decorrelation"):
        if 180 / config.estimators.azimuth_bin_deg > MAX_SECTORS:
            lengths = lengths.select(np.isin(lengths["azimuth_deg"], ["all", "along_wind", "cross_wind"]))
        rows["decorrelation"] = lengths.records()
    return {
        "time": results.time_s,
        "stored": not results.views,
        "rows": rows,
        "views": {name: results.views[name] for name in _VIEWS if name in results.views},
        "feedback_too_slow": bool(smoothing and _feedback_too_slow(config, rows["smoothing"])),
        "potential": _potential(results, FLEET, -1),
        "correlation": _correlation(tables["correlation"], config) if "correlation" in tables else [],
    }


def sensor_report(config: SiteConfig, results: Results, index: int) -> dict[str, Any]:
    """One sensor's rows and potential, and the end of its window beside the fleet's."""
    sensor = config.sensors.ids[index]
    x = results.views["x"][-MAX_POINTS:, [index, -1]] if "x" in results.views else np.empty((0, 2))
    x = x.astype(float)
    return {
        "time": results.time_s,
        "rows": _rows_of(results, sensor),
        "potential": _potential(results, sensor, index),
        "window": {"sensor": x[:, 0].round(4), "fleet": x[:, 1].round(4)},
    }
