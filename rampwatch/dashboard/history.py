"""The plant's series from the local store, made fit for a chart. It blocks."""

import math
from typing import Any

import numpy as np

from rampwatch.arrays import Floats
from rampwatch.config import SiteConfig
from rampwatch.connectors.store.results import ResultReader
from rampwatch.control.compliance import BLOCK_MEAN, ENDPOINT, ROUNDING, RampRule, ramp_rule
from rampwatch.dashboard.stored import SERIES

MAX_TICKS = 300_000
_BRIDGED_S = 10.0
# With fewer sensors than this share of its neighbours', a tick has a sum that looks like a ramp.
_COMPLETE = 0.98


def _on_grid(store: ResultReader, period_s: float, first: int, last: int, size: int) -> dict[str, Floats]:
    columns = {name: np.full(size, np.nan) for names in SERIES.values() for name in names}
    for measurement, names in SERIES.items():
        for table in store.scan(measurement, (first - 0.25) * period_s, (last + 0.25) * period_s):
            places = np.rint(table.time_s / period_s).astype(np.int64) - first
            for name, field in names.items():
                columns[name][places] = table.columns.get(field, np.nan)
    return columns


def _highest(values: Floats, back: int) -> Floats:
    """The largest of each value and the ``back`` before it."""
    highest, reached = values.copy(), 0
    while (shift := min(reached + 1, back - reached)) > 0:
        highest[shift:] = np.fmax(highest[shift:], highest[:-shift])
        reached += shift
    return highest


def _bridged(values: Floats, ticks: int) -> Floats:
    """Each value carried over the gap that follows it, if that closes within ``ticks``."""
    known, place = ~np.isnan(values), np.arange(len(values))
    before = np.maximum.accumulate(np.where(known, place, 0))
    after = np.minimum.accumulate(np.where(known, place, 2 * len(values) + ticks)[::-1])[::-1]
    return np.where(after - before <= ticks + 1, values[before], np.nan)


def _own_ramp(power_w: Floats, sensors: Floats, rule: RampRule) -> dict[str, Floats]:
    """The ramp of a plant without control, which stores none. It is undefined where sensors come or go."""
    ramp_w = _highest(power_w, rule.window) + _highest(-power_w, rule.window)
    if rule.definition == ENDPOINT:
        ramp_w = np.abs(power_w - np.append(np.full(rule.window, np.nan), power_w[: -rule.window]))
    changed = -_highest(-sensors, rule.window) < _COMPLETE * _highest(sensors, rule.window)
    ramp_w[changed | np.isnan(power_w)] = np.nan
    certain = (ramp_w > max(rule.up_w, rule.down_w) * ROUNDING) & (rule.definition != BLOCK_MEAN)
    return {"output_w": power_w, "ramp_w": ramp_w, "violation": np.where(certain, 1.0, np.nan)}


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
    rule = ramp_rule(config.control, config.sensors.plant_rated_w, site.period_s)
    last, ticks = math.floor(end_s / site.period_s + 1e-4), site.ticks(span_s) + 1
    width = 1 if ticks <= points else 2 * math.ceil(ticks / points)
    # Groups lie at multiples of their width, so the curve doesn't shimmer from one request to the next.
    first, beyond = (last - ticks + 1) // width * width, (last // width + 1) * width
    reach = int(_BRIDGED_S / site.period_s)
    lead_in = rule.window + reach
    columns = _on_grid(store, site.period_s, first - lead_in, last, beyond - first + lead_in)

    # The first release summed only the sensors of each tick: its dips are filled, and lasting steps kept.
    counted, plant_w, range_w = (columns.pop(name) for name in ("sensors", "plant_w", "range_w"))
    sensors = np.minimum(_highest(counted, reach), _highest(counted[::-1], reach)[::-1])
    is_whole = ~np.isnan(plant_w)
    for name in ("power_w", "output_w"):
        columns[name][(counted < _COMPLETE * sensors) & ~is_whole] = np.nan
    columns["power_w"] = np.where(is_whole, plant_w, columns["power_w"])
    columns["ramp_w"] = np.where(is_whole, columns["ramp_w"], range_w)
    for name in ("power_w", "output_w", "value", "ramp_w", "meter_w", "battery_w"):
        columns[name] = _bridged(columns[name], reach)
    if config.control.mode == "off":
        own = _own_ramp(columns["power_w"], sensors, rule)
        columns |= {name: np.where(is_whole, columns[name], values) for name, values in own.items()}

    def shown(name: str) -> Floats:
        values = columns[name][lead_in:]
        return (values if width == 1 else _extremes(values, width)).round(1 if name.endswith("_w") else 4)

    return {
        "start": round(first * site.period_s, 6),
        "end": round(last * site.period_s, 6),
        "step_s": round(max(width // 2, 1) * site.period_s, 9),
        "series": {name: shown(name) for name in columns},
    }
