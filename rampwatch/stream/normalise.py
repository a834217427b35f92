"""From a tick to a frame: normalised values, power, and the fleet's sums."""

import math
from typing import Any

import numba
import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import BATTERY, METER
from rampwatch.core.arrays import Bools, Floats
from rampwatch.stream.clear_sky import ClearSky
from rampwatch.stream.frame import Frame, Frames
from rampwatch.stream.grid import Tick

_Sky = tuple[Floats, Bools] | None


@numba.njit(cache=True, nogil=True)
def _normalise(
    values: Floats,
    standing: Floats,
    current: Bools,
    full_scale: Floats,
    rated_w: Floats,
    weights: Floats,
    by_sun: Bools,
    sky_wm2: Floats,
    usable: Bools,
    arrays: Floats,
) -> tuple[float, float, float, bool]:
    """Fill in a frame's ``x``, ``unit_power_w``, ``current_x`` and ``standing_w``, and return its sums."""
    value = weight = total_w = watts_per_x = 0.0
    is_heard, stale = False, True
    for i in range(len(weights)):
        is_new, sun = not math.isnan(values[i]), sky_wm2[i] / 1000 if by_sun[i] else 1.0
        x = standing[i] / full_scale[i] / sun if current[i] and (usable[i] or not by_sun[i]) else math.nan
        power_w = standing[i] * (rated_w[i] / full_scale[i])
        arrays[0, i], arrays[1, i] = x if is_new else math.nan, power_w if is_new else math.nan
        arrays[2, i], arrays[3, i] = x, power_w
        if not math.isnan(x):
            # A running mean, so that equal values give that value whichever sensors are present.
            weight += weights[i]
            value += (x - value) * weights[i] / weight if weight else 0.0
        if not math.isnan(power_w):
            total_w += power_w
            watts_per_x += rated_w[i] * sun
            is_heard, stale = True, stale and not current[i]
    return value if weight else math.nan, total_w if is_heard else math.nan, watts_per_x, stale


@numba.njit(cache=True, nogil=True)
def _normalise_block(
    values: Floats, standing: Floats, current: Bools, full_scale: Floats, rated_w: Floats, weights: Floats,
    by_sun: Bools, sky_wm2: Floats, usable: Bools, arrays: Floats, sums: Floats,
) -> None:  # fmt: skip
    for t in range(len(values)):
        sums[0, t], sums[1, t], sums[2, t], sums[3, t] = _normalise(
            values[t], standing[t], current[t], full_scale, rated_w, weights,
            by_sun, sky_wm2[t], usable[t], arrays[t],
        )  # fmt: skip


class Normaliser:
    """Makes frames. For files, clear sky is worked out in longer blocks."""

    def __init__(self, config: SiteConfig, recorded: bool = False) -> None:
        sensors, self._count = config.sensors, len(config.sensors)
        self._period_s = config.site.period_s
        self.clear_sky = ClearSky.of(config, 7200 if recorded else 600)
        by_sun = ~sensors.is_turbine & bool(self.clear_sky and config.site.normalise == "clear_sky")
        rated_w = np.where(sensors.gives_power, sensors.weights, np.nan)
        self._sensor_facts = sensors.full_scale, rated_w, sensors.weights, by_sun

    def frame(self, tick: Tick, soc: float = math.nan, battery_w: float = math.nan) -> Frame:
        """The battery's readings are those that came with no time, and so are in no tick."""
        count = self._count
        sky, arrays, meter = (
            self.clear_sky.at(tick.number) if self.clear_sky else None,
            np.empty((4, count)),
            count + METER,
        )
        sky_wm2, usable = sky or _no_sky(count)
        value, power_w, watts_per_x, stale = _normalise(
            tick.values, tick.standing, tick.current, *self._sensor_facts, sky_wm2, usable, arrays
        )
        return Frame(
            index=tick.number,
            time_s=round(tick.number * self._period_s, 6),
            **_by_sensor(tick, arrays, sky),
            stray=tick.stray,
            value=value,
            power_w=power_w,
            watts_per_x=watts_per_x,
            stale=stale,
            meter_w=tick.standing.item(meter) if tick.current[meter] else math.nan,
            meter_age=tick.age.item(meter),
            battery_w=tick.values.item(count + BATTERY) if math.isnan(battery_w) else battery_w,
            soc=soc,
        )

    def frames(self, block: Tick) -> Frames:
        """The same for a block of recorded ticks."""
        ticks, count = len(block.values), self._count
        sky, meter = self.clear_sky.over(block.number, ticks) if self.clear_sky else None, count + METER
        arrays, sums, index = (
            np.empty((ticks, 4, count)),
            np.empty((4, ticks)),
            block.number + np.arange(ticks),
        )
        sky_wm2, usable = sky or _no_sky(ticks, count)
        _normalise_block(
            block.values.copy(), block.standing.copy(), block.current.copy(),
            *self._sensor_facts, sky_wm2, usable, arrays, sums,
        )  # fmt: skip
        time_s = np.multiply(index, self._period_s, dtype=float)
        return Frames(
            index=index,
            # numpy rounds in another way than Python.
            time_s=np.array([round(s, 6) for s in time_s.tolist()]) if self._period_s % 1 else time_s,
            **_by_sensor(block, arrays.swapaxes(0, 1), sky),
            stray=np.full(ticks, block.stray),
            value=sums[0],
            power_w=sums[1],
            watts_per_x=sums[2],
            stale=sums[3] > 0,
            meter_w=np.where(block.current[:, meter], block.standing[:, meter], math.nan),
            meter_age=block.age[:, meter],
            battery_w=block.values[:, count + BATTERY],
            soc=np.full(ticks, math.nan),
        )


def _no_sky(*shape: int) -> tuple[Floats, Bools]:
    """Stands in for the sky at a site that has none. No sensor is divided by it."""
    return np.empty(shape), np.empty(shape, dtype=bool)


def _by_sensor(tick: Tick, arrays: Floats, sky: _Sky) -> dict[str, Any]:
    """The arrays of a frame, or of a block of them."""
    sensors = ..., slice(arrays.shape[-1])
    return {
        "raw": tick.values[sensors],
        "x": arrays[0],
        "unit_power_w": arrays[1],
        "current_x": arrays[2],
        "standing": tick.standing[sensors],
        "standing_w": arrays[3],
        "age": tick.age[sensors],
        "interval_s": tick.interval_s[sensors],
        "clear_sky_wm2": sky and sky[0],
        "current": tick.current[sensors],
        "live": tick.live[sensors],
        "on_change": tick.on_change[sensors],
        "awaited": tick.awaited[sensors],
        "impossible": tick.impossible[sensors],
        "refused": tick.refused,
        "offset_s": tick.offset_s,
    }
