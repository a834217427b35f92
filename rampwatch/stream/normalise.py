"""From a closed tick to a frame: normalised values, power, and the fleet's sums."""

import math

import numba
import numpy as np

from rampwatch.arrays import Bools, Floats
from rampwatch.config import SiteConfig
from rampwatch.state import Stateful
from rampwatch.stream.clear_sky import ClearSky
from rampwatch.stream.frame import Frame
from rampwatch.stream.grid import Tick


@numba.njit(cache=True, nogil=True)
def _fleet(
    x: Floats, power_w: Floats, weights: Floats, full_w: Floats, live: Bools, due: Bools, held: Floats
) -> tuple[float, float, float, float, float, bool]:
    """The scalars of a Frame. ``held`` is each live sensor's last power, and is brought up to date."""
    value = weight = total_w = held_w = shift_w = watts_per_x = 0.0
    present = holding = waiting = 0
    for i in range(len(x)):
        if not math.isnan(x[i]):
            # A running mean, so that equal values give that value whichever sensors are present.
            weight += weights[i]
            value += (x[i] - value) * weights[i] / weight if weight else 0.0
        if math.isnan(full_w[i]):
            continue
        before = held[i]
        if not math.isnan(power_w[i]):
            total_w += power_w[i]
            present += 1
            held[i] = power_w[i]
        elif not live[i]:
            held[i] = math.nan
        if not math.isnan(held[i]):
            held_w += held[i]
            holding += 1
            watts_per_x += full_w[i]
            waiting += not due[i]
        if math.isnan(before) != math.isnan(held[i]):
            shift_w += held[i] if math.isnan(before) else -before
    return (
        value if weight else math.nan,
        total_w if present else math.nan,
        held_w if holding else math.nan,
        shift_w,
        watts_per_x,
        not present and not waiting,
    )


class Normaliser(Stateful):
    """Makes frames. For files, clear sky is worked out in longer blocks."""

    STATE = ("_held_w",)

    def __init__(self, config: SiteConfig, recorded: bool = False) -> None:
        sensors = self._sensors = config.sensors
        self._period_s = config.site.period_s
        self.clear_sky = ClearSky.of(config, 7200 if recorded else 600)
        self._by_sun = ~sensors.is_turbine & (config.site.normalise == "clear_sky")
        self._rated_w = np.where(sensors.gives_power, sensors.weights, np.nan)
        self._watts_per_reading = self._rated_w / sensors.full_scale
        self._held_w = np.full(len(sensors), np.nan)

    def frame(self, tick: Tick, soc: float = math.nan) -> Frame:
        """The frame of the next tick."""
        raw, sensors = tick.values, self._sensors
        x, full_w, clear_sky_wm2 = raw / sensors.full_scale, self._rated_w, None
        if self.clear_sky:
            clear_sky_wm2, usable = self.clear_sky.at(tick.number)
            share = np.where(self._by_sun, clear_sky_wm2 / 1000, 1.0)
            x /= np.where(usable | ~self._by_sun, share, np.nan)
            full_w = full_w * share
        power_w = raw * self._watts_per_reading
        fleet = _fleet(x, power_w, sensors.weights, full_w, tick.live, tick.due, self._held_w)
        time_s = round(tick.number * self._period_s, 6)
        return Frame(
            tick.number,
            time_s,
            raw,
            x,
            power_w,
            clear_sky_wm2,
            tick.live,
            *fleet,
            soc,
            tick.on_change,
            tick.due,
        )
