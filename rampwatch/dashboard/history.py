"""The plant's series from the local store, made fit for a chart. It blocks."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.store.results import ResultReader
from rampwatch.control.compliance import BLOCK_MEAN, ENDPOINT, RampRule, ramp_rule, violations
from rampwatch.core.arrays import Floats
from rampwatch.dashboard.stored import SERIES

MAX_TICKS = 300_000
Fields = Mapping[str, Mapping[str, str]]
"""By measurement, the page's name for each field."""
_BRIDGED_S = 10.0
# With fewer sensors than this share of its neighbours', a tick has a sum that looks like a ramp.
_COMPLETE = 0.98


def _on_grid(
    store: ResultReader, fields: Fields, period_s: float, first: int, last: int, size: int
) -> dict[str, np.ndarray]:
    """The stored ticks from ``first`` to ``last``, in columns of ``size``. A text field's is of objects."""
    columns = {name: np.full(size, np.nan) for names in fields.values() for name in names}
    for measurement, names in fields.items():
        for table in store.scan(measurement, (first - 0.25) * period_s, (last + 0.25) * period_s):
            places = np.rint(table.time_s / period_s).astype(np.int64) - first
            for name, field in names.items():
                if table.measurement.fields.get(field) == "text" and columns[name].dtype != object:
                    columns[name] = np.full(size, "", dtype=object)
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


def _earlier(values: Floats, ticks: int) -> Floats:
    return np.append(np.full(ticks, np.nan), values[:-ticks])


def _own_ramp(power_w: Floats, sensors: Floats, rule: RampRule, first_index: int) -> dict[str, Floats]:
    """The ramp of a plant without control, which stores none. It is undefined where sensors come or go."""
    window = reach = rule.window
    if rule.definition == ENDPOINT:
        ramp_w = np.abs(power_w - _earlier(power_w, window))
    elif rule.definition == BLOCK_MEAN:
        sums = (np.nancumsum(each, dtype=float) for each in (power_w, ~np.isnan(power_w)))
        total_w, count = (each - _earlier(each, window) for each in sums)
        mean_w = total_w / np.where(count > 0, count, np.nan)
        ramp_w, reach = np.abs(mean_w - _earlier(mean_w, window)), 2 * window
    else:
        ramp_w = _highest(power_w, window) + _highest(-power_w, window)
    changed = -_highest(-sensors, reach) < _COMPLETE * _highest(sensors, reach)
    ramp_w[changed | np.isnan(power_w)] = np.nan
    violated = violations(power_w, rule, first_index) & ~np.isnan(ramp_w)
    return {"output_w": power_w, "ramp_w": ramp_w, "violation": np.where(violated, 1.0, np.nan)}


def _extremes(values: Floats, width: int) -> Floats:
    """The least and the most of each ``width`` values, in the order they came."""
    rows = values.reshape(-1, width)
    missing = np.isnan(rows)
    picks = np.where(missing, np.inf, rows).argmin(axis=1), np.where(missing, -np.inf, rows).argmax(axis=1)
    return np.take_along_axis(rows, np.sort(np.column_stack(picks), axis=1), axis=1).ravel()


class Period:
    """The plant's stored ticks over ``span_s`` up to ``end_s``, to be shown as about ``points``.

    ``columns`` begin ``lead_in`` ticks early, for what a ramp looks back on.
    """

    def __init__(
        self,
        config: SiteConfig,
        store: ResultReader,
        end_s: float,
        span_s: float,
        points: int,
        fields: Fields = SERIES,
    ) -> None:
        site = config.site
        self._period_s = site.period_s
        self.rule = ramp_rule(config.control, config.sensors.plant_rated_w, site.period_s)
        last, ticks = math.floor(end_s / site.period_s + 1e-4), site.ticks(span_s) + 1
        width = self._width = 1 if ticks <= points else 2 * math.ceil(ticks / points)
        # Groups lie at multiples of their width, so the curve doesn't shimmer from one request to the next.
        first, beyond = (last - ticks + 1) // width * width, (last // width + 1) * width
        reach = int(_BRIDGED_S / site.period_s)
        self._first, self._last, self.lead_in = first, last, 2 * self.rule.window + reach
        size = beyond - first + self.lead_in
        self.columns = _on_grid(store, fields, site.period_s, first - self.lead_in, last, size)
        self._complete(reach, uncontrolled=config.control.mode == "off")

    def time_s(self, place: int) -> float:
        """The time of a place in ``columns``."""
        return round((self._first - self.lead_in + int(place)) * self._period_s, 6)

    def thinned(self, names: Iterable[str]) -> dict[str, Any]:
        """These columns on an even grid that loses no peak."""

        def shown(name: str) -> Floats:
            values = self.columns[name][self.lead_in :]
            values = values if self._width == 1 else _extremes(values, self._width)
            return values.round(1 if name.endswith("_w") else 4)

        return {
            "start": round(self._first * self._period_s, 6),
            "end": round(self._last * self._period_s, 6),
            "step_s": round(max(self._width // 2, 1) * self._period_s, 9),
            "series": {name: shown(name) for name in names},
        }

    def _complete(self, reach: int, uncontrolled: bool) -> None:
        columns = self.columns
        # The first release summed only the sensors of each tick: its dips are filled, and lasting steps kept.
        counted, plant_w, range_w = columns["sensors"], columns.pop("plant_w"), columns.pop("range_w")
        sensors = np.minimum(_highest(counted, reach), _highest(counted[::-1], reach)[::-1])
        is_whole = ~np.isnan(plant_w)
        for name in ("power_w", "output_w"):
            columns[name][(counted < _COMPLETE * sensors) & ~is_whole] = np.nan
        columns["power_w"] = np.where(is_whole, plant_w, columns["power_w"])
        columns["ramp_w"] = np.where(is_whole, columns["ramp_w"], range_w)
        for name in ("power_w", "output_w", "value", "ramp_w", "meter_w", "battery_w"):
            columns[name] = _bridged(columns[name], reach)
        if uncontrolled:
            # Rows from a time when the site had control keep their own verdict.
            is_judged = is_whole | ~np.isnan(columns["setpoint_w"])
            own = _own_ramp(columns["power_w"], sensors, self.rule, self._first - self.lead_in)
            columns |= {name: np.where(is_judged, columns[name], values) for name, values in own.items()}


def series(
    config: SiteConfig, store: ResultReader, end_s: float, span_s: float, points: int
) -> dict[str, Any]:
    """The plant's series up to ``end_s``, on an even grid of about ``points`` that loses no peak."""
    fields = {**SERIES, "control": {**SERIES["control"], "basis": "basis"}}
    period = Period(config, store, end_s, span_s, points, fields)
    columns = period.columns
    columns["estimate_w"] = np.where(columns.pop("basis") == "model", columns["output_w"], np.nan)
    return period.thinned(name for name in columns if name != "sensors")
