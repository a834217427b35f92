"""From a tick to a frame: normalised values, power, and the fleet's sums."""

import math

import numba
import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import BATTERY, METER
from rampwatch.core.arrays import Bools, Floats
from rampwatch.stream.clear_sky import ClearSky
from rampwatch.stream.frame import Frame
from rampwatch.stream.grid import Tick


@numba.njit(cache=True, nogil=True)
def _normalise(
    values: Floats,
    standing: Floats,
    current: Bools,
    full_scale: Floats,
    rated_w: Floats,
    weights: Floats,
    sun: Floats,
    usable: Bools,
    arrays: Floats,
) -> tuple[float, float, float, bool]:
    """Fill in a frame's ``x``, ``unit_power_w``, ``current_x`` and ``standing_w``, and return its sums."""
    value = weight = total_w = watts_per_x = 0.0
    is_heard, stale = False, True
    for i in range(len(weights)):
        is_new = not math.isnan(values[i])
        x = standing[i] / full_scale[i] / sun[i] if current[i] and usable[i] else math.nan
        power_w = standing[i] * (rated_w[i] / full_scale[i])
        arrays[0, i], arrays[1, i] = x if is_new else math.nan, power_w if is_new else math.nan
        arrays[2, i], arrays[3, i] = x, power_w
        if not math.isnan(x):
            # A running mean, so that equal values give that value whichever sensors are present.
            weight += weights[i]
            value += (x - value) * weights[i] / weight if weight else 0.0
        if not math.isnan(power_w):
            total_w += power_w
            watts_per_x += rated_w[i] * sun[i]
            is_heard, stale = True, stale and not current[i]
    return value if weight else math.nan, total_w if is_heard else math.nan, watts_per_x, stale


class Normaliser:
    """Makes frames. For files, clear sky is worked out in longer blocks."""

    def __init__(self, config: SiteConfig, recorded: bool = False) -> None:
        sensors = self._sensors = config.sensors
        self._period_s = config.site.period_s
        self.clear_sky = ClearSky.of(config, 7200 if recorded else 600)
        self._by_sun = ~sensors.is_turbine & (config.site.normalise == "clear_sky")
        self._rated_w = np.where(sensors.gives_power, sensors.weights, np.nan)
        self._without_sun = np.ones(len(sensors)), np.ones(len(sensors), dtype=bool)

    def frame(self, tick: Tick, soc: float = math.nan, battery_w: float = math.nan) -> Frame:
        """The battery's readings are those that came with no time, and so are in no tick."""
        sensors, count = self._sensors, len(self._sensors)
        (sun, usable), clear_sky_wm2 = self._without_sun, None
        if self.clear_sky:
            clear_sky_wm2, usable = self.clear_sky.at(tick.number)
            sun, usable = np.where(self._by_sun, clear_sky_wm2 / 1000, 1.0), usable | ~self._by_sun
        arrays = np.empty((4, count))
        value, power_w, watts_per_x, stale = _normalise(
            tick.values, tick.standing, tick.current, sensors.full_scale, self._rated_w, sensors.weights,
            sun, usable, arrays,
        )  # fmt: skip
        meter = count + METER
        return Frame(
            index=tick.number,
            time_s=round(tick.number * self._period_s, 6),
            raw=tick.values[:count],
            x=arrays[0],
            unit_power_w=arrays[1],
            current_x=arrays[2],
            standing=tick.standing[:count],
            standing_w=arrays[3],
            age=tick.age[:count],
            interval_s=tick.interval_s[:count],
            clear_sky_wm2=clear_sky_wm2,
            current=tick.current[:count],
            live=tick.live[:count],
            on_change=tick.on_change[:count],
            awaited=tick.awaited[:count],
            impossible=tick.impossible[:count],
            refused=tick.refused,
            stray=tick.stray,
            offset_s=tick.offset_s,
            value=value,
            power_w=power_w,
            watts_per_x=watts_per_x,
            stale=stale,
            meter_w=tick.standing.item(meter) if tick.current[meter] else math.nan,
            meter_age=tick.age.item(meter),
            battery_w=tick.values.item(count + BATTERY) if math.isnan(battery_w) else battery_w,
            soc=soc,
        )
